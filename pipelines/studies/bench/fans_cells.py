"""Voxel cells beside FANS, on one core. Both solve the same periodic problem with trilinear elements.

FANS runs to a fixed residual. We get the loosest of a few tolerances that leaves no larger an error, which is
that of the worst entry over the largest one. The solvers' times leave out the start of either program.
"""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from offline.cells.batch import create_solver
from offline.cells.diffusion.voxels.solvers import Q1
from offline.cells.elasticity.solvers import Enhanced
from pipelines.studies.bench import Figure
from pipelines.studies.bench._cells import Image, fastest, felt, grains, image_cell, on_one_core, write_medium
from pipelines.studies.bench._fans import find_fans, seconds_of, solve_with_fans
from pipelines.studies.commands import words
from schemas.arrays import Floats
from schemas.inputs.medium import Cell

CONDUCTORS, SOLIDS = [1.0, 10.0], [(1.0, 0.3), (10.0, 0.2)]
CONDUCTOR_IN_A_VOID, SOLID_IN_A_VOID = [0.0, 1.0], [(0.0, 0.3), (1.0, 0.3)]
# The relative residuals at which FANS stops, for conduction and for elasticity.
RESIDUALS = {1: 1e-3, 2: 1e-5}
# Our tolerance is a bound, so these multiples of the peer's error may meet it.
MULTIPLES = (16, 8, 4, 2, 1, 0.5)
REFERENCE_TOLERANCE = 1e-11
# The level of a sheet gyroid, and the radius of an octet's struts, at a density of about 0.3.
GYROID_LEVEL, OCTET_RADIUS = 0.46, 0.085


def run(side: int = 64) -> Iterator[Figure]:
    if not (program := find_fans()):
        yield Figure("Cells beside FANS", None, "×", "FANS is not installed: run `make peers`")
        return
    scan, large = felt(), grains(2 * side)
    cases: list[tuple[str, Image, list[Any], float]] = [
        (f"Conduction, {side}³ grains", grains(side), CONDUCTORS, 5),
        (f"Elasticity, {side}³ grains", grains(side), SOLIDS, 5),
        (f"Conduction, {side}³ gyroid", gyroid(side), CONDUCTOR_IN_A_VOID, 10),
        (f"Elasticity, {side}³ gyroid", gyroid(side), SOLID_IN_A_VOID, 15),
        (f"Conduction, {side}³ octet", octet(side), CONDUCTOR_IN_A_VOID, 10),
        (f"Elasticity, {side}³ octet", octet(side), SOLID_IN_A_VOID, 15),
    ]
    with on_one_core(), tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # Not a uniform cell, whose relative residual would be 0/0.
        start = min(solve_with_fans(program, grains(8), CONDUCTORS, 0.5, loads=1)[0] for _ in range(3))

        def compare(
            work: str, labels: Image, phases: list[Any], target: float
        ) -> tuple[Figure, float, float]:
            seconds, matrix = solve_with_fans(program, labels, phases, RESIDUALS[np.ndim(phases)])
            solve = partial(_solve, *image_cell(write_medium(folder, labels, phases)))
            return *_at_equal_error(work, solve, seconds - start, matrix, target), seconds

        for case in cases:
            yield compare(*case)[0]
        figure, tolerance, seconds = compare(f"Conduction, {2 * side}³ grains", large, CONDUCTORS, 5)
        yield figure
        yield _whole_command(write_medium(folder, large, CONDUCTORS), tolerance, seconds)
        if scan is None:
            yield Figure("Elasticity, the felt", None, "×", "EFFMAT_SCANS names no folder with fiberform.tif")
        else:
            yield compare("Elasticity, the felt at 50³", scan[::2, ::2, ::2], SOLID_IN_A_VOID, 10)[0]


def gyroid(side: int) -> Image:
    x, y, z = 2 * np.pi * (np.indices((side,) * 3)[::-1] + 0.5) / side
    level = np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x)
    return (np.abs(level) < GYROID_LEVEL).astype(np.uint8)


def octet(side: int) -> Image:
    """Its struts are the lines u ± v = whole in the planes w = 0, and u ± v = half in those w = ½."""
    ys, solid = (np.indices((side,) * 3) + 0.5) / side, np.zeros((side,) * 3, bool)
    for axis, sign, plane in product(range(3), (1, -1), (0, 0.5)):
        w, u, v = np.roll(ys, axis, 0)
        across, beside = ((each - plane + 0.5) % 1 - 0.5 for each in (w, u + sign * v))
        solid |= across**2 + beside**2 / 2 < OCTET_RADIUS**2
    return solid.astype(np.uint8)


def _solve(microstructure: Any, state: Floats, tolerance: float) -> tuple[Floats, int]:
    """The matrix and the iterations, without the other solves that estimate the grid's error."""
    solver = create_solver(microstructure, Cell(method="q1", tolerance=tolerance))
    assert isinstance(solver, Q1 | Enhanced)
    voxels = solver.voxels(state, solver.first(state))
    if isinstance(solver, Q1):
        found = solver.problem(state, voxels, solver.scheme).effective()
        return found.tensor, found.iterations
    elastic = solver.problem(solver.medium(state, voxels), is_enhanced=False).effective()
    return elastic.response.stiffness, elastic.iterations


def _at_equal_error(
    work: str, solve: Callable[[float], tuple[Floats, int]], peer_seconds: float, peer: Floats, target: float
) -> tuple[Figure, float]:
    """Also gives the tolerance that it took."""
    exact = solve(REFERENCE_TOLERANCE)[0]
    allowed = np.abs(peer - exact).max() / exact.max()
    for multiple in MULTIPLES:
        if (error := np.abs(solve(multiple * allowed)[0] - exact).max() / exact.max()) <= allowed:
            seconds, (_, iterations) = fastest(partial(solve, multiple * allowed))
            detail = (
                f"{seconds:.3f} s and {iterations} iterations with error {error:.1e}, against "
                f"{peer_seconds:.2f} s with error {allowed:.1e}"
            )
            return Figure(work, peer_seconds / seconds, "×", detail, at_least=target), multiple * allowed
    return Figure(work, None, "×", f"less accurate than the peer: {error:.1e} against {allowed:.1e}"), allowed


def _whole_command(medium: Path, tolerance: float, peer_seconds: float) -> Figure:
    """It solves for an upper and a lower bound, each as closely as FANS does for one."""
    command = words("offline", "cell", medium, "--set", f"cell.tolerance={tolerance}")
    seconds = min(seconds_of(command) for _ in range(2))
    detail = f"{seconds:.1f} s against {peer_seconds:.1f} s, from start to exit"
    return Figure(
        "The same, as `offline cell` with its error", peer_seconds / seconds, "×", detail, at_least=3
    )
