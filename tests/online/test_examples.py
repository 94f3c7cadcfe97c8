"""The paper's examples, against published values and Firedrake used by hand."""

import firedrake as fd
import numpy as np
import pytest
from pytest import approx
from scipy.integrate import dblquad, quad

import offline
import online
from schemas import Problem
from tests.online.problems import ZERO, rate, solve, store_of


def test_example_1_beats_the_error_in_the_paper(root):
    store = offline.build(root / "data/example1/medium.toml")
    solution = online.solve(store, root / "data/example1/problem.toml")
    summary = solution.summary
    assert summary["integral"] == approx(0.03087471511, rel=1e-3)
    assert summary["probes"] == approx([0.07255798814], rel=1e-3)
    assert summary["max"] == approx(0.08996271482, rel=1e-3)

    mesh = solution.function.function_space().mesh()
    x, space = 2 * fd.pi * fd.SpatialCoordinate(mesh), fd.FunctionSpace(mesh, "CG", 4)
    exact_matrix = (2.5 + 1.5 * fd.sin(x[0])) * (2.5 + 1.5 * fd.cos(x[1])) / 5
    u, v, reference = fd.TrialFunction(space), fd.TestFunction(space), fd.Function(space)
    fd.solve(
        exact_matrix * fd.inner(fd.grad(u), fd.grad(v)) * fd.dx == v * fd.dx,
        reference,
        bcs=fd.DirichletBC(space, 0, "on_boundary"),
        solver_parameters={"pc_type": "cholesky", "pc_factor_mat_solver_type": "cholmod"},
    )
    size, error = (
        fd.assemble(fd.grad(each) ** 2 * fd.dx) ** 0.5 for each in (reference, reference - solution.function)
    )
    assert size == approx(0.18403814949, rel=1e-8)
    # 2.567e-4 is the error of this mesh with the exact matrix.
    assert 2.567e-4 < error / size < 5.92e-4


@pytest.mark.parametrize("example", [2, 3])
def test_the_error_norm_is_accurate_at_a_singular_corner(root, example):
    """With u_h = x1, the squared error is |u|² − 2∫∂u/∂x1 + volume, all known as smooth integrals."""
    if example == 2:
        domain = {"lower": [-1, -1], "upper": [1, 1], "cutout": {"lower": [0, -1], "upper": [1, 0]}}
        energy = 3 * 4 / 9 * 1.5 * quad(lambda y: (1 + y * y) ** (-1 / 3), 0, 1)[0]
        mixed, volume = -quad(lambda y: (1 + y * y) ** (1 / 3) - y ** (2 / 3), 0, 1)[0], 3
    else:
        domain = {"lower": [0] * 3, "upper": [1] * 3, "cutout": {"lower": [0] * 3, "upper": [0.5] * 3}}
        energy = (
            7 / 25 * 0.5**1.4 * 3 / 1.4 * dblquad(lambda y, z: (1 + y * y + z * z) ** -0.8, 0, 1, 0, 1)[0]
        )
        rise = dblquad(lambda y, z: (0.25 + y * y + z * z) ** 0.1 - (y * y + z * z) ** 0.1, 0, 0.5, 0, 0.5)
        mixed, volume = rise[0], 7 / 8
    exact = {"solution": Problem.read(root / f"data/example{example}/problem.toml").exact.solution}
    store = store_of(1, example, domain=domain)
    summary = solve(store, 2, degree=1, exact=exact, boundary=[ZERO | {"value": "x1"}])
    assert summary["h1_error"] == approx(np.sqrt((energy - 2 * mixed + volume) / energy), rel=1e-3)


def test_a_manufactured_load_that_is_not_square_integrable_gives_the_rate_of_the_singularity():
    domain = {"lower": [-1, -1], "upper": [1, 1], "cutout": {"lower": [0, -1], "upper": [1, 0]}}
    tables = {"exact": {"solution": "(x1^2 + x2^2)^(1/3)", "coefficient": "2 + x1"}}
    store, boundary = store_of("2 + x1", domain=domain), [ZERO | {"value": "exact"}]
    coarse, fine = (solve(store, n, boundary=boundary, **tables)["h1_error"] for n in (8, 16))
    assert rate(coarse, fine) == approx(2 / 3, abs=0.02)
