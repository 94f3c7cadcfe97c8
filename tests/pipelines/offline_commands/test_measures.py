"""What `offline cell` says about a cell's shape."""

import numpy as np
import pytest

from pipelines.offline_commands.cell import solve_one
from schemas.errors import InputError
from schemas.inputs.medium import Medium

DISC = "(y1 - 0.5)^2 + (y2 - 0.5)^2 < r^2"


def cell(microstructure, solid=None, **tables):
    tables = {"cell": {"resolution": 16, "check_error": False}} | tables
    medium = Medium(domain={"lower": [0, 0], "upper": [1, 1]}, microstructure=microstructure, **tables)
    return solve_one(medium, "0.2,0.5", loads={}, fields=None, plot=None, workers=1, solid=solid)


def test_walls_and_pores_are_those_at_the_point_in_the_units_of_the_part():
    table = {"kind": "formula", "coefficient": "where(solid, 9, 1)", "period": 0.01}
    report = cell(table, parameters={"r": "x1", "solid": DISC})
    assert report.fields["thinnest_wall"] == pytest.approx(0.004, rel=1e-3)
    assert report.fields["narrowest_pore"] == pytest.approx(0.006, rel=0.01)
    assert dict(report.rows)["thinnest wall"] == "0.004 (0.4 periods)"
    holes = cell(table, "not solid", parameters={"r": "x1", "solid": DISC})
    assert holes.fields["thinnest_wall"] == pytest.approx(0.006, rel=1e-3)
    assert dict(holes.rows)["narrowest pore"].startswith("closed")


def test_the_period_may_be_a_formula_and_is_checked_without_a_fluid():
    table, parameters = {"kind": "formula", "coefficient": "where(solid, 9, 1)"}, {"r": "x1", "solid": DISC}
    report = cell(table | {"period": "0.01*(1 + x1)"}, parameters=parameters)
    assert report.fields["thinnest_wall"] == pytest.approx(0.0048, rel=1e-3)
    with pytest.raises(InputError, match=r"microstructure\.period: .*'pitch'"):
        cell(table | {"period": "pitch"}, parameters=parameters)


def test_a_parameter_called_solid_need_not_be_a_test():
    table = {"kind": "formula", "coefficient": "where(y1 < 0.5, solid, 1)"}
    assert "thinnest_wall" not in cell(table, parameters={"solid": 160}).fields
    with pytest.raises(InputError, match="--solid: 'solid' is no test of y"):
        cell(table, "solid", parameters={"solid": 160})


def test_each_phase_of_an_image_has_its_area(tmp_path):
    np.save(tmp_path / "layers.npy", np.tile(np.array([0, 0, 1, 1, 0, 0, 2, 2], np.uint8), (8, 1)))
    phases = [{"label": label, "coefficient": 1 + label} for label in range(3)]
    table = {"kind": "image", "file": tmp_path / "layers.npy", "phases": phases, "spacing": [0.5, 0.5]}
    assert cell(table).fields["phase_areas"] == pytest.approx({"0": 1, "1": 0.5, "2": 0.5})


def test_a_face_between_mirrors_is_no_wall_and_an_unwrapped_cell_has_no_area():
    table, averages = {"kind": "formula", "coefficient": "1 + (y1 < 0.5)"}, {"a": "surface(y1 < 0.5)"}
    mirrored = cell(
        table, averages=averages, cell={"boundary": "mixed", "resolution": 8, "check_error": False}
    )
    assert mirrored.fields["averages"]["a"] == pytest.approx(1)
    with pytest.raises(InputError, match="needs a periodic cell"):
        cell(table | {"wrap": False}, averages=averages)
