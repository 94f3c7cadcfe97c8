from math import factorial

import numpy as np
import pytest
from pytest import approx

import online
from schemas import InputError, SolverError
from tests.online.problems import ZERO, problem_of, rate, solve, store_of, two_squares, write_mesh, zones_of

SKEW = {2: [["2 + x1", "1 + x2"], [-1, 3]], 3: [["2 + x1", "1 + x2", 0], [-1, 3, 0], [0, 0, 1]]}
LEFT_AND_RIGHT = [{"on": "x1min", "value": 0}, {"on": "x1max", "value": 1}]


def every_condition(dimension):
    """u = exp(x1 + x3) sin(x2) under SKEW, with the loads worked out by hand."""
    growth = "exp(x1 + x3)" if dimension == 3 else "exp(x1)"
    return {
        "parameters": {"u": f"{growth} * sin(x2)", "w": f"{growth} * cos(x2)"},
        "source": f"-((x1 + {dimension - 2}) * u + x2 * w)",
        "exact": {"solution": "u"},
        "boundary": [
            {"on": "all", "value": "exact"},
            {"on": "x1max", "flux": "(2 + x1) * u + (1 + x2) * w"},
            {"on": "x2max", "transfer": "1 + x1", "ambient": "u + (3 * w - u) / (1 + x1)"},
            *[{"on": "x3min", "flux": "-2 * u", "transfer": 1, "ambient": "2 * u"}] * (dimension == 3),
        ],
    }


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
@pytest.mark.parametrize("dimension", [2, 3])
def test_every_condition_converges_at_its_rate_with_a_skew_matrix(dimension, degree):
    store, start = store_of(SKEW[dimension], dimension), 4 if dimension == 2 or degree == 1 else 2
    coarse, fine = (solve(store, n, degree=degree, **every_condition(dimension)) for n in (start, 2 * start))
    assert rate(coarse["h1_error"], fine["h1_error"]) == approx(degree, abs=0.15)
    assert rate(coarse["l2_error"], fine["l2_error"]) == approx(degree + 1, abs=0.2)
    assert fine["h1_error"] < (2 * start) ** -degree / factorial(degree)
    assert fine["dofs"] == (2 * start * degree + 1) ** dimension
    assert sum(fine["boundary_flux"].values()) == approx(-fine["balance"]["source"], rel=1e-10)


def test_a_manufactured_load_is_the_load_worked_out_by_hand():
    tables = every_condition(2) | {"exchange": {"transfer": "1 + x2", "ambient": 5}}
    by_hand = solve(store_of(SKEW[2]), 8, **tables | {"source": tables["source"] + " + (1 + x2) * (u - 5)"})
    made = solve(
        store_of(SKEW[2]), 8, **tables | {"source": None, "exact": {"solution": "u", "coefficient": SKEW[2]}}
    )
    for key in ("integral", "h1_error", "boundary_flux", "balance"):
        assert made[key] == approx(by_hand[key], rel=1e-5)


def test_the_figures_of_a_parabola_are_exact():
    summary = solve(
        store_of(2),
        source=8,
        boundary=[{"on": ["x1min", "x1max"], "value": 1}],
        output={"probes": [[0.3, 0.123], [1, 1]]},
        exact={"solution": "1 + 2 * x1 * (1 - x1) + x2"},
    )
    assert [summary[key] for key in ("integral", "min", "max")] == approx([4 / 3, 1, 1.5])
    assert summary["max_at"][0] == 0.5
    assert summary["h1_seminorm"] == approx((4 / 3) ** 0.5)
    assert summary["probes"] == approx([1.42, 1])
    assert summary["boundary_flux"] == approx({"x1min": -4, "x1max": -4, "x2min": 0, "x2max": 0})
    assert summary["h1_error"] == approx((3 / 7) ** 0.5)
    assert summary["l2_error"] == approx((1 / 3 / (9 / 5 + 4 / 3 + 1 / 3)) ** 0.5)


@pytest.mark.parametrize("dimension", [2, 3])
def test_fluxes_are_exact_where_fixed_boundaries_meet(dimension):
    boundary = [
        ZERO | {"value": "x1^2 + x2"},
        {"on": "x1max", "where": "x2 > 0.5", "name": "upper", "value": "1 + x2"},
    ]
    fluxes = solve(store_of(SKEW[dimension], dimension), 2, source="-4 - 4*x1", boundary=boundary)[
        "boundary_flux"
    ]
    expected = {"x1min": -1.5, "x1max": 7.5, "x2min": -2, "x2max": 2, "upper": 3.875}
    assert fluxes == approx(expected | dict.fromkeys(["x3min", "x3max"] * (dimension == 3), 0), abs=1e-11)


def test_the_later_entry_wins_at_a_shared_node():
    boundary, probe = [{"on": "x1min", "value": 1}, {"on": "x2min", "value": 2}], {"probes": [[0, 0]]}
    assert solve(store_of(), boundary=boundary, output=probe)["probes"] == approx([2])
    assert solve(store_of(), boundary=boundary[::-1], output=probe)["probes"] == approx([1])


@pytest.mark.parametrize("degree", [1, 2])
def test_a_cooled_fin_converges_to_its_cosh(degree):
    tables = {
        "degree": degree,
        "exchange": {"transfer": 8, "ambient": 20},
        "boundary": [{"on": "x1min", "value": 21}],
        "exact": {"solution": "20 + cosh"},
        "parameters": {"cosh": "(exp(2 * (1 - x1)) + exp(2 * (x1 - 1))) / (exp(2) + exp(-2))"},
    }
    coarse, fine = (solve(store_of(2), n, **tables) for n in (8, 16))
    assert rate(coarse["h1_error"], fine["h1_error"]) == approx(degree, abs=0.05)
    misses = [each["boundary_flux"]["x1min"] - 4 * np.tanh(2) for each in (coarse, fine)]
    assert rate(*misses) == approx(2 * degree, abs=0.1)
    assert fine["balance"]["exchange"] == approx(-fine["boundary_flux"]["x1min"], rel=1e-10)


@pytest.mark.parametrize(
    ("dimension", "well", "solution", "expected"),
    [
        (2, {"at": [0.5, 0.5]}, "-3 * log((x1 - 0.5)^2 + (x2 - 0.5)^2) / (8 * pi)", 1),
        (
            3,
            {"at": [0.5, 0.5, 0], "to": [0.5, 0.5, 1]},
            "-3 * log((x1 - 0.5)^2 + (x2 - 0.5)^2) / (8 * pi)",
            1,
        ),
        (3, {"at": [0.5] * 3}, "3 / (8 * pi * sqrt((x1 - 0.5)^2 + (x2 - 0.5)^2 + (x3 - 0.5)^2))", 0.5),
    ],
)
def test_wells_converge_to_their_green_functions(dimension, well, solution, expected):
    sides = ["x1min", "x1max", "x2min", "x2max"] if "to" in well else "all"
    tables = {"well": [well | {"rate": 3}], "exact": {"solution": solution}}
    store, boundary = store_of(2, dimension), [{"on": sides, "value": "exact"}]
    coarse, fine = (solve(store, n, degree=1, boundary=boundary, **tables) for n in (6, 12))
    assert rate(coarse["l2_error"], fine["l2_error"]) == approx(expected, abs=0.1)
    assert sum(fine["boundary_flux"].values()) == approx(-3, rel=1e-11)


def test_a_well_reports_the_mean_of_u_along_it():
    wells = [{"name": "line", "at": [0.1, 0.2], "to": [0.7, 0.9], "rate": 0}, {"at": [0.3, 0.3], "rate": 0}]
    summary = solve(store_of(), source=-2, boundary=LEFT_AND_RIGHT, well=wells)
    assert summary["wells"] == approx({"line": (0.7**3 - 0.1**3) / 1.8, "well.1": 0.09})


def test_a_well_between_the_nodes_gives_its_field_far_away():
    green = "-log((x1 - 0.43)^2 + (x2 - 0.61)^2) / (4 * pi)"
    tables = {"well": [{"at": [0.43, 0.61], "rate": 1}], "output": {"probes": [[0.8, 0.2]]}}
    summary = solve(store_of(), 16, boundary=[ZERO | {"value": green}], **tables)
    assert summary["probes"] == approx([-np.log(0.37**2 + 0.41**2) / (4 * np.pi)], rel=1e-4)


@pytest.mark.parametrize("method", ["direct", "iterative"])
def test_only_fluxes_give_the_solution_of_zero_mean(method):
    tables = {"source": -2, "boundary": [{"on": "x1max", "flux": 2}], "exact": {"solution": "x1^2 - 1/3"}}
    summary = solve(store_of(), solver={"method": method}, **tables)
    assert summary["l2_error"] < 1e-9
    assert summary["warnings"] == []


def test_fluxes_that_do_not_balance_are_an_error_and_a_near_miss_is_a_warning():
    with pytest.raises(InputError, match="add up to 1 instead of 0"):
        solve(store_of(), source=-2, boundary=[{"on": "x1max", "flux": 3}])
    near = solve(
        store_of(), source=-2.001, boundary=[{"on": "x1max", "flux": 2}], output={"probes": [[0, 0]]}
    )
    assert near["probes"] == approx([-1 / 3])
    assert "miss their balance by 0.001" in near["warnings"][0]


def test_each_piece_floats_and_balances_on_its_own(tmp_path):
    mesh, probes = two_squares(tmp_path / "two.msh"), {"probes": [[0, 1], [1, 1]]}
    ends = [
        {"where": "x2 > 0.99", "flux": "where(x1 < 0.5, 1, 4)"},
        {"where": "x2 < 0.01", "flux": "where(x1 < 0.5, -1, -4)"},
    ]
    assert solve(store_of(), mesh=mesh, boundary=ends, output=probes)["probes"] == approx([0.5, 2])
    with pytest.raises(InputError, match=r"piece of the mesh that spans \(0, 0\) to \(0.4, 1\)"):
        solve(store_of(), mesh=mesh, source="where(x1 < 0.5, 1, -1)")


def test_regions_replace_the_coefficient_and_the_source_and_later_ones_win():
    regions = [{"where": "x1 > 0.25", "coefficient": 4}, {"where": "x1 > 0.5", "coefficient": [2, 7]}]
    layered = solve(store_of(), region=regions, boundary=LEFT_AND_RIGHT)
    assert layered["boundary_flux"]["x1max"] == approx(1 / (0.25 + 0.25 / 4 + 0.5 / 2))
    regions = [
        {"where": "x1 > 0.25", "source": 3},
        {"where": "x1 > 0.5", "exchange": {"transfer": 2, "ambient": 1}},
    ]
    heated = solve(store_of(1e9), source=1, region=regions)
    assert [heated["balance"]["source"], heated["max"]] == approx([2.5, 3.5], rel=1e-4)


@pytest.mark.parametrize("name", ["plate-41.msh", "plate-41-mixed.msh", "block-22-binary-order2.msh"])
def test_a_gmsh_part_has_a_solid_base_outside_the_store_and_groups_that_overlap(root, name):
    store = store_of(2, 2 if "plate" in name else 3)
    summary = solve(
        store,
        mesh={"file": str(root / "tests/schemas/readers/meshes" / name)},
        region=[{"name": 3, "coefficient": 10}],
        boundary=[{"on": "ends", "transfer": 5, "ambient": 300}, {"on": "hot", "flux": 7}],
    )
    assert summary["max"] == approx(300 + 7 * (1 / 2 + 1 / 10 + 1 / 5))
    assert summary["boundary_flux"] == approx({"hot": 7, "ends": 0, "7": 0, "unnamed": 0}, abs=1e-9)


def test_a_part_may_stick_out_of_a_box_and_a_probe_out_of_the_part(tmp_path):
    mesh = write_mesh(tmp_path / "long.msh", [[0, 0], [1.01, 0], [1.01, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]])
    boundary = [{"where": "x2 < 0.01", "value": 0}, {"where": "x2 > 0.99", "value": 1, "name": "top"}]
    tables = {"mesh": mesh, "boundary": boundary, "output": {"probes": [[0.5, 1.02]]}}
    summary = solve(store_of("1 + x1"), **tables)
    assert summary["boundary_flux"]["top"] == approx(1.01 + 1.01**2 / 2)
    assert summary["probes"] == approx([1])
    assert "sticks out of the store's domain by 0.01" in summary["warnings"][0]
    assert "output.probes.0 lies just outside" in summary["warnings"][1]
    with pytest.raises(InputError, match="outside the store's domain"):
        store_of("1 + x1")([[1.01, 0.5]])


def test_a_probe_between_the_nodes_may_hold_the_maximum():
    summary = solve(
        store_of(), 1, source=2, boundary=[ZERO | {"value": "x1 * (0.6 - x1)"}], output={"probes": [[0.3, 0]]}
    )
    assert [summary["max"], *summary["max_at"]] == approx([0.09, 0.3, 0])


def test_a_condition_inside_the_mesh_is_refused(root):
    mesh = {"file": str(root / "tests/schemas/readers/meshes/plate-41.msh")}
    with pytest.raises(InputError, match="'seam' lies inside"):
        solve(store_of(), mesh=mesh | {"scale": 0.5}, boundary=[{"on": "seam", "value": 0}])


@pytest.mark.parametrize("divisions", [4, [15, 2], [31, 2]])
def test_divisions_that_would_cut_the_zones_of_the_store_still_give_the_exact_flux(divisions):
    summary = solve(zones_of(1, 100), divisions, boundary=LEFT_AND_RIGHT)
    assert summary["boundary_flux"]["x1max"] == approx(2 / (1 + 1 / 100))


def test_a_source_that_jumps_inside_elements_keeps_its_total():
    summary = solve(store_of(), 10, source="(x1 - 0.5)^2 + (x2 - 0.5)^2 < 0.1", boundary=[ZERO])
    assert summary["balance"]["source"] == approx(0.1 * np.pi, rel=5e-3)


def test_averages_of_the_store_and_data_files_serve_in_formulas(tmp_path):
    store = store_of(averages={"solid": "x1 + sin(2*pi*y1)"})
    np.save(tmp_path / "power.npy", [[1.0, 1.0], [3.0, 3.0]])
    parameters = {"power": {"file": str(tmp_path / "power.npy")}}
    summary = solve(
        store, source="solid * power", parameters=parameters, boundary=[ZERO | {"value": "solid"}]
    )
    assert summary["balance"]["source"] == approx(1)
    assert summary["max"] == approx(1)


@pytest.mark.parametrize("method", ["direct", "iterative"])
@pytest.mark.parametrize(("coefficient", "length"), [(1e-15, 1), (1e12, 1e-6)])
def test_results_do_not_depend_on_units(method, coefficient, length):
    def run(a, size):
        store = store_of(f"{a} * (1 + x1 / {size})", domain={"lower": [0, 0], "upper": [size, size]})
        boundary = [{"on": "x1min", "value": 1}, {"on": "x2max", "transfer": a / size, "ambient": 0}]
        probes = {"probes": [[size / 3, size]]}
        summary = solve(
            store, 8, source=a / size**2, boundary=boundary, output=probes, solver={"method": method}
        )
        return [*summary["probes"], summary["boundary_flux"]["x1min"] / a]

    assert run(coefficient, length) == approx(run(1, 1), rel=1e-9)


@pytest.mark.parametrize("coefficient", [1, SKEW[3]])
def test_multigrid_balances_a_small_rise_above_a_high_ambient(coefficient):
    tables = {
        "region": [{"where": "x3 < 0.25", "coefficient": 1e3}],
        "boundary": [{"on": "x3min", "flux": 0.1}, {"on": "x3max", "transfer": 10, "ambient": 300}],
    }
    direct, iterative = (
        solve(store_of(coefficient, 3), solver={"method": method}, **tables)
        for method in ("direct", "iterative")
    )
    assert iterative["boundary_flux"]["x3max"] == approx(-0.1, rel=1e-8)
    assert iterative["max"] - 300 == approx(direct["max"] - 300, rel=1e-8)


def test_a_solver_that_does_not_converge_is_an_error():
    with pytest.raises(SolverError, match="did not converge in 2 iterations"):
        solve(store_of(), 16, source=1, boundary=[ZERO], solver={"method": "iterative", "max_iterations": 2})


def test_a_mesh_with_no_free_node_is_solved():
    assert solve(store_of(), 1, degree=1, source=1, boundary=[ZERO | {"value": "x1"}])["integral"] == approx(
        0.5
    )


def test_the_function_and_the_snapshot_hold_the_solution_at_their_own_points():
    import firedrake as fd

    problem = problem_of(2, degree=3, boundary=[ZERO | {"value": "x1^3 + x2"}], source="-12*x1 - 9*x1^2")
    solution = online.solve(store_of(SKEW[2]), problem)
    (snapshot,) = solution._snapshots()
    x1, x2 = snapshot.points.T
    assert snapshot.u == approx(x1**3 + x2)
    assert snapshot.fields["flux"][:, 1] == approx(3 * x1**2 - 3, abs=1e-5)
    assert snapshot.fields["A_H"][:, 0, 1] == approx(1 + x2, abs=1e-5)
    x = fd.SpatialCoordinate(solution.function.function_space().mesh())
    assert fd.assemble((solution.function - x[0] ** 3 - x[1]) ** 2 * fd.dx) < 1e-25


def test_a_region_that_changes_only_the_transfer_keeps_the_ambient():
    region = {"where": "x1 > 0.5", "exchange": {"transfer": 5}}
    summary = solve(store_of(), exchange={"transfer": 1, "ambient": 20}, region=[region])
    assert [summary["min"], summary["max"]] == approx([20, 20])


@pytest.mark.parametrize(
    ("transfer", "source", "warned"), [(1e20, 1, True), (1e6, 1, False), (1e6, 0, False)]
)
def test_a_flux_that_a_huge_transfer_loses_to_rounding_is_pointed_out(transfer, source, warned):
    summary = solve(
        store_of(), source=source, boundary=[{"on": "x1min", "transfer": transfer, "ambient": 300}]
    )
    assert (summary["boundary_flux"]["x1min"] != approx(-source, abs=1e-5)) == warned
    assert any("Give that boundary a value" in note for note in summary["warnings"]) == warned
