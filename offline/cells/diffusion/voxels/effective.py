"""The effective matrix of a voxel medium, and its fine-scale fields, under either stencil."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from offline.cells.diffusion.coefficients import diagonal
from offline.cells.diffusion.voxels.iteration import DirectionProblem
from offline.cells.diffusion.voxels.medium import UnitMedium
from offline.cells.diffusion.voxels.stencil import Stencil
from offline.cells.solver import LEAST_TOLERANCE, OBLIQUE_SLACK
from offline.cells.voxels.descent import Minimum
from offline.cells.voxels.kernels import dot
from offline.cells.voxels.lattice import VoxelLattice, ends_of
from offline.cells.voxels.percolation import open_directions
from offline.cells.voxels.symmetry import SOURCE_MARGIN, exchanges
from offline.cells.voxels.team import team_for
from schemas.arrays import Floats
from schemas.physics.whitening import obliqueness
from schemas.tensors import ratio

# A solve that only measures its distance from another may be off by this share of that distance.
GAP_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Effective:
    """The iteration left at most `excess` (d,) in the diagonal of `tensor`, which `paths` projects onto."""

    tensor: Floats
    excess: Floats
    iterations: int
    paths: Floats

    @property
    def error(self) -> Floats:
        """(1,): what the iteration left, in the worst direction."""
        return ratio(self.excess, np.diag(self.tensor)).max(keepdims=True) * obliqueness(self.tensor)


@dataclass(frozen=True, eq=False)
class VoxelProblem:
    medium: UnitMedium
    scheme: type[Stencil]
    boundary: str
    tolerance: float
    limit: int
    threads: int = 1

    def stencil(self, direction: int) -> Stencil:
        labels = self.medium.labels
        lattice = VoxelLattice(
            labels.shape, ends_of(self.boundary, labels.ndim, direction), self.scheme.centred
        )
        return self.scheme(lattice, labels, self.medium.palette)

    def paths(self) -> Floats:
        conducts = self.medium.palette.any(axis=1)
        if conducts.all():
            return np.eye(self.medium.labels.ndim)
        return open_directions(conducts[self.medium.labels], self.boundary, corners=self.scheme.joins_corners)

    def allowed(self, rival: float | None, growth: float, energy: float) -> float:
        gap = 0 if rival is None else min(abs(energy - rival), energy)
        return max(max(self.tolerance * energy, GAP_SHARE * gap) / growth, LEAST_TOLERANCE * energy)

    def effective(self, *, rival: Floats | None = None, directions: Sequence[int] | None = None) -> Effective:
        """A_ij = ∫ ∇u_i·a∇u_j, in all or the given `directions`. The mixed boundary gives only A_ii.

        With a `rival` matrix, only the distance from it is wanted, and the iteration stops early.
        """
        growth = 1.0 if rival is None else float(obliqueness(rival))
        while True:
            found = self._iterate(rival, directions, growth)
            # Only the result shows a weak direction that is oblique, and needs a closer solve.
            if (needed := float(obliqueness(found.tensor))) <= OBLIQUE_SLACK * growth:
                return found
            growth = needed

    def _iterate(self, rival: Floats | None, directions: Sequence[int] | None, growth: float) -> Effective:
        medium, d = self.medium, self.medium.labels.ndim
        paths, units, coupled = self.paths(), medium.units, self.boundary != "mixed"
        energies, excess, iterations = np.zeros((d, d)), np.zeros(d), 0
        wanted = [j for j in (range(d) if directions is None else directions) if paths[j, j]]
        strengths = diagonal(medium.palette, d).sum(axis=1)
        orders = exchanges(medium.labels, strengths, medium.spacing) if medium.symmetric else []
        solved: dict[int, tuple[Floats, Minimum]] = {}
        stencil = None
        with team_for(medium.labels.size, self.threads) as team:
            for j in wanted:
                stencil = stencil if coupled and stencil else self.stencil(j)
                sources = [(*solved[i], order) for i in solved for order in orders if order[j] == i]
                is_source = not sources and any(order[k] == j for k in wanted if k > j for order in orders)
                rival_energy = None if rival is None else rival[j, j] / units[j, j]
                allowed = partial(self.allowed, rival_energy, growth * SOURCE_MARGIN**is_source)
                storage = np.float32 if is_source or (coupled and j != wanted[-1]) else None
                problem = DirectionProblem(stencil, medium, j, allowed, self.limit, team, storage)
                found = problem.solve(*sources[:1])
                if coupled:
                    energies[:, j] = stencil.lattice.moments(found.load)
                    for i, (corrector, _) in solved.items() if medium.symmetric else ():
                        energies[i, j] += dot(corrector, found.load)
                        energies[j, i] = energies[i, j]
                if storage:
                    solved[j] = found.corrector, found.minimum
                energies[j, j], excess[j] = found.minimum.energy, found.minimum.excess
                iterations = max(iterations, found.minimum.iterations)
                del found
        carrying = np.diag(energies) > 0
        paths = paths * np.outer(carrying, carrying)
        # Adding zero turns −0.0 into 0.0.
        return Effective(paths @ energies @ paths * units + 0.0, excess * np.diag(units), iterations, paths)

    def fields(self, gradient: Floats, spacing: Floats) -> tuple[Floats, Floats]:
        """The field (*grid) and flux (*grid, d) at the centres of voxels whose true sides are `spacing`."""
        medium, d = self.medium, self.medium.labels.ndim
        field, flux = np.zeros(medium.labels.shape), np.zeros((*medium.labels.shape, d))
        allowed = partial(self.allowed, None, 1.0)
        with team_for(medium.labels.size, self.threads) as team:
            for j in np.flatnonzero(gradient).tolist():
                stencil = self.stencil(j)
                problem = DirectionProblem(stencil, medium, j, allowed, self.limit, team, np.float64)
                values = problem.solve().corrector
                stencil.lattice.box(values)[...] += stencil.lattice.positions(d - 1 - j)
                own_field, own_flux = stencil.at_centres(values)
                field += gradient[j] * spacing[j] * own_field
                flux += gradient[j] * medium.scale * medium.spacing[j] * medium.spacing * own_flux
        return field, flux
