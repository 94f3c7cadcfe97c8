import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from schemas.physics import Block, Physics, conduction
from tests.schemas.store.examples import physics_of

RANDOM = np.random.default_rng(0)
ROTATIONS = Rotation.from_rotvec(RANDOM.normal(size=(5, 3))).as_matrix()


@pytest.mark.parametrize(
    ("shape", "rule"),
    [((), "n->n"), ((3,), "nia,na->ni"), ((3, 3), "nia,njb,nab->nij"), ((3, 3, 3), "nia,njb,nkc,nabc->nijk")],
)
@pytest.mark.parametrize("power", [1, 2])
def test_each_index_of_each_block_is_rotated(shape, rule, power):
    physics, tensors = physics_of(3, (3,), shape), RANDOM.normal(size=(5, *shape))
    values = physics.join([np.ones((5, 3)), tensors])
    _, found = physics.split(physics.rotate(ROTATIONS, values, variances=power == 2)).values()
    np.testing.assert_allclose(found, np.einsum(rule, *[ROTATIONS**power] * len(shape), tensors), atol=1e-14)


def test_a_symmetric_matrix_stays_so_to_the_last_bit():
    matrices = RANDOM.normal(size=(5, 3, 3))
    rotated = conduction(3).rotate(ROTATIONS, matrices + matrices.mT)
    assert np.array_equal(rotated, rotated.mT)


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_a_large_block_does_not_hide_the_error_of_a_small_one(unit):
    values, differences = unit * np.array([[[1e9, 0, 3, 4]], [[1, 0, 0, 0.5]]])
    assert physics_of(2, (2,), (2,)).error(differences, values) == pytest.approx([0.1])


def test_components_are_named_row_by_row():
    (block,) = conduction(2).blocks
    assert (block.components, block.leading) == (["A11", "A12", "A21", "A22"], [0, 3])


def test_each_block_measures_its_error_in_its_own_way():
    class Lenient(Block):
        def magnitude(self, relative):
            return super().magnitude(relative) / 10

    physics = Physics("two", 2, (Block("a", "a", ()), Lenient("b", "b", ())))
    assert physics.error(np.array([[0.01, 0.5]]), np.ones((1, 2))) == pytest.approx([0.05])
