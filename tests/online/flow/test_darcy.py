"""Expected values are closed forms: layers as resistors, Poiseuille's slit, and Keller's duality."""

import json

import meshio
import numpy as np
import pytest
from pytest import approx

import online
from pipelines.online_commands.outputs import write_outputs
from pipelines.online_commands.table import result_rows
from pipelines.studies.known_problems import write_strip
from schemas import InputError, Problem
from tests.online.problems import build_cached, held, store_of, unit_square

OUTLET = {"on": "x1max", "pressure": 0}
PUMPED = [{"on": "x1min", "inflow": 3}, OUTLET]
OPEN = {"where": 1, "permeability": 1}
SKIN = {"where": "x2 > 0.75", "coefficient": 130}
# A quarter turn swaps these ports with the walls, so a square between them has the resistance μ/K.
CORNERS = [
    {"name": "in", "where": "x1 + x2 < 0.5", "inflow": 1},
    {"name": "out", "where": "x1 + x2 > 1.5", "pressure": 0},
]
PERIOD = 0.01


def slits():
    """Those along x1 fill the share h of the period, so that K11 = period²h³/12 and K22 = 0."""
    medium = {
        "domain": {"dimension": 2},
        "parameters": {"h": {"range": [0.2, 0.8]}},
        "microstructure": {"kind": "formula", "fluid": "y2 < h", "period": PERIOD},
        "sampling": {"tolerance": 2e-2},
    }
    return build_cached(json.dumps(medium))


def problem(ports=PUMPED, regions=(OPEN,), viscosity=1, density=None, **tables):
    flow = {"viscosity": viscosity, "density": density, "boundary": ports}
    return Problem(**{"mesh": unit_square(4), "region": regions, "flow": flow} | tables)


def solve(*arguments, store=None, verify=False, **keys):
    return online.solve(store or store_of(), problem(*arguments, **keys), verify=verify).summary


def test_layers_in_series_beside_a_solid_skin(tmp_path):
    regions = [OPEN, {"where": "x1 > 0.5", "permeability": [4, 9]}, SKIN]
    output = {"probes": {"wet": [0.5, 0.3], "dry": [0.5, 0.9]}, "integrals": {"area": 1}}
    stated = problem(regions=regions, viscosity=2, output=output)
    solution = online.solve(store_of(), stated, verify=True)
    found = solution.summary["flow"]
    assert (found["pressure_drop"], found["pressure"]["x1min"]) == approx((5, 5))
    assert found["pressure"]["x2min"] == approx(1.75)
    assert (found["boundary_flux"]["x1min"], found["boundary_flux"]["x1max"]) == approx((3, -3))
    assert found["probes"] == {"wet": approx(1), "dry": None}
    assert solution.summary["integrals"] == {"area": approx(1)}
    assert not solution.summary["warnings"]
    assert solution.flow.function is solution.function
    assert solution.summary["uncertainty"]["flow"]["pressure_drop"] < 1e-9
    assert dict(result_rows(solution.summary, stated))["pressure at dry"] == "no fluid"
    write_outputs(tmp_path, solution, None, 0)
    written = meshio.read(tmp_path / "solution.vtu")
    assert written.points[:, 1].max() == 0.75
    assert written.point_data["velocity"] == approx(np.tile([4, 0, 0], (len(written.points), 1)), abs=1e-9)
    assert written.point_data["pressure"].max() == approx(5)


def test_ports_without_names_are_reported_under_their_keys():
    stated = problem([{key: each for key, each in port.items() if key != "name"} for port in CORNERS])
    rows = dict(result_rows(online.solve(store_of(), stated).summary, stated))
    assert rows["pressure drop"] == rows["mean pressure on flow.boundary.0"] == approx(1, abs=0.07)
    assert rows["flow in through flow.boundary.1"] == approx(-1)


def test_an_inlet_has_one_pressure_so_its_inflow_prefers_the_open_layer():
    found = solve(regions=[OPEN, {"where": "x2 > 0.5", "permeability": 5}], output={"probes": [[0, 0.1]]})
    assert (found["flow"]["pressure_drop"], *found["flow"]["probes"]) == approx((1, 1))


@pytest.mark.parametrize("method", ["direct", "iterative"])
def test_one_inflow_may_drain_another_channel_through_a_shared_port(method):
    wall = {"where": "abs(x2 - 0.5) < 0.25", "permeability": 0}
    ports = [
        {"on": "x1min", "where": "x2 < 0.5", "name": "in", "inflow": 2},
        {"on": "x1max", "inflow": 0},
        {"on": "x1min", "where": "x2 > 0.5", "name": "out", "pressure": 1e5},
    ]
    found = solve(ports, [OPEN, wall], solver={"method": method})["flow"]
    assert [found["pressure"][name] - 1e5 for name in ("in", "x1max", "out")] == approx([16, 8, 0], abs=1e-6)
    assert found["boundary_flux"]["out"] == approx(-2)


def test_cases_may_change_the_inflow_the_viscosity_and_what_is_solid():
    cases = [
        {"name": str(i), "parameters": {"q": q, "mu": mu, "top": top}}
        for i, (q, mu, top) in enumerate([(1, 1, 0.75), (2, 1, 0.75), (1, 3, 0.75), (1, 1, 0.5)])
    ]
    ports = [{"on": "x1min", "inflow": "q"}, OUTLET]
    found = solve(ports, [OPEN, {"where": "x2 > top", "permeability": 0}], "mu", case=cases)["cases"]
    assert [each["flow"]["pressure_drop"] for each in found.values()] == approx([4 / 3, 8 / 3, 4, 2])


def test_the_viscosity_may_follow_the_temperature_and_the_inflow_the_time():
    ports, regions = [{"on": "x1min", "inflow": "3*t"}, OUTLET], [OPEN, SKIN | {"coefficient": 1}]
    time = {"end": 2, "step": 1, "capacity": 1, "initial": "2*x1", "save": [1, 2]}
    found = solve(ports, regions, "1/(1 + u)", boundary=held(0, 2), time=time, verify=True)
    drops = {each["time"]: each["pressure_drop"] for each in found["flow"]["history"]}
    assert (drops[1], drops[2]) == approx((2 * np.log(3), 4 * np.log(3)), rel=1e-4)
    assert abs(drops[2] - 4 * np.log(3)) < found["uncertainty"]["flow"]["pressure_drop"] < 1e-3 * drops[2]


def test_the_plus_minus_covers_the_edges_of_ports_and_adapt_lowers_it():
    errors = []
    for tables in ({}, {"adapt": {"tolerance": 0.05}}):
        found = solve(CORNERS, verify=True, **tables)
        errors.append(1 - found["flow"]["pressure_drop"])
        assert 1 < found["uncertainty"]["flow"]["pressure_drop"] / errors[-1] < 3
        exact = found["uncertainty"]["flow"]
        assert (
            max(exact["pressure"]["out"], exact["boundary_flux"]["in"], exact["boundary_flux"]["out"]) < 1e-9
        )
    assert 0 < errors[1] < min(errors[0] / 5, 0.01)


def test_an_inlet_that_touches_its_outlet_gets_a_warning_and_no_plus_minus():
    found = solve([{"on": "x2min", "inflow": 1}, OUTLET], verify=True)
    assert any("short cut" in each for each in found["warnings"])
    assert found["uncertainty"]["flow"]["pressure_drop"] is None


def test_a_graded_card_gives_poiseuilles_pressure_drop_within_its_plus_minus():
    ports = [{"on": "x1min", "inflow": 1e-6}, OUTLET]
    found = solve(ports, [], 1e-3, store=slits(), medium={"h": "0.4 + 0.4*x1"}, verify=True)
    exact = 1e-9 * 12 / PERIOD**2 * (0.4**-2 - 0.8**-2) / 0.8
    assert abs(found["flow"]["pressure_drop"] - exact) < found["uncertainty"]["flow"]["pressure_drop"]
    assert found["uncertainty"]["flow"]["pressure_drop"] < 0.05 * exact


@pytest.mark.parametrize(("inflow", "warns"), [(1e-5, False), (1e-3, True)])
def test_inertia_gets_a_warning_from_the_pore_reynolds_number(inflow, warns):
    ports = [{"on": "x1min", "inflow": inflow}, OUTLET]
    found = solve(ports, [], 1e-3, 1000, store=slits(), medium={"h": 0.5})
    # Round pores of this diameter are as permeable as the slits.
    diameter = (32 / 12) ** 0.5 * 0.5 * PERIOD
    assert found["flow"]["reynolds"] == approx(1000 * inflow / 0.5 * diameter / 1e-3, rel=0.02)
    assert any("pressure drop is too low" in each for each in found["warnings"]) == warns


def test_inertia_at_an_earlier_time_gets_the_warning_too():
    ports, time = [{"on": "x1min", "inflow": "1e-3*(2 - t)"}, OUTLET], {"end": 2, "step": 1, "capacity": 1}
    regions = [OPEN | {"coefficient": 1}]
    found = solve(ports, regions, 1e-3, 1000, boundary=held(0, 0), time=time)
    assert found["flow"]["reynolds"] < 1e-6
    assert any("pressure drop is too low" in each for each in found["warnings"])


WALL = {"where": "abs(x1 - 0.4) < 0.1", "coefficient": 1}


@pytest.mark.parametrize(
    ("ports", "regions", "message"),
    [
        (PUMPED, [OPEN, WALL], r"flow\.boundary\.0.*no path to an outlet.*Move the inlet"),
        ([{"on": "x1min", "pressure": 1}, OUTLET], [OPEN, WALL], "no path to an outlet"),
        (
            [{"on": "x2max", "inflow": 1}, OUTLET],
            [OPEN, SKIN],
            r"boundary\.0.*on solids.*no path to an outlet",
        ),
        (PUMPED[:1], [OPEN], r"flow\.boundary.*no outlet.*pressure = 0"),
        ([OUTLET | {"inflow": 1}], [OPEN], "either pressure or inflow"),
        ([{"on": "x1min", "inflow": "x2"}, OUTLET], [OPEN], r"flow\.boundary\.0\.inflow"),
        (PUMPED, [], r"holds no permeability.*microstructure\.fluid"),
        (PUMPED, [OPEN | {"permeability": -1}], r"region\.0\.permeability.*positive"),
        (PUMPED, [OPEN | {"permeability": 0}], "anywhere in the mesh"),
    ],
)
def test_bad_input_gets_its_cause_and_remedy(ports, regions, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        solve(ports, regions)


@pytest.mark.parametrize("inlet", [{"inflow": 1}, {"pressure": 1}])
def test_a_flow_across_slits_has_no_path(inlet):
    with pytest.raises(InputError, match="no path to an outlet: the pores between them are closed"):
        solve([{"on": "x2min"} | inlet, {"on": "x2max", "pressure": 0}], [], store=slits())


def test_a_mesh_file_that_misses_a_fine_layer_gets_a_warning_and_a_wide_uncertainty(tmp_path):
    pores = {"kind": "formula", "fluid": "y2 < 0.5", "period": "where(abs(x1 - 0.62) < 0.004, 0.001, 0.01)"}
    store = store_of(microstructure=pores, cell={"resolution": 16}, sampling={"tolerance": 0.05})
    ports = [{"where": "x1 < 1e-9", "inflow": 1}, {"where": "x1 > 1 - 1e-9", "pressure": 0}]
    mesh = {"file": write_strip(tmp_path / "strip.vtu", 10)}
    summary = solve(ports, [], store=store, mesh=mesh, verify=True)
    found, stated = (each["flow"]["pressure_drop"] for each in (summary, summary["uncertainty"]))
    assert 1 < stated / abs(found - (0.992 + 100 * 0.008) * 12 / (PERIOD**2 * 0.5**3)) < 3
    assert any("permeability is uncertain" in each for each in summary["warnings"])
