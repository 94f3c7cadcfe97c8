"""The kinds, the ladder and the check on finer grids, with a physics that is not conduction."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from offline.cells import CheckOptions, CheckResult, choose, solve_cells
from offline.checks.cells import check_cells
from offline.job.zones import Zone
from offline.media.material import material_of
from offline.media.table import read_samples
from schemas.errors import InputError
from schemas.inputs.medium import Cell
from schemas.physics import conduction
from schemas.values import Values
from tests.offline import toy
from tests.offline.cells.cell_cases import batch_of
from tests.offline.media.media_cases import IN_DISC, formula, make, state_at, table_of

# Its mean is 1, and that of its square 6/5. On n voxels the mean comes out 1/(2n²) too high.
ARCH = "6*y1*(1 - y1)"
# Only the small block depends on the grid.
SMALL_ARCH, EXACT = [2, ARCH], toy.value_of(2, 4, 1, 6 / 5)


@pytest.fixture
def as_toy(monkeypatch):
    toy.register(monkeypatch)


def drift_error(value, exact=EXACT):
    return np.linalg.norm(value[9:] - exact[9:]) / np.linalg.norm(exact[9:])


def test_a_formula_gives_both_blocks(as_toy):
    medium = formula([f"where({IN_DISC}, 3, 1)", "-2"])
    values = batch_of(medium, resolution=512).values
    assert_allclose(values.tensors, [toy.value_of(2, 5, -2, 4)], rtol=1e-3)
    assert values.lower.shape == (1, 11)
    assert solve_cells(medium, np.empty((0, 1)), Cell()).values.tensors.shape == (0, 11)


def test_an_image_gives_both_blocks(as_toy, tmp_path):
    np.save(tmp_path / "i.npy", np.array([[0, 1], [1, 1]], np.uint8))
    phases = [{"label": 0, "coefficient": [5, -4]}, {"label": 1, "coefficient": ["2*x1", 0]}]
    values = batch_of(make("image", file=str(tmp_path / "i.npy"), phases=phases)).values
    assert_allclose(values.tensors, [toy.value_of(2, 7, -1, 4)], rtol=1e-14)
    assert values.errors[0] < 1e-15


@pytest.mark.parametrize("options", [{"resolution_tolerance": 1e-4}, {"resolution": 16}, {"resolution": 200}])
def test_the_ladder_sees_the_error_of_a_block_that_is_a_million_times_smaller(as_toy, options):
    values = batch_of(formula(SMALL_ARCH), **options).values
    true = drift_error(values.tensors[0])
    assert 0.8 < values.errors[0] / true < 1.3
    assert true < options.get("resolution_tolerance", 1)


def test_finer_grids_find_the_true_value_and_error_of_each_block(as_toy):
    medium = formula(SMALL_ARCH)
    cell, states = choose(medium, Cell(resolution=8)), state_at(medium)[None]
    values = solve_cells(medium, states, CheckOptions.like(cell, brief=False)).values
    result, true = (
        CheckResult.decode(medium.physics, values.lower[0], values.upper[0]),
        drift_error(values.tensors[0]),
    )
    assert result.outcome == "found" and drift_error(result.reference) < true / 20
    margins = medium.physics.norms(result.margin)
    assert margins[0] == 0 and 0 < margins[1] < true * toy.SMALL

    def solve(zone):
        return solve_cells(medium, states, zone.cell).values

    own = Values.of(values.tensors, errors=np.array([0.3]))
    finding = check_cells(Zone("", medium, cell, None), own, solve, brief=False)
    assert finding.kind == "estimate" and finding.errors[0] == pytest.approx(true, rel=0.05)


def test_a_check_is_stored_as_the_format_says():
    physics, reference = conduction(2), np.array([[3.0, 1], [1, 2]])
    lower, upper = CheckResult("found", reference, np.eye(2)).encode(physics)
    assert_array_equal([lower, upper], [reference - np.eye(2), reference + np.eye(2)])
    assert_allclose(CheckResult.decode(physics, lower, upper).margin, np.eye(2))
    for outcome, ends in {"needless": [np.nan] * 2, "impossible": [-np.inf, np.inf]}.items():
        encoded = CheckResult(outcome).encode(physics)
        assert_array_equal(encoded, np.multiply.outer(ends, np.ones((2, 2))))
        assert CheckResult.decode(physics, *encoded).outcome == outcome


def test_the_same_formulas_have_another_fingerprint_in_another_physics(monkeypatch):
    first = formula([1, ARCH])
    toy.register(monkeypatch)
    second = formula([1, ARCH])
    assert first.entries.digest == second.entries.digest and first.fingerprint != second.fingerprint


def test_validity_methods_and_fields_are_those_of_the_material(as_toy, tmp_path):
    with pytest.raises(InputError, match=r"coefficient: the first entry is negative: it is \(-1, 2\) at y"):
        batch_of(formula([-1, 2]))
    with pytest.raises(InputError, match=r"cell.method: toy has no method 'p2'.*auto, q1"):
        choose(formula(1), Cell(method="p2"))
    np.save(tmp_path / "f.npy", np.ones((2, 2)))
    with pytest.raises(InputError, match="a field cannot describe toy"):
        make("field", file=str(tmp_path / "f.npy"))


def test_a_table_has_the_columns_of_each_block(as_toy, tmp_path):
    def read(header, row):
        (tmp_path / "t.csv").write_text(f"x1,x2,{header}\n0,0,{row}")
        return read_samples(table_of(kind="table", file=str(tmp_path / "t.csv")), material_of(toy.NAME, 2))

    _, values, names = read("C11,C22,C33,C31,V1,V2,rho", "4,5,6,1,-7,8,9")
    assert_array_equal(values.tensors, [[4, 0, 1, 0, 5, 0, 1, 0, 6, -7, 8]])
    assert names == ["rho"]
    with pytest.raises(InputError, match=r"stiffness is not positive definite.*line 2"):
        read("C11,C22,C33,C31,V1,V2", "4,5,6,5,-7,8")
    with pytest.raises(InputError, match="no column 'v2'"):
        read("C11,C22,C33,V1", "4,5,6,7")
