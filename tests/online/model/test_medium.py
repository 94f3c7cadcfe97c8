"""`[medium]`, stores without a domain, integrals and the averages of regions."""

import numpy as np
import pytest
from pytest import approx

from schemas import InputError
from tests.online.problems import card_of, held, solve, store_of, two_squares, unit_square

MASS = {"integrals": {"mass": "rho"}}


def card():
    return card_of("10*density", {"density": [0.1, 0.6]}, averages={"rho": "2000*density"})


def graded(density, divisions=(16, 1), **tables):
    medium = {} if density is None else {"density": density}
    return solve(
        card(),
        **{"mesh": unit_square(divisions), "medium": medium, "boundary": held(0, 1), "output": MASS} | tables,
    )


def test_a_formula_grades_the_coefficient_and_the_averages():
    summary = graded("0.2 + 0.4*x1")
    assert summary["boundary_flux"]["x1max"] == approx(4 / np.log(3), rel=1e-4)
    assert summary["integrals"] == approx({"mass": 800}, rel=1e-5)
    assert summary["warnings"] == []


def test_a_parameter_that_is_left_out_has_its_default():
    output, parameters = (
        {"integrals": {"mean": "density"}},
        {"density": {"range": [0.1, 0.6], "default": 0.2}},
    )
    summary = graded(None, output=output)
    assert summary["integrals"] == approx({"mean": 0.35})
    assert "the middle of its range is used: density = 0.35" in summary["warnings"][0]
    store = card_of("10*density", {}, parameters=parameters)
    summary = solve(store, mesh=unit_square(2), boundary=held(0, 1), output=output)
    assert (summary["integrals"], summary["warnings"]) == (approx({"mean": 0.2}), [])


def test_a_data_file_grades_it(tmp_path):
    rows = [f"{x},{y},0,{0.2 + 0.4 * x}" for x in (0, 1) for y in (0, 1)]
    (tmp_path / "design.csv").write_text("\n".join(["x,y,other,density", *rows]))
    summary = graded({"file": str(tmp_path / "design.csv")})
    assert summary["boundary_flux"]["x1max"] == approx(4 / np.log(3), rel=1e-4)


def test_a_case_sets_it_by_a_parameter_or_by_its_own_table():
    cases = [
        {"name": "plain"},
        {"name": "dense", "parameters": {"density": 0.5}},
        {"name": "own", "medium": {"density": "density/2"}},
    ]
    found = graded("density", 1, parameters={"density": 0.3}, case=cases)["cases"].values()
    assert [each["boundary_flux"]["x1max"] for each in found] == approx([3, 5, 1.5], rel=1e-6)
    assert [each["integrals"]["mass"] for each in found] == approx([600, 1000, 300], rel=1e-5)


def test_a_parameter_of_the_same_name_does_not_set_it_in_silence():
    assert (
        "does not set the store's free parameter" in graded(None, parameters={"density": 0.2})["warnings"][0]
    )


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"density": 0.7}, r"medium.density: density = 0.7 at x = .* outside its range, 0.1 to 0.6"),
        ({"density": "0.601 - x1/4"}, r"medium.density: density = 0.60\d+ at x = \(0, "),
        ({"density": "0.3 + u/2"}, r"medium.density: density = 0.8 at x = \(1, "),
        ({"density": "0.3 + t"}, "cannot depend on t"),
        ({"density": "rho/2000"}, "cannot depend on rho"),
        ({"medium": {"densty": 0.3}}, "medium.densty: .* not a free parameter. Did you mean 'density'"),
        (
            {"case": [{"name": "a", "medium": {"density": 0}}]},
            "case.0.medium.density: in case 'a', density = 0 ",
        ),
        ({"mesh": {"divisions": 2}}, "mesh.lower: the store has no domain"),
        ({"mesh": unit_square(2) | {"upper": [1, 0]}}, "mesh.upper: the box is empty"),
        ({"mesh": {"divisions": 2, "lower": [0] * 3, "upper": [1] * 3}}, "the box is 3D"),
        ({"region": [{"where": "x1 < 0.5", "averages": {"roh": 1}}]}, "region.0.averages.roh: .*'rho'"),
    ],
)
def test_a_mistake_is_named(tables, message):
    with pytest.raises(InputError, match=message):
        graded(**{"density": 0.3} | tables)


def test_a_store_with_a_domain_takes_no_other_box():
    with pytest.raises(InputError, match="has a domain of its own"):
        solve(store_of(), mesh=unit_square(2) | {"upper": [2, 1]})


def test_a_card_fits_a_mesh_from_a_file(tmp_path):
    mesh = two_squares(tmp_path / "part.msh") | {"scale": 100}
    summary = graded("0.1 + x2/200", mesh=mesh, boundary=[{"on": "all", "value": 0}])
    assert summary["integrals"]["mass"] == approx(8000 * 700, rel=1e-5)


def test_a_skin_has_its_own_averages_and_is_free_of_the_range():
    skin = {"where": "x1 < 0.25", "coefficient": 10, "averages": {"rho": 2000}}
    summary = graded("where(x1 < 0.25, 1, 0.5)", region=[skin], source="rho", boundary=held(0, 0))
    assert [summary["integrals"]["mass"], summary["balance"]["source"]] == approx([1250, 1250], rel=1e-5)
    assert summary["warnings"] == []


def halves(**keys):
    """Beside these keys, the left half has a rho of 4, where that of the store is 1,000."""
    return [{"where": 1, **keys}, {"where": "x1 < 0.5", "averages": {"rho": 4}}]


PORTS = [{"on": "x1min", "inflow": 1}, {"on": "x1max", "pressure": 0}]


@pytest.mark.parametrize(("permeability", "viscosity"), [("1/rho", 1), (1, "rho")])
def test_a_flow_takes_a_regions_averages(permeability, viscosity):
    flow = {"viscosity": viscosity, "density": "rho", "boundary": PORTS}
    found = graded(0.5, 2, region=halves(permeability=permeability), flow=flow)["flow"]
    assert found["pressure_drop"] == approx(4 / 2 + 1000 / 2, rel=1e-5)
    # Each half has the Reynolds number rho·√(32 K)/μ, and counts by its share of the pressure drop.
    each = np.array([4, 1000]) ** 0.5 if viscosity == 1 else np.ones(2)
    assert found["reynolds"] == approx(32**0.5 * np.average(each, weights=[4, 1000]), rel=1e-5)


def test_a_transient_starts_from_a_regions_averages():
    time = {"end": 1, "step": 1, "capacity": 1, "initial": "rho"}
    start = graded(
        0.5, 4, region=halves(), time=time, boundary=[], output={"probes": [[0.1, 0.5], [0.9, 0.5]]}
    )
    assert start["history"][0]["probes"] == approx([4, 1000], rel=1e-5)


def test_a_regions_average_takes_its_others_and_its_own_name_means_the_stores():
    store = card_of("density", {"density": [0.1, 0.6]}, averages={"rho": "2000*density", "heat": "density"})
    skin = {"where": "x1 < 0.5", "coefficient": 1, "averages": {"heat": "900*rho", "rho": "rho/250"}}
    tables = {"medium": {"density": 0.5}, "boundary": held(0, 1), "output": {"integrals": {"heat": "heat"}}}
    summary = solve(store, mesh=unit_square(2), region=[skin], **tables)
    assert summary["integrals"]["heat"] == approx(900 * 4 / 2 + 0.5 / 2, rel=1e-5)


def test_a_parameter_in_u_keeps_its_range_where_only_a_regions_permeability_takes_it():
    tables = {"density": "u", "divisions": 2, "output": {}, "flow": {"viscosity": 1, "boundary": PORTS}}
    regions = halves(coefficient=1, permeability="rho")
    assert graded(**tables, region=regions, boundary=held(0.8, 0.2))["flow"]["pressure_drop"] > 0
    with pytest.raises(InputError, match=r"density = 0\.8 at"):
        graded(**tables, region=regions, boundary=held(0.2, 0.8))


def test_a_skin_that_takes_the_lattices_average_gets_a_warning():
    (warning,) = graded(0.5, region=[{"where": "x1 < 0.25", "coefficient": 10}])["warnings"]
    assert "give region.0.averages.rho" in warning


def test_integrals_take_the_solution_and_the_parameters():
    output = {"integrals": {"moment": "c*x2*u^2", "volume": 1}}
    summary = solve(store_of(), parameters={"c": 6}, boundary=held(0, 1), output=output)
    assert summary["integrals"] == approx({"moment": 1, "volume": 1})


def test_thermal_stress_takes_the_stiffness_at_the_solved_temperature():
    solid = {"young": "1000*density*(1 - T/200)", "poisson": 0, "expansion": 1e-3}
    microstructure = {"kind": "formula", "coefficient": 1, "elasticity": solid}
    store = card_of(
        1, {"density": [0.1, 0.6], "T": [0, 100]}, microstructure=microstructure, averages={"rho": "density"}
    )
    supports = [
        {"on": ["x1min", "x1max"], "displacement": [0, "free"]},
        {"on": "x2min", "displacement": ["free", 0]},
    ]
    tables = {
        "mesh": unit_square(2),
        "output": MASS,
        "elasticity": {"temperature": "u", "boundary": supports},
    }
    summary = solve(store, medium={"density": 0.4, "T": "u"}, boundary=held(100, 100), **tables)
    assert summary["elasticity"]["reactions"]["x1min"][0] == approx(200 * 0.1, rel=1e-3)
    with pytest.raises(InputError, match="T = 120 at"):
        solve(store, medium={"T": "u"}, boundary=held(120, 120), **tables)
    tables["elasticity"] = {"force": [0, "-rho"], "boundary": supports}
    summary = solve(store, medium={"density": "0.2 + x1/5"}, **tables)
    assert [summary["integrals"]["mass"], summary["elasticity"]["reactions"]["x2min"][1]] == approx(
        [0.3, 0.3], rel=1e-4
    )


def test_a_new_grading_compiles_nothing(monkeypatch):
    import pyop2.global_kernel
    from firedrake import tsfc_interface

    graded("0.2 + 0.4*x1")
    for module, name in ((tsfc_interface, "tsfc_compile_form"), (pyop2.global_kernel, "load")):
        monkeypatch.setattr(module, name, None)
    assert graded("0.3 + 0.1*sin(7.3*x2)", 5)["integrals"]["mass"] > 0
