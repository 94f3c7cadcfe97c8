"""One cell problem on voxels: the field whose mean gradient is one unit vector."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from offline.cells import krylov
from offline.cells.diffusion.voxels.medium import UnitMedium
from offline.cells.diffusion.voxels.preconditioner import Preconditioner
from offline.cells.diffusion.voxels.stencil import Stencil
from offline.cells.diffusion.voxels.team import Team
from offline.cells.solver import ERROR_FLOOR, UnsolvedCell, not_converged
from schemas.arrays import Floats
from schemas.compiled import kernel

# With voids no eigenvalue bound is known beforehand. This share of the smallest Ritz value stands in for it.
RITZ_SHARE = 0.25
# And without symmetry, where there are no Ritz values, this share of the smallest coefficient.
POROUS_SHARE = 1e-2
# The energy is what many subtractions leave of its first value, so it carries this share of that as noise.
ENERGY_NOISE = 1e-15
# Values in one partial sum of the update.
BLOCK = 16_384


@dataclass(frozen=True, eq=False)
class DirectionSolution:
    """The field is position + `corrector`, and `load` is the matrix times it. `energy` is at most `excess`
    from its exact value.
    """

    corrector: Floats
    load: Floats
    energy: float
    excess: float
    iterations: int


@dataclass(frozen=True, eq=False)
class DirectionProblem:
    """It iterates until the energy is within `allowed(energy)` of its exact value.

    The corrector meets only residuals later, so single-precision `storage` does no harm to A.
    """

    stencil: Stencil
    medium: UnitMedium
    direction: int
    allowed: Callable[[float], float]
    limit: int
    team: Team
    storage: Any = np.float32

    def solve(self) -> DirectionSolution:
        lattice = self.stencil.lattice
        search, load = lattice.zeros(), lattice.zeros()
        lattice.box(search)[...] = lattice.positions(len(lattice.grid) - 1 - self.direction)
        first = self.stencil.apply(search, load, self.team)
        search[:] = 0
        iterate = self._conjugate_gradients if self.medium.symmetric else self._minimal_residuals
        found = iterate(load, search, first)
        if found.energy > ERROR_FLOOR * first:
            return found
        if not self.medium.porous:
            cause = "the cell conducts so much worse than its best phase that rounding hides the result"
            raise UnsolvedCell(cause, "Write 0 for a phase that hardly conducts")
        return DirectionSolution(found.corrector, found.load, 0.0, 0.0, found.iterations)

    def _conjugate_gradients(self, load: Floats, search: Floats, first: float) -> DirectionSolution:
        """The excess energy is at most 1 / (μ Σ 1/ρ) over the squared residual norms ρ so far, for μ below
        the preconditioned spectrum. This is the Gauss–Radau bound in the form of Meurant and Tichý.
        With the Jacobi term, ρ/μ in the norm without that term is often the smaller bound.
        """
        stencil, lattice, medium, team = self.stencil, self.stencil.lattice, self.medium, self.team
        image, corrector = lattice.zeros(), lattice.zeros(self.storage)
        preconditioner = Preconditioner(stencil, medium, image, team)
        slopes = np.zeros(-(-len(load) // BLOCK))
        sizes: list[float] = []
        steps: list[float] = []
        energy, floor, weight, excess, noise = first, medium.floor, 0.0, 0.0, ENERGY_NOISE * first
        while energy > ERROR_FLOOR * first:
            size, plain_size = preconditioner.analyse(load)
            if plain_size <= krylov.EXHAUSTED * floor * energy:
                excess = 0.0
                break
            weight += 1 / size
            enough = max(self.allowed(energy), noise)
            measure = min(1 / weight, plain_size)
            if medium.porous and measure / floor <= enough:
                floor = min(floor, RITZ_SHARE * _least_ritz_value(sizes, steps))
            excess = measure / floor
            if excess <= enough and (steps or not medium.porous):
                break
            if len(steps) >= self.limit or np.isnan(size):
                raise not_converged(len(steps), excess / energy)
            preconditioner.blend(search, size / sizes[-1] if sizes else 0.0)
            curvature = stencil.apply(search, image, team)
            step = size / curvature
            team(partial(descend, corrector, load, search, image, step, slopes), len(slopes))
            # Exact for any step, so the preconditioner's rounding does not reach the energy.
            energy -= step * (step * curvature + 2 * slopes.sum())
            sizes.append(size)
            steps.append(step)
        return DirectionSolution(corrector, load, energy, excess + noise, len(steps))

    def _minimal_residuals(self, load: Floats, workspace: Floats, first: float) -> DirectionSolution:
        """Without symmetry the error of A is of first order in the residual: at most √(energy·ρ/μ)."""
        stencil, lattice, medium, team = self.stencil, self.stencil.lattice, self.medium, self.team
        preconditioner = Preconditioner(stencil, medium, workspace, team)
        floor = medium.floor * (POROUS_SHARE if medium.porous else 1)
        corrector, residual = lattice.zeros(), np.negative(load, out=load)

        def apply(values: Floats) -> Floats:
            image = lattice.zeros()
            stencil.apply(values, image, team)
            return image

        def precondition(values: Floats) -> Floats:
            smoothed = lattice.zeros()
            preconditioner.analyse(values)
            preconditioner.blend(smoothed, 0.0)
            return smoothed

        def energy() -> float:
            return float(-lattice.moments(residual)[self.direction] - corrector @ residual)

        def overshoot(size: Floats) -> Floats:
            if (now := energy()) > ERROR_FLOOR * first:
                return np.sqrt(size * now / floor) / self.allowed(now)
            return np.zeros(())

        iterations, left = krylov.minimal_residuals(
            apply, precondition, corrector, residual, overshoot, 1, self.limit
        )
        reached = energy()
        excess = float(left) * self.allowed(reached)
        if not left <= 1:
            raise not_converged(int(iterations), excess / reached)
        return DirectionSolution(corrector, -residual, reached, excess, int(iterations))


@kernel(fastmath=True)
def descend(
    corrector: Floats,
    load: Floats,
    search: Floats,
    image: Floats,
    step: float,
    slopes: Floats,
    first: int,
    last: int,
) -> None:
    """Take a step along `search`, whose load is `image`. `slopes` gets search·load for each block."""
    for block in range(first, last):
        start = block * BLOCK
        x, r, p, q = corrector[start : start + BLOCK], load[start:], search[start:], image[start:]
        slope = 0.0
        for i in range(len(x)):
            x[i] -= step * p[i]
            r[i] -= step * q[i]
            slope += p[i] * r[i]
        slopes[block] = slope


def _least_ritz_value(sizes: list[float], steps: list[float]) -> float:
    from scipy.linalg import eigvalsh_tridiagonal

    if not steps:
        return 1.0
    diagonal, growth = 1 / np.array(steps), np.divide(sizes[1:], sizes[:-1])
    beside = np.sqrt(growth) * diagonal[:-1]
    diagonal[1:] += growth * diagonal[:-1]
    return max(float(eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[0]), ERROR_FLOOR)
