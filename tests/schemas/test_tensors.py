import numpy as np
import pytest

from schemas.tensors import is_nearly_symmetric, is_semidefinite, is_symmetric, restore_symmetry


@pytest.mark.parametrize("size", [2, 3, 6])
@pytest.mark.parametrize("unit", [1e-15, 1e12])
def test_rotated_matrices_are_judged_by_their_eigenvalues_and_get_their_symmetry_back(size, unit):
    rotations = np.linalg.qr(np.random.default_rng(0).normal(size=(50, size, size)))[0]
    for least, expected in ((0.1, True), (0, True), (-1e-9, False)):
        matrices = rotations * (unit * np.array([least, *range(1, size)])) @ rotations.mT
        assert (is_semidefinite(matrices) == expected).all()
    assert not is_symmetric(matrices).all()
    matrices[0, 0, 1] += 1e-9 * unit
    assert is_nearly_symmetric(matrices).tolist() == [False] + [True] * 49
    restore_symmetry(matrices)
    assert is_symmetric(matrices).tolist() == [False] + [True] * 49
