import pickle
from itertools import product

import meshio
import numpy as np
import pytest

from schemas.errors import InputError, collecting
from schemas.formulas import Scope, coordinate_names, coordinates
from schemas.inputs.document import Data
from schemas.meshes.box_mesh import box_mesh
from schemas.readers.data import load_parameters

PLATE, BLOCK = ([0, 0], [2, 1]), ([0, 0, 0], [2, 1, 1])
RANDOM = np.random.default_rng(0).random((50, 3))


def scope_of(path, bounds=PLATE, others=(), **keys):
    parameters = load_parameters({"f": Data(file=path, **keys), **dict(others)}, bounds)
    return Scope(parameters, variables=coordinate_names("x", len(bounds[0])))


def at(scope, points, formula="f"):
    return scope.compile(formula)(coordinates("x", np.array(points, dtype=float)))[..., 0]


def linear(points):
    return 1 + np.array(points) @ [1, 2, 3][: np.shape(points)[-1]]


@pytest.fixture
def array(tmp_path):
    def save(values):
        np.save(tmp_path / "f.npy", values)
        return tmp_path / "f.npy"

    return save


@pytest.fixture
def table(saved):
    return lambda header, *columns: saved(
        "f.csv", "\n".join([header, *(",".join(map(str, row)) for row in np.column_stack(columns))])
    )


def test_an_array_is_linear_between_its_centres_and_level_beyond(array):
    values = np.array([[1, 2, 3, 4], [10, 20, 30, 40]])
    points = [[0.25, 0.25], [1.75, 0.25], [0.25, 0.75], [0.5, 0.5], [0, 0], [2, 0.5]]
    assert at(scope_of(array(values)), points).tolist() == [1, 4, 10, 8.25, 1, 22]
    assert at(scope_of(array(values.T), order="x1-first"), points).tolist() == [1, 4, 10, 8.25, 1, 22]


def test_the_last_axis_of_a_volume_is_x1(array):
    x3, x2, x1 = np.meshgrid([0.25, 0.75], np.arange(1, 6, 2) / 6, [0.25, 0.75, 1.25, 1.75], indexing="ij")
    points = 0.25 + RANDOM / 2
    assert at(scope_of(array(1 + x1 + 2 * x2 + 3 * x3), BLOCK), points) == pytest.approx(linear(points))


def test_constant_data_gives_exactly_one_value(array):
    assert set(at(scope_of(array(np.full((1, 3), 0.3))), RANDOM[:, :2])) == {0.3}


def test_a_fibre_and_its_opposite_are_one_direction(array):
    turned = [[np.cos(0.2), np.sin(0.2)], [-5 * np.cos(0.6), -5 * np.sin(0.6)]]
    scope = scope_of(array([turned]))
    assert at(scope, [[0.5, 0], [1, 0], [1.5, 0]], "atan2(f2, f1)") == pytest.approx([0.2, 0.4, 0.6])
    assert at(scope, RANDOM[:, :2], "f1^2 + f2^2") == pytest.approx(1)


def test_a_zero_vector_has_no_direction(array):
    assert np.isnan(at(scope_of(array(np.zeros((1, 1, 2)))), [[1, 1]], "f1"))


def test_one_component_counts_as_a_use_of_its_direction(array):
    scope = scope_of(array(np.ones((1, 1, 2))), others={"g": "f2"})
    assert scope.unused() == ["f", "g"]
    scope.compile("g")
    assert scope.unused() == []
    with pytest.raises(InputError, match=r"'f' is a direction\. Use its components f1, f2"):
        scope.compile("f")
    with pytest.raises(InputError, match="f1 has a name that is taken"):
        scope_of(array(np.ones((1, 1, 2))), others={"f1": 1})


@pytest.mark.parametrize("encoding", ["ascii", "raw", "appended-zlib", "pieces"])
def test_point_and_cell_data_come_from_a_vtu_file(meshes, encoding):
    path, points = meshes / f"voxels-{encoding}.vtu", RANDOM * [2, 1, 1]
    assert at(scope_of(path, BLOCK, field="density"), points) == pytest.approx(linear(points))
    assert at(scope_of(path, BLOCK, field="region"), points).tolist() == (1 + (points[:, 0] > 1)).tolist()
    fibre = scope_of(path, BLOCK, field="fibre")
    assert at(fibre, points, "f2 + 2*f3") == pytest.approx(np.where(points[:, 0] < 1, 0.8, 2))


@pytest.mark.parametrize("d", [2, 3])
def test_scattered_points_give_a_linear_field_exactly(table, d):
    lower, upper = (PLATE, BLOCK)[d - 2]
    given = np.vstack([list(product(*zip(lower, upper, strict=True))), RANDOM[:30, :d] * upper])
    scope = scope_of(table(",".join([*"xyz"[:d], "rho"]), given, linear(given)), (lower, upper))
    points = RANDOM[30:, :d] * upper
    assert at(scope, points) == pytest.approx(linear(points))
    program = scope.compile("f")
    copy = pickle.loads(pickle.dumps(program))
    assert (copy == program, copy.digest) == (True, program.digest)
    assert np.array_equal(copy(coordinates("x", points))[:, 0], [at(scope, each) for each in points])
    beyond = [0.7, -0.01, 0.4][:d]
    assert at(scope, [beyond]) == pytest.approx(linear([np.maximum(beyond, 0)]))


def test_a_gridded_table_in_any_order_is_multilinear(table):
    given = np.random.default_rng(0).permutation(list(product([0, 0.3, 2], [0, 0.9, 1])))
    scope = scope_of(table("x1,x2,other,f", given, given[:, 0], given.prod(axis=1)))
    assert at(scope, RANDOM[:, :2]) == pytest.approx(RANDOM[:, :2].prod(axis=1))


@pytest.mark.parametrize("names", ["f1,f2,f3", "F_x,F_y,F_z", "f:0,f:1,f:2"])
def test_columns_of_components_are_a_direction(table, names):
    scope = scope_of(table(f"x1,x2,{names}", list(product([0, 2], [0, 1])), [[3, 4, 0], [-3, -4, 0]] * 2))
    assert at(scope, RANDOM[:, :2], "f2") == pytest.approx(0.8)


def test_the_digest_follows_the_numbers_and_their_places(array):
    def digest(values, bounds=PLATE, **keys):
        return scope_of(array(values), bounds, **keys).compile("f").digest

    values = np.array([[1.0, 2], [3, 4]])
    others = [digest(values + 1e-15), digest(values, order="x1-first"), digest(values, ([0, 0], [1, 1]))]
    assert digest(values) == digest(values.astype("u1")) not in others


def test_data_that_misses_the_domain_is_reported_with_both_boxes(table):
    def notes_for(scale):
        given = np.array(list(product(np.linspace(0, 2, 21), np.linspace(0, 1, 21)))) * scale
        with collecting() as notes:
            scope_of(table("x1,x2,f", given, linear(given)))
        return " ".join(notes)

    assert notes_for(1) == notes_for(0.98) == ""
    assert "spans (0, 0) to (1.9, 0.95), and the domain (0, 0) to (2, 1)" in notes_for(0.95)
    assert "check the units" in notes_for(1000)
    with pytest.raises(
        InputError, match=r"parameters.f: .*\(0.002, 0.001\), and the domain \(0, 0\) to \(2, 1\)"
    ):
        notes_for(1e-3)


def test_a_point_in_a_hole_of_the_data_gets_a_warning(tmp_path):
    mesh = box_mesh(*PLATE, (2, 2), cutout=([1, 0.5], [2, 1]))
    points = np.pad(mesh.vertices, ((0, 0), (0, 1)))
    meshio.write(tmp_path / "f.vtu", meshio.Mesh(points, [("quad", mesh.elements)], {"rho": linear(points)}))
    scope = scope_of(tmp_path / "f.vtu")
    with collecting() as notes:
        assert (at(scope, [[0.5, 0.9]]), notes) == (pytest.approx(3.3), [])
        assert at(scope, [[1.8, 0.7]]) == pytest.approx(linear([1.8, 0.5]))
    assert "has no data" in notes[0]


def test_unusable_data_is_refused_with_the_cause(array, table, meshes):
    square, voxels = list(product([0, 2], [0, 1])), meshes / "voxels-raw.vtu"
    for make, message in [
        (lambda: scope_of(array(np.ones(5))), r"shape \(5,\). .* in 2 or 3 dimensions"),
        (lambda: scope_of(array(np.ones((4, 4, 4)))), "4 numbers at each place"),
        (lambda: scope_of(array([[1, 2], [np.nan, 3]])), r"entry \[1, 0\] is not a finite"),
        (lambda: scope_of(array([[1]]), field="a"), "field does not apply"),
        (lambda: scope_of(voxels, BLOCK, field="densty"), "Did you mean 'density'"),
        (lambda: scope_of(voxels, BLOCK), "3 arrays. Name one as field"),
        (lambda: scope_of(voxels, PLATE, field="density"), "3 dimensions, but the domain has 2"),
        (lambda: scope_of(table("x1,x2,a,b", square, square)), "2 columns of values"),
        (lambda: scope_of(table("x1,x2,f", square * 2, range(8))), r"point \(0, 0\) is given twice"),
        (lambda: scope_of(table("x1,x2,f", [0, 1, 2], [0, 0.5, 1], range(3))), "on one line"),
        (lambda: scope_of(meshes / "plate.geo"), "not the extension of data"),
    ]:
        with pytest.raises(InputError, match=f"parameters.f.*{message}"):
            make()
