import json
from dataclasses import replace

import meshio
import numpy as np
import pytest
from pytest import approx

import online
from online.adapt.loop import solve_adaptively
from online.model.compiling import compile_cases
from online.model.scalar import ScalarLayout
from pipelines.studies.bench.adaptivity import fitted_rate
from schemas.meshes.box_mesh import box_mesh
from tests.online.adapt.known import example_problem, example_store
from tests.online.problems import ZERO, problem_of, solve, store_of

FINE = "sampling.divisions=76"


def adapt(store, number, degree, divisions, most):
    overrides = [f"degree={degree}", f"mesh.divisions={divisions}", f"adapt.max_dofs={most}"]
    return online.solve(store, example_problem(number, *overrides, "adapt.tolerance=1e-7")).summary["steps"]


def effectivities(steps):
    return np.array([step["estimate"] / step["h1_error"] for step in steps])


@pytest.mark.parametrize(("degree", "largest_error"), [(1, 0.02), (2, 1.5e-3)])
def test_the_l_shape_converges_at_the_best_rate_and_uniform_meshes_do_not(degree, largest_error):
    store = example_store(2, FINE)
    steps = adapt(store, 2, degree, 8, 12_000)
    assert fitted_rate(steps) == approx(degree / 2, rel=0.1)
    assert steps[-1]["h1_error"] < largest_error
    assert effectivities(steps) == approx(1, abs=0.4)

    problems = [example_problem(2, f"degree={degree}", f"mesh.divisions={n // degree}") for n in (48, 128)]
    uniform = [online.solve(store, each.model_copy(update={"adapt": None})).summary for each in problems]
    assert fitted_rate(uniform) == approx(1 / 3, rel=0.1)
    assert uniform[-1]["dofs"] > steps[-1]["dofs"]
    assert uniform[-1]["h1_error"] > 2.5 * steps[-1]["h1_error"]


def test_the_error_levels_off_at_that_of_a_coarse_fit_while_the_estimate_goes_on():
    steps = adapt(example_store(2, "sampling.divisions=16", "reconstruction.degree=1"), 2, 2, 16, 4000)
    assert fitted_rate(steps, span=2) < 0.2
    assert steps[-1]["estimate"] < steps[-1]["h1_error"] / 3


def test_the_fichera_corner_converges_at_the_best_rate():
    # The effective matrix in closed form, which spares the cells.
    coefficient = example_problem(3).exact.coefficient
    store = example_store(
        3, f"microstructure.coefficient={coefficient}", "sampling.divisions=12", "cell.resolution=3"
    )
    steps = adapt(store, 3, 1, 4, 20_000)
    # Until about 5,000 unknowns the error falls faster, as the corner is being resolved.
    assert fitted_rate(steps, span=3) == approx(1 / 3, abs=0.04)
    assert steps[-1]["h1_error"] < 0.09
    assert effectivities(steps) == approx(0.7, abs=0.35)


def test_the_run_stops_at_the_first_step_that_meets_the_tolerance():
    summary = solve(store_of(), source=1, boundary=[ZERO], adapt={"tolerance": 0.01})
    *earlier, last = summary["steps"]
    assert min(step["estimate"] for step in earlier) > 0.01 >= last["estimate"]
    assert (summary["converged"], summary["warnings"], summary["dofs"]) == (True, [], last["dofs"])
    # By Galerkin orthogonality, the squared energy error is what ∫u lacks of Saint-Venant's value.
    assert np.sqrt(1 - summary["integral"] / 0.0351442537) == approx(last["estimate"], rel=0.3)


@pytest.mark.parametrize("most", [10, 400])
def test_running_out_of_unknowns_is_reported(most):
    summary = solve(store_of(), source=1, boundary=[ZERO], adapt={"tolerance": 1e-6, "max_dofs": most})
    assert summary["converged"] is False
    assert most / 2 < summary["dofs"] <= max(most, 81)
    assert f"more than max_dofs = {most}" in summary["warnings"][0]


def test_a_larger_fraction_takes_fewer_steps_and_all_of_it_refines_everywhere():
    def sizes(fraction):
        options = {"max_dofs": 150, "fraction": fraction}
        return [
            step["dofs"]
            for step in solve(store_of(), degree=1, source=1, boundary=[ZERO], adapt=options)["steps"]
        ]

    assert len(sizes(0.2)) > len(sizes(0.7))
    assert sizes(1)[1] >= 5**2 + 4**2


@pytest.mark.parametrize("level", [0, 293.15])
def test_a_constant_solution_needs_no_refinement(level):
    summary = solve(store_of(), boundary=[{"on": "all", "value": level}], adapt={})
    assert [step["estimate"] for step in summary["steps"]] == [0]


def test_a_mesh_without_a_free_node_is_refined():
    summary = solve(store_of(), 1, degree=1, source=1, boundary=[ZERO], adapt={"tolerance": 0.3})
    assert summary["steps"][0]["estimate"] == 1
    assert summary["integral"] == approx(0.0351442537, rel=0.12)


@pytest.mark.parametrize(
    ("dimension", "to", "green", "tolerance"),
    [(2, None, "-log(r) / (2*pi)", 0.01), (3, None, "1 / (4*pi*r)", 0.15), (3, 1, "-log(r) / (2*pi)", 0.15)],
)
def test_wells_converge_although_their_energy_is_infinite(dimension, to, green, tolerance):
    at, across = [0.43, 0.52, 0 if to else 0.47][:dimension], 2 if to else dimension
    radius = "sqrt(" + " + ".join(f"(x{axis + 1} - {at[axis]})^2" for axis in range(across)) + ")"
    sides = [f"x{axis + 1}{end}" for axis in range(across) for end in ("min", "max")]
    summary = solve(
        store_of(1, dimension),
        2,
        parameters={"r": radius},
        well=[{"at": at, "rate": 1} | ({"to": [*at[:2], to]} if to else {})],
        boundary=[{"on": sides, "value": green}],
        adapt={"tolerance": tolerance, "max_dofs": 8000},
        output={"probes": [[0.63, 0.52, 0.47][:dimension]]},
    )
    assert summary["converged"]
    expected = 1 / (4 * np.pi * 0.2) if across == 3 else -np.log(0.2) / (2 * np.pi)
    assert summary["probes"] == approx([expected], rel=tolerance / 4)


def test_a_hot_wall_that_meets_a_cold_one_converges():
    tables = {"boundary": [ZERO, {"on": "x2max", "value": 1}], "output": {"probes": [[0.5, 0.5]]}}
    summary = solve(store_of(), adapt={"tolerance": 0.01, "max_dofs": 4000}, **tables)
    assert summary["converged"]
    # The four turns of this problem add up to the constant 1.
    assert summary["probes"] == approx([0.25], rel=1e-3)


def test_a_jump_inside_one_formula_ends_the_run_and_is_located():
    boundary = [{"on": "all", "value": "where(x1 > 1/3, 1 - x2, 0)"}]
    summary = solve(store_of(), degree=1, boundary=boundary, adapt={"tolerance": 0.05})
    assert summary["converged"] is False
    assert "elements at (0.333333, " in summary["warnings"][0]


def test_named_regions_and_boundaries_keep_their_data():
    mesh = box_mesh(np.zeros(2), np.ones(2), [4, 4], element="simplex")
    wall = mesh.boundaries["x1min"]
    names = {"heater": wall[mesh.vertices[wall, 1].max(axis=1) <= 0.25], "sink": mesh.boundaries["x2max"]}
    mesh = replace(
        mesh, boundaries=names, regions={"chip": np.flatnonzero(mesh.barycentres.min(axis=1) > 0.5)}
    )
    problem = problem_of(
        region=[{"name": "chip", "coefficient": 100, "source": 8}],
        boundary=[{"on": "heater", "flux": 4}, {"on": "sink", "transfer": 5, "ambient": 20}],
        adapt={"tolerance": 0.01},
    )
    (solved,) = solve_adaptively(
        [ScalarLayout.of(compile_cases(problem, store_of(), [ScalarLayout])[0], mesh)]
    )
    state, extra = solved.state, solved.extra
    assert len(extra["steps"]) > 5
    assert extra["converged"]
    assert state.summary["boundary_flux"] == approx({"heater": 1, "sink": -3, "unnamed": 0})


def test_each_load_case_gets_its_own_mesh():
    spots = {"left": 0.2, "right": 0.8}
    problem = problem_of(
        degree=1,
        source="exp(-100*((x1 - spot)^2 + (x2 - 0.25)^2))",
        case=[{"name": name, "parameters": {"spot": spot}} for name, spot in spots.items()],
        boundary=[ZERO],
        adapt={"tolerance": 0.12},
    )
    cases = online.solve(store_of(), problem).cases
    for name, spot in spots.items():
        vertices = cases[name].function.function_space().mesh().coordinates.dat.data_ro
        assert np.median(vertices, axis=0) == approx([spot, 0.25], abs=0.1)


def test_two_ranks_refine_and_verify_as_one_does(command, root, tmp_path, monkeypatch):
    # The ± rests on a solve that stops at four digits, wherever multigrid gets there. The reference goes on.
    monkeypatch.setattr("online.fem.linear.CORRECTION_REDUCTION", 1e-10)
    example_store(2).write(tmp_path / "store.h5")
    overrides = ["degree=2", "mesh.divisions=4", "adapt.tolerance=0.02", "solver.method=iterative"]
    serial = online.solve(example_store(2), example_problem(2, *overrides), verify=True)
    arguments = [tmp_path / "store.h5", root / "data/example2/problem.toml", "-o", tmp_path / "out"]
    options = ["--json", "--verify", *(f"--set={each}" for each in overrides)]
    summary = json.loads(command("online", "run", *arguments, *options, ranks=2).stdout)

    assert len(summary["steps"]) > 5
    assert summary["steps"] == [approx(step, rel=1e-6) for step in serial.summary["steps"]]
    # Multigrid differs with the number of ranks, and so does the error that it leaves.
    assert max(each["errors"].pop("solver") for each in (summary, serial.summary)) < 1e-8
    assert summary["errors"] == approx(serial.summary["errors"], rel=1e-5)
    assert summary["uncertainty"]["integral"] == approx(serial.summary["uncertainty"]["integral"], rel=1e-4)
    (snapshot,) = serial._snapshots()
    assert meshio.read(tmp_path / "out/solution.vtu").points[:, :2] == approx(snapshot.points)
    assert {"mesh.png", "convergence.png"} < {each.name for each in (tmp_path / "out").iterdir()}
