"""Fluxes and transfers on surfaces inside the part."""

import pytest
from pytest import approx

from schemas import InputError
from tests.online.problems import card_of, held, solve, store_of, unit_square

SKIN = {"name": "skin", "where": "x1 < 0.5", "coefficient": 2}


def write_wall(path):
    """The unit square in four triangles, with the groups left, right and, at x1 = 0.5, wall."""
    nodes = [f"{1 + i + 3 * j} {i / 2} {j} 0" for j in range(2) for i in range(3)]
    lines = ["1 2 1 1 1 4", "1 2 2 2 3 6", "1 2 3 3 2 5"]
    cells = [*lines, *(f"2 2 9 9 {each}" for each in ("1 2 5", "1 5 4", "2 3 6", "2 6 5"))]
    sections = {
        "MeshFormat": ["2.2 0 8"],
        "PhysicalNames": ["3", '1 1 "x1min"', '1 2 "x1max"', '1 3 "wall"'],
        "Nodes": ["6", *nodes],
        "Elements": ["7", *(f"{number} {each}" for number, each in enumerate(cells, 1))],
    }
    path.write_text(
        "".join("\n".join([f"${name}", *rows, f"$End{name}", ""]) for name, rows in sections.items())
    )
    return {"file": str(path)}


# The two halves conduct 4 and 2 from the wall to the ends, which are held at 0.
@pytest.mark.parametrize(
    ("condition", "peak"),
    [({"flux": 3}, 0.5), ({"flux": 3, "transfer": 2, "ambient": 1}, 0.625), ({"flux": "7 - u^2"}, 1)],
)
@pytest.mark.parametrize("named", [True, False])
def test_a_wall_inside_passes_its_heat_to_both_sides(tmp_path, named, condition, peak):
    mesh = write_wall(tmp_path / "wall.msh") if named else {"divisions": 4}
    place = {"on": "wall"} if named else {"between": "skin", "name": "wall"}
    summary = solve(store_of(), mesh=mesh, region=[SKIN], boundary=[*held(0, 0), place | condition])
    assert summary["max"] == approx(peak)
    fluxes = summary["boundary_flux"]
    assert [fluxes["wall"], fluxes["x1min"], fluxes["x1max"]] == approx([6 * peak, -4 * peak, -2 * peak])
    assert summary["balance"]["boundary"] == approx(0, abs=1e-9)


def test_a_wetted_face_takes_its_averages_from_the_lattice():
    card = card_of(1, {"density": [0.1, 0.6]}, averages={"solid": "density"})
    wall = {"between": "skin", "name": "wall", "flux": "1 - solid"}
    tables = {
        "mesh": unit_square(2),
        "medium": {"density": 0.25},
        "boundary": [{"on": "all", "value": 0}, wall],
    }
    for where in ("x1 < 0.5", "x1 > 0.5"):
        summary = solve(card, region=[SKIN | {"where": where, "averages": {"solid": 1}}], **tables)
        assert summary["boundary_flux"]["wall"] == approx(0.75, rel=1e-5)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"on": "wall", "value": 1}, "'wall' lies inside the mesh. Only a flux or a transfer"),
        ({"between": "skn", "flux": 1}, "boundary.0.between: there is no region 'skn'. Did you mean 'skin'"),
        ({"between": ["skin", "skin"], "flux": 1}, "does not border on"),
        ({"between": "skin", "on": "all", "flux": 1}, "the place is given twice"),
    ],
)
def test_a_mistake_is_named(tmp_path, entry, message):
    with pytest.raises(InputError, match=message):
        solve(store_of(), mesh=write_wall(tmp_path / "wall.msh"), region=[SKIN], boundary=[entry])
