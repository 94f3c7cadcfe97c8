"""Bad input is refused by `plan`, which does not need Firedrake, with its key and its place."""

import numpy as np
import pytest

from online.model.plan import plan
from schemas import InputError
from schemas.errors import collecting
from tests.online.problems import ZERO, problem_of, store_of, two_squares, write_mesh, zones_of

L_SHAPE = {"lower": [0, 0], "upper": [1, 1], "cutout": {"lower": [0.5, 0], "upper": [1, 0.5]}}
TIME = {"end": 1, "step": 0.5, "capacity": 1}
SQUARE, HALVES = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]), [[0, 1, 2], [0, 2, 3]]


def refusal(store, **tables):
    with pytest.raises(InputError) as caught:
        plan(store, problem_of(**({"boundary": [ZERO]} | tables)))
    return caught.value


def warnings(store, **tables):
    with collecting() as notes:
        plan(store, problem_of(**({"boundary": [ZERO]} | tables)))
    return " ".join(notes)


@pytest.mark.parametrize(
    ("tables", "key", "words"),
    [
        ({"degree": 5}, "degree", "4"),
        ({"mesh": {}}, "mesh", "divisions or file"),
        ({"divisions": [2, 2, 2]}, "mesh.divisions", "3 counts"),
        ({"divisions": 10**6}, "mesh.divisions", "limit"),
        ({"sorce": 1}, "sorce", "Did you mean 'source'"),
        ({"source": "powr", "parameters": {"power": 1}}, "source", "Did you mean 'power'"),
        ({"source": "y1"}, "source", "unknown name 'y1'"),
        ({"source": "x3"}, "source", "unknown name 'x3'"),
        ({"source": "t"}, "source", "steady"),
        ({"source": "exact"}, "source", "unknown name"),
        ({"source": "log(x1 - 0.5)"}, "source", "not finite at (0."),
        ({"boundary": [{"on": "left", "value": 0}]}, "boundary.0.on", "x1min, x1max, x2min, x2max, cutout"),
        ({"boundary": [{"value": 0}]}, "boundary.0.on", "missing"),
        ({"boundary": [{"on": "all"}]}, "boundary.0", "no condition"),
        ({"boundary": [ZERO | {"flux": 1}]}, "boundary.0", "either value"),
        ({"boundary": [{"on": "all", "transfer": 1}]}, "boundary.0.ambient", "together"),
        ({"boundary": [{"on": "all", "transfer": -1, "ambient": 0}]}, "boundary.0.transfer", "positive at"),
        ({"boundary": [ZERO | {"where": "x1 > 2"}]}, "boundary.0.where", "none of the facets"),
        ({"boundary": [ZERO | {"name": "x1min"}]}, "boundary.0.name", "already"),
        ({"region": [{"name": "skin", "source": 1}]}, "region.0.name", "no region 'skin'"),
        ({"region": [{"where": "x1 > 2"}]}, "region.0.where", "none of the elements"),
        ({"region": [{"where": 1, "coefficient": [[1, 2], [2, 1]]}]}, "region.0.coefficient", "definite at"),
        ({"region": [{"where": 1, "coefficient": [1, 2, 3]}]}, "region.0.coefficient", "shape"),
        ({"exchange": {"transfer": "x1 - 0.5"}}, "exchange.transfer", "positive at"),
        ({"output": {"probes": [[0.2, 0.2], [0.8, 0.2]]}}, "output.probes.1", "(0.8, 0.2) is outside"),
        ({"output": {"probes": [[1.001, 0.9]]}}, "output.probes.0", "(0, 0) to (1, 1)"),
        ({"output": {"probes": [[0, 0, 0]]}}, "output.probes.0", "2 coordinates"),
        ({"well": [{"at": [2, 2], "rate": 1}]}, "well.0.at", "(2, 2) is outside"),
        (
            {"well": [{"at": [0.4, 0.1], "to": [0.9, 0.6], "rate": 1}]},
            "well.0.to",
            "leaves the mesh, at (0.6",
        ),
        ({"well": [{"at": [0.2, 0.2], "rate": "x1"}]}, "well.0.rate", "cannot depend on x1"),
        ({"case": [{"name": "a"}, {"name": "a"}]}, "case.1.name", "twice"),
        ({"case": [{"name": "a", "parameters": {"p": "q"}}]}, "case.0.parameters.p", "in case 'a'"),
        (
            {"source": "p", "case": [{"name": "a", "parameters": {"p": 1}}, {"name": "b"}]},
            "source",
            "case 'b'",
        ),
        ({"time": TIME, "adapt": {}}, "adapt", "steady"),
        ({"time": {"end": 1, "step": 1}}, "time.capacity", "no capacity"),
        ({"time": TIME | {"capacity": 0}}, "time.capacity", "not positive"),
        ({"time": TIME | {"step": 1e-320}}, "time.step", "limit"),
        ({"time": TIME | {"save": [2]}}, "time.save.0", "outside"),
        ({"time": TIME | {"capacity": "1 + t"}}, "time.capacity", "cannot depend on t"),
    ],
)
def test_a_mistake_is_named_with_its_key(tables, key, words):
    error = refusal(store_of(domain=L_SHAPE), **tables)
    assert error.key == key
    assert words in str(error)


def test_a_singular_store_is_refused_with_the_place_and_direction():
    layered = {"kind": "formula", "coefficient": "where(y1 < 0.25, 0, 1)"}
    cell = {"method": "finite-volume", "resolution": 4}
    store = store_of(region=[{"name": "cut", "where": "x1 > 0.5", "microstructure": layered, "cell": cell}])
    message = str(refusal(store))
    assert "does not conduct along (1, 0)" in message
    assert "span (0.5, 0) to (1, 1)" in message


def test_a_singular_store_is_fine_where_it_is_replaced_or_not_meshed(tmp_path):
    store = zones_of(1, 0, cell={"method": "finite-volume", "resolution": 2})
    assert "16 of 32 elements do not conduct" in warnings(store)
    assert "at all" in str(refusal(store, mesh=write_mesh(tmp_path / "right.msh", SQUARE / 2 + 0.5, HALVES)))
    assert not warnings(store, region=[{"name": "right", "coefficient": 2}])
    assert not warnings(store, mesh=write_mesh(tmp_path / "left.msh", SQUARE * [0.5, 1], HALVES))


def test_a_mesh_in_other_units_gets_both_boxes(tmp_path):
    error = refusal(store_of(), mesh=write_mesh(tmp_path / "mm.msh", SQUARE * 1000, HALVES))
    assert "the mesh spans (0, 0) to (1000, 1000) and the store (0, 0) to (1, 1)" in str(error)
    assert "units" in warnings(store_of(), mesh=write_mesh(tmp_path / "km.msh", SQUARE / 1000, HALVES))


def test_wrong_units_are_blamed_before_the_probes_and_scale_mends_them(tmp_path):
    mesh = write_mesh(tmp_path / "mm.msh", SQUARE * 500 + 250, HALVES)
    assert refusal(store_of(), mesh=mesh, output={"probes": [[0.5, 0.5]]}).key == "mesh.file"
    assert not warnings(store_of(), mesh=mesh | {"scale": 1e-3}, output={"probes": [[0.5, 0.5]]})


def test_a_mesh_over_the_cutout_is_refused(tmp_path):
    error = refusal(store_of(domain=L_SHAPE), mesh=write_mesh(tmp_path / "full.msh", SQUARE, HALVES))
    assert "(1, 0) lies outside" in str(error)


def test_a_curved_part_may_stick_out_and_is_told_how_far(tmp_path):
    def disc(name, sides):
        angles = np.arange(sides) * 2 * np.pi / sides
        rim = np.column_stack([np.cos(angles), np.sin(angles)])
        fan = [[sides, i, (i + 1) % sides] for i in range(sides)]
        return write_mesh(tmp_path / name, [*rim, [0, 0]], fan)

    store = store_of(domain=disc("coarse.msh", 12), sampling={})
    assert f"by {1 - np.cos(np.pi / 12):.3g}, at" in warnings(store, mesh=disc("fine.msh", 24))


def test_a_mesh_of_another_dimension_is_refused(tmp_path):
    error = refusal(store_of(1, 3), mesh=write_mesh(tmp_path / "flat.msh", SQUARE, HALVES))
    assert "the mesh is 2D, but the store is 3D" in str(error)


def test_an_inverted_element_is_named(tmp_path):
    folded = [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]
    error = refusal(store_of(), mesh=write_mesh(tmp_path / "folded.msh", [*SQUARE, [0.5, -0.3]], folded))
    assert "folded.msh: element 1 at (0.5, -0.1) is inverted" in str(error)


@pytest.mark.parametrize("held", [{"value": 0}, {"transfer": 1, "ambient": 0}])
def test_a_loose_piece_is_named(tmp_path, held):
    boundary = [{"on": "all", "transfer": 0, "ambient": 0}, {"where": "x1 < 0.5", **held}]
    error = refusal(store_of(), mesh=two_squares(tmp_path / "two.msh"), boundary=boundary)
    assert "spans (0.6, 0) to (1, 1) has no boundary value" in str(error)


def test_a_mesh_that_straddles_the_regions_of_the_store_gets_a_warning(tmp_path):
    mesh = write_mesh(tmp_path / "a.msh", SQUARE, HALVES)
    assert "2 elements straddle a jump" in warnings(zones_of(1, 2), mesh=mesh)
    assert "grid lines were added" in warnings(zones_of(1, 2), divisions=5)
    assert not warnings(zones_of(1, 2), divisions=6)


def test_pieces_that_are_each_held_but_not_joined_get_a_warning(tmp_path):
    assert "2 pieces that share no nodes" in warnings(store_of(), mesh=two_squares(tmp_path / "two.msh"))


def test_what_has_no_effect_gets_a_warning():
    cases = [{"name": "a", "parameters": {"powr": 2}}]
    notes = warnings(
        store_of(), parameters={"spare": 1}, case=cases, boundary=[{"on": "x1min", "flux": 1}, ZERO]
    )
    assert "parameters.spare is not used" in notes
    assert "case.0.parameters.powr is not used" in notes
    assert "boundary.0 has no effect" in notes


@pytest.mark.parametrize("where", ["x3 <= 0.1", "x3 >= 0.7", "x3 == 0.1"])
def test_a_comparison_with_the_plane_of_a_face_holds_on_that_face(where):
    store = store_of(1, 3, domain={"lower": [0.1] * 3, "upper": [0.7] * 3})
    with collecting() as notes:
        (layout,) = plan(store, problem_of(2, boundary=[{"where": where, "value": 0}]))
    assert layout.surface.areas[layout.fixed].sum() == pytest.approx(0.36)
    assert not notes


def test_a_region_with_its_own_coefficient_and_the_capacity_of_the_store_is_pointed_out():
    store, skin = store_of(averages={"capacity": 2}), {"where": "x1 < 0.5", "coefficient": 3}
    time = {"end": 1, "step": 1}
    assert "give region.0.capacity" in warnings(store, region=[skin], time=time)
    assert not warnings(store, region=[skin | {"capacity": 4}], time=time)
    assert not warnings(store, region=[skin], time=TIME)


def test_a_solve_that_cannot_fit_in_the_memory_of_the_job_is_refused(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "4000")
    error = refusal(store_of(1), divisions=2000)
    assert error.key == "mesh.divisions" and "16,008,001 unknowns needs 8 GB of memory" in error.cause


# A square beside two of half its height.
HANGING = [[0, 0], [0.5, 0], [0.5, 1], [0, 1], [1, 0], [1, 0.5], [0.5, 0.5], [1, 1]]
HANGING_TRIANGLES = [[0, 1, 2], [0, 2, 3], [1, 4, 5], [1, 5, 6], [6, 5, 7], [6, 7, 2]]


def test_a_hanging_node_is_refused_by_its_place(tmp_path):
    mesh = write_mesh(tmp_path / "a.msh", HANGING, HANGING_TRIANGLES)
    with pytest.raises(InputError, match=r"mesh.file: the node at \(0.5, 0.5\) hangs"):
        plan(store_of(1), problem_of(mesh=mesh))


def test_a_hanging_node_on_an_edge_of_hexahedra_is_refused(tmp_path):
    nodes = [f"{i + 1 + 8 * z}, {x}, {y}, {z}" for z in (0, 1) for i, (x, y) in enumerate(HANGING)]
    quads = np.array([[1, 2, 3, 4], [2, 5, 6, 7], [7, 6, 8, 3]])
    rows = [", ".join(map(str, [i + 1, *quad, *quad + 8])) for i, quad in enumerate(quads)]
    (tmp_path / "a.inp").write_text("\n".join(["*Node", *nodes, "*Element, type=DC3D8", *rows]))
    with pytest.raises(InputError, match=r"the node at \(0.5, 0.5, [01]\) hangs"):
        plan(store_of(1, 3), problem_of(mesh={"file": str(tmp_path / "a.inp")}))


def test_a_crack_whose_faces_have_their_own_nodes_is_only_remarked_on(tmp_path):
    triangles = [*HANGING_TRIANGLES[:-1], [6, 7, 8]]
    with collecting() as notes:
        plan(store_of(1), problem_of(mesh=write_mesh(tmp_path / "a.msh", [*HANGING, [0.5, 1]], triangles)))
    assert "Unless that is a crack" in notes[-1]


def test_the_warnings_of_the_store_are_repeated():
    store = store_of(microstructure={"kind": "formula", "coefficient": 1, "period": 0.25})
    with collecting() as notes:
        plan(store, problem_of())
    assert notes[0].startswith("From the store: microstructure.period: the part is only 4 cells thick")
