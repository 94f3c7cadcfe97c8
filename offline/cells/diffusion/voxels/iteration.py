"""One cell problem on voxels: the field whose mean gradient is one unit vector."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from offline.cells import krylov
from offline.cells.diffusion.voxels.medium import UnitMedium
from offline.cells.diffusion.voxels.preconditioner import Preconditioner
from offline.cells.diffusion.voxels.stencil import Stencil
from offline.cells.solver import ERROR_FLOOR, UnsolvedCell, not_converged
from offline.cells.voxels.descent import Minimum, System, minimize
from offline.cells.voxels.symmetry import Order, exchanged
from offline.cells.voxels.team import Team
from schemas.arrays import Floats

# With voids and without symmetry, this share of the smallest coefficient stands in for the least eigenvalue.
POROUS_SHARE = 1e-2


@dataclass(frozen=True, eq=False)
class DirectionSolution:
    """The field is position + `corrector`, and `load` is the matrix times it."""

    corrector: Floats
    load: Floats
    minimum: Minimum


#: A solved corrector, how it ended, and the exchange of axes that turns it into a guess.
Source = tuple[Floats, Minimum, Order]


@dataclass(frozen=True, eq=False)
class DirectionProblem:
    """It iterates until the energy is within `allowed(energy)` of its exact value.

    The corrector meets only residuals later, so single-precision `storage` does no harm to A. With
    None, it is not kept.
    """

    stencil: Stencil
    medium: UnitMedium
    direction: int
    allowed: Callable[[float], float]
    limit: int
    team: Team
    storage: Any = np.float32

    def solve(self, source: Source | None = None) -> DirectionSolution:
        lattice = self.stencil.lattice
        # Any direction serves, so long as its load is exact. It needs no more digits than the preconditioner.
        search, load = lattice.zeros(self.medium.precision), lattice.zeros()
        lattice.box(search)[...] = lattice.positions(len(lattice.grid) - 1 - self.direction)
        first = self.stencil.apply(search, load, self.team)
        search[:] = 0
        if self.medium.symmetric:
            found = self._conjugate_gradients(load, search, first, source)
        else:
            found = self._minimal_residuals(load, search, first)
        if found.minimum.energy > ERROR_FLOOR * first:
            return found
        if not self.medium.porous:
            cause = "the cell conducts so much worse than its best phase that rounding hides the result"
            raise UnsolvedCell(cause, "Write 0 for a phase that hardly conducts")
        return replace(found, minimum=found.minimum._replace(energy=0.0, excess=0.0))

    def _conjugate_gradients(
        self, load: Floats, search: Floats, first: float, source: Source | None
    ) -> DirectionSolution:
        stencil, lattice, medium, team = self.stencil, self.stencil.lattice, self.medium, self.team
        image = lattice.zeros()
        corrector: Any = lattice.zeros(self.storage) if self.storage else np.empty(0, np.float32)
        if source:
            lattice.box(search)[...] = exchanged(lattice.box(source[0]), source[2])
        preconditioner = Preconditioner(stencil, medium, image, team)
        system = System(partial(stencil.apply, team=team), preconditioner, medium.floor, medium.porous)
        vectors = corrector, load, search, image
        found = minimize(
            system, vectors, first, self.allowed, self.limit, team, source[1] if source else None
        )
        if not found.has_converged:
            raise not_converged(found.iterations, found.excess / found.energy)
        return DirectionSolution(corrector, load, found)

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
        return DirectionSolution(
            corrector, -residual, Minimum(reached, excess, int(iterations), has_converged=True)
        )
