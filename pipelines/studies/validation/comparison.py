"""How far the homogenized solution is from the full one, and how far that is from its own limit."""

from collections.abc import Iterator
from dataclasses import dataclass
from time import perf_counter

import numpy as np

import offline
from online.simplex.geometry import chunks, gradients, volumes
from online.simplex.lagrange import lagrange
from online.simplex.quadrature import rule
from pipelines.studies.probing import ProbedSolution
from pipelines.studies.validation.correctors import Correctors, solve_correctors
from pipelines.studies.validation.media import Specimen
from pipelines.studies.validation.solves import solve_homogenized, solve_in_full
from schemas.arrays import Floats


@dataclass(frozen=True)
class Sizes:
    """`periods` are the values of 1/ε. The full solve has `elements` across a period, and its check half as
    many. The homogenized solve has `divisions` across the square, and a corrector `voxels` across a period.
    """

    periods: tuple[int, ...] = (4, 8, 16, 32)
    elements: int = 16
    divisions: int = 64
    voxels: int = 256


@dataclass(frozen=True)
class Distances:
    """From the full solution, relative to it: of ∫u, and in the L² norm of u and of ∇u."""

    integral: float
    value: float
    gradient: float


@dataclass(frozen=True)
class ScaleStep:
    """One ε. `coarser` is the full solve with half the elements, which shows the error of the finer one."""

    periods: int
    unknowns: int
    seconds: float
    homogenized: Distances
    corrected_gradient: float
    coarser: Distances


@dataclass(frozen=True)
class ScaleComparison:
    """`profiles` (2, n) are the full and the homogenized u along the diagonal, at `shown` periods."""

    name: str
    cells: int
    offline_seconds: float
    unknowns: int
    online_seconds: float
    steps: list[ScaleStep]
    shown: int
    profiles: Floats


def compare(specimen: Specimen, sizes: Sizes) -> ScaleComparison:
    start = perf_counter()
    store = offline.build(specimen.medium)
    offline_seconds = perf_counter() - start
    # The first solve of a process loads or compiles the forms, which is no cost of either method.
    solve_homogenized(store, 2)
    homogenized = solve_homogenized(store, sizes.divisions)
    steps, shown, diagonal = [], sizes.periods[1], np.linspace([0, 0], [1, 1], 801)
    for periods in sizes.periods:
        coarser, full = (
            solve_in_full(store, *specimen.resolve(periods, elements))
            for elements in (sizes.elements // 2, sizes.elements)
        )
        correctors = solve_correctors(specimen.medium, periods, sizes.voxels)
        unknowns, seconds = full.summary["dofs"], full.summary["seconds"]["total"]
        steps.append(ScaleStep(periods, unknowns, seconds, *_measure(full, homogenized, correctors, coarser)))
        if periods == shown:
            profiles = np.array([each.at(diagonal)[0] for each in (full, homogenized)])
    cost = homogenized.summary["dofs"], homogenized.summary["seconds"]["total"]
    return ScaleComparison(
        specimen.name, len(store.cells.keys), offline_seconds, *cost, steps, shown, profiles
    )


def _measure(
    full: ProbedSolution, homogenized: ProbedSolution, correctors: Correctors, coarser: ProbedSolution
) -> tuple[Distances, float, Distances]:
    squares = np.zeros(7)
    for points, weights, u, gradient in _quadrature(full):
        (smooth, smooth_gradient), (rough, rough_gradient) = homogenized.at(points), coarser.at(points)
        values = (u, smooth - u, rough - u)
        derivatives = (
            gradient,
            *(
                each - gradient
                for each in (smooth_gradient, correctors.apply(points, smooth_gradient), rough_gradient)
            ),
        )
        squares += [np.sum(weights @ each**2) for each in (*values, *derivatives)]
    values, derivatives = np.sqrt(squares[1:3] / squares[0]), np.sqrt(squares[4:] / squares[3])
    integrals = [
        abs(each.summary["integral"] / full.summary["integral"] - 1) for each in (homogenized, coarser)
    ]
    return (
        Distances(integrals[0], values[0], derivatives[0]),
        derivatives[1],
        Distances(integrals[1], values[1], derivatives[2]),
    )


def _quadrature(solved: ProbedSolution) -> Iterator[tuple[Floats, Floats, Floats, Floats]]:
    """Points (n, 2) and weights (n,) of the solution's own mesh, with u and ∇u there, a piece at a time."""
    snapshot = solved.snapshot
    mesh, element = snapshot.mesh, lagrange(2, snapshot.degree)
    coordinates, weights = rule(2, 2 * snapshot.degree)
    for part in chunks(len(mesh.elements), len(weights)):
        corners, values = mesh.vertices[mesh.elements[part]], snapshot.u[snapshot.nodes[part]]
        yield (
            (coordinates @ corners).reshape(-1, 2),
            np.outer(volumes(corners), weights).ravel(),
            (values @ element.basis(coordinates).T).ravel(),
            gradients(values, corners, element.gradients(coordinates)).reshape(-1, 2),
        )
