"""One flow through a cell. The unknowns are the forces with which the walls hold the fluid back.

With the Green's function G, the source s on the open faces and the drags D, the forces f minimise the
dissipation (s − f)·G(s − f) + f·f/D, among those that balance the source. Its least value is the flow rate.
"""

from typing import NamedTuple

import numpy as np

from offline.cells import krylov
from offline.cells.solver import ERROR_FLOOR, not_converged
from offline.cells.stokes.green import Green
from offline.cells.stokes.walls import Walls
from offline.cells.voxels.lattice import Ends
from offline.cells.voxels.team import Team
from schemas.arrays import Floats

# The error is judged by the gain of the last iterations: this share of all, or at least so many.
WINDOW_SHARE, LEAST_WINDOW = 0.25, 5
# Once its square has fallen this far below the first dissipation, the residual is all rounding.
EXHAUSTED = 1e-24
# About the diagonal of the Green's function.
OWN_VELOCITY = 0.25


class Flow(NamedTuple):
    """`rates` (d,) are the sums of the velocity along the array axes, with the `error` of the iteration.

    `forces` and their `residual` correct those sums to the second order.
    """

    rates: Floats
    forces: Floats
    residual: Floats
    error: float
    iterations: int


class WallForces:
    """The flows of a cell with these `ends`. After `solve`, `velocity` gives that of the last one."""

    def __init__(self, walls: Walls, ends: tuple[Ends, ...], team: Team) -> None:
        self.walls, self.ends, self.green = walls, ends, Green(walls.grid, ends, walls.sides, team)
        wet, places, compliances = walls.wet_voxels(), [], []
        for k, drag in enumerate(walls.drags):
            forced = np.zeros(self.green.values.shape[1:], dtype=bool)
            own = self._unpadded(k, walls.forced_faces(k, wet))
            forced[tuple(self.green.spans[k])] = own
            places.append(np.flatnonzero(forced) + k * forced.size)
            compliances.append(1 / (self._unpadded(k, drag) * self._shares(k))[own])
        self.places, self.compliances = np.concatenate(places), np.concatenate(compliances)
        stops = np.cumsum([0, *map(len, places)])
        #: The forces of each component that can have a mean velocity, and must therefore balance the source.
        self.balanced = {k: slice(*stops[k : k + 2]) for k, end in enumerate(ends) if end != "insulated"}
        self.weights = 1 / (self.compliances + OWN_VELOCITY)
        self.totals = {k: self.weights[part].sum(dtype=float) for k, part in self.balanced.items()}

    def _unpadded(self, component: int, values: np.ndarray) -> np.ndarray:
        """Without the faces in the ends along which the fluid slides."""
        is_cut = self.ends[component] == "insulated"
        return values[(slice(None),) * component + (slice(1, -1) if is_cut else slice(None),)]

    def _shares(self, component: int) -> np.ndarray:
        """The part of a voxel that each face stands for."""
        shares = np.ones(self.green.used(component).shape[component], dtype=np.float32)
        if self.ends[component] == "fixed":
            shares[[0, -1]] = 0.5
        return shares.reshape(-1, *[1] * (len(self.ends) - 1 - component))

    def _source(self, component: int) -> Floats:
        return self._unpadded(component, self.walls.is_open(component)) * self._shares(component)

    def velocity(self, component: int) -> Floats:
        """On the faces of the `walls`, and exactly 0 on the closed ones."""
        velocity = np.zeros(self.walls.drags[component].shape)
        self._unpadded(component, velocity)[...] = self.green.used(component)
        velocity[~self.walls.is_open(component)] = 0
        return velocity

    def turned(self, forces: Floats) -> Floats:
        """The `forces` of a cyclic cell, with each axis in the place of the next. It ends the `velocity`."""
        values = self.green.values
        values[...] = 0
        values.reshape(-1)[self.places] = forces
        places = (self.places[part] - k * values[0].size for k, part in self.balanced.items())
        return np.concatenate([np.moveaxis(values[k - 1], -1, 0).take(each) for k, each in enumerate(places)])

    def release(self) -> None:
        del self.green, self.places, self.compliances, self.weights

    def solve(self, drive: Floats, tolerance: float, limit: int) -> Flow:
        """Under the force `drive` (d,) on each unit of the fluid's volume."""
        forces = np.zeros(len(self.places))
        for k, part in self.balanced.items():
            forces[part] = self.weights[part] * (drive[k] * self._source(k).sum(dtype=float) / self.totals[k])
        residual = self._residual(drive, forces)
        first = self._rates() @ drive - forces @ residual
        energies: list[float] = []

        def excess(residual: Floats, energy: Floats) -> Floats:
            energies.append(float(energy))
            window = max(LEAST_WINDOW, int(WINDOW_SHARE * len(energies)))
            if residual @ residual <= EXHAUSTED * first:
                return np.zeros(())
            return np.array(energies[-1 - window] - energy if len(energies) > window else first)

        problem = (self._apply, self._precondition, forces, residual, np.array(first))
        iterations, error = krylov.conjugate_gradients(*problem, excess, tolerance, limit)
        if not 0 <= error <= tolerance:
            raise not_converged(
                int(iterations), float(error), remedy="Raise cell.max_iterations or cell.tolerance"
            )
        del problem, residual
        residual = self._residual(drive, forces)
        rates = self._rates()
        drift = abs(rates @ drive - forces @ residual - energies[-1]) + ERROR_FLOOR * first
        return Flow(rates, forces, residual, float(error + drift / abs(energies[-1])), int(iterations))

    def _residual(self, drive: Floats, forces: Floats) -> Floats:
        """It leaves the velocity in the Green's function, with the mean that suits the walls best."""
        values = self.green.values
        values[...] = 0
        for k in np.flatnonzero(drive).tolist():
            np.multiply(self._source(k), drive[k], out=self.green.used(k))
        values.reshape(-1)[self.places] -= forces
        self.green.apply()
        residual = values.take(self.places)
        residual -= self.compliances * forces
        for k, mean in self._remove_means(residual).items():
            self.green.used(k)[...] -= mean
        return residual

    def _remove_means(self, velocities: Floats) -> dict[int, float]:
        """A uniform velocity does no work on changes that keep the balance, and would only add rounding."""
        means = {
            k: self.weights[part] @ velocities[part] / self.totals[k] for k, part in self.balanced.items()
        }
        for k, part in self.balanced.items():
            velocities[part] -= means[k]
        return means

    def _rates(self) -> Floats:
        return np.array([(self.green.used(k) * self._source(k)).sum() for k in range(len(self.ends))])

    def _apply(self, forces: Floats) -> Floats:
        values = self.green.values.reshape(-1)
        values[:] = 0
        values[self.places] = forces
        self.green.apply()
        image = values.take(self.places)
        image += self.compliances * forces
        self._remove_means(image)
        return image

    def _precondition(self, residual: Floats) -> Floats:
        """The inverse of about the diagonal, among the changes that keep the balance."""
        smoothed = self.weights * residual
        for k, part in self.balanced.items():
            smoothed[part] -= smoothed[part].sum() / self.totals[k] * self.weights[part]
        return smoothed
