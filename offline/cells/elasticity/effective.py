"""The response of a medium of voxels, from one solve for each mean strain, and one for heating if needed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from offline.cells.elasticity import stresses
from offline.cells.elasticity.operator import ElasticOperator
from offline.cells.elasticity.preconditioner import Preconditioner
from offline.cells.solver import ERROR_FLOOR, LEAST_TOLERANCE, OBLIQUE_SLACK, UnsolvedCell, not_converged
from offline.cells.voxels.descent import Minimum, System, minimize
from offline.cells.voxels.lattice import VoxelLattice
from offline.cells.voxels.percolation import open_directions
from offline.cells.voxels.team import Team, team_for
from schemas.arrays import Floats
from schemas.physics import voigt
from schemas.physics.elasticity import MECHANISM, Response, expansion_of
from schemas.tensors import ratio, symmetric_part

# Beyond this contrast single precision would cost iterations, and blur the strain in the stiffest solid.
SINGLE_PRECISION_CONTRAST = 1e4
# Up to this many voxels memory is no concern, and the correctors are kept in double precision.
FEW_VOXELS = 40**3
# A solid with more than this ratio of bulk to shear modulus is nearly incompressible: ν is above 0.45.
INCOMPRESSIBLE = 10


class Effective(NamedTuple):
    """`error` is what the iteration left in the stiffness, relative and in the worst direction.

    `roughness` is the share of the energy that lies in the change of strain within voxels, likewise.
    """

    response: Response
    iterations: int
    error: float
    roughness: float


class _Fields(NamedTuple):
    """n solved fields: their mean `states` (n, k + 1), and their `energies` (n, n) with one another.

    Each is at most `excess` (n,) above its least energy. Only those of one of the `groups` (n,) are coupled.
    """

    states: Floats
    correctors: list[Floats]
    energies: Floats
    excess: Floats
    groups: Floats
    iterations: int


@dataclass(frozen=True, eq=False)
class ElasticProblem:
    operator: ElasticOperator
    boundary: str
    tolerance: float
    limit: int
    threads: int = 1

    def effective(self) -> Effective:
        medium, tolerance = self.operator.medium, self.tolerance
        with team_for(medium.dimension * medium.labels.size, self.threads) as team:
            while True:
                fields = self._solve_all(tolerance, team)
                stiffness, whitening = self._stiffness(fields)
                error = _largest(whitening, np.diag(fields.excess))
                # Only the result shows a weak direction that is oblique, and needs a closer solve.
                closer = max(tolerance * self.tolerance / max(error, self.tolerance), LEAST_TOLERANCE)
                if OBLIQUE_SLACK * closer >= tolerance:
                    break
                del fields
                tolerance = closer
            integrals = stresses.integrate(self.operator, fields.states, fields.correctors, team)
        roughness = _largest(whitening, integrals.roughness * (fields.groups[:, None] == fields.groups))
        return Effective(self._response(fields, stiffness, integrals), fields.iterations, error, roughness)

    def fields(self, strain: Floats) -> tuple[Floats, Floats]:
        """The displacement (*grid, d), with the least side of a voxel as 1, and the stress (*grid, 6)."""
        operator, medium = self.operator, self.operator.medium
        state, total = np.append(strain, 0), operator.zeros()
        groups = np.append([self._group(each) for each in np.eye(medium.size)], 0)
        with team_for(medium.dimension * medium.labels.size, self.threads) as team:
            for group in np.unique(groups[state != 0]):
                total += self._solve(state * (groups == group), group, self.tolerance, team, np.float64)[0]
        displacement, stress = stresses.at_centres(operator, state, total)
        positions = (np.stack(np.indices(medium.labels.shape)[::-1], axis=-1) + 0.5) * medium.spacing
        return displacement + positions @ voigt.from_mandel(strain), medium.scale * stress

    def _group(self, strain: Floats) -> int:
        """Under the mixed boundary each shear has faces of its own, and all normal strains have the same."""
        own = int(np.abs(strain).argmax())
        return own if self.boundary == "mixed" and own >= self.operator.medium.dimension else 0

    def _lattices(self, group: int) -> list[VoxelLattice]:
        lattice, d = self.operator.lattice, self.operator.medium.dimension
        if self.boundary != "mixed":
            return [lattice] * d
        # Faces are mirrors that hold the normal component. Those of a shear hold the others instead.
        sheared = voigt.PAIRS[d][group] if group else ()
        held = [[(axis == own) != (axis in sheared) for axis in reversed(range(d))] for own in range(d)]
        return [
            replace(lattice, ends=tuple("fixed" if each else "insulated" for each in row)) for row in held
        ]

    def _strains(self) -> Iterator[Floats]:
        """A basis of the mean strains, without those that the solid's connected pieces show to be free."""
        medium, d = self.operator.medium, self.operator.medium.dimension
        paths = np.eye(d)
        if medium.counts[~medium.is_solid].any():
            corners = not self.operator.severed.count
            paths = open_directions(medium.is_solid[medium.labels], self.boundary, corners=corners)
        if np.array_equal(paths, np.diag(is_open := np.diag(paths) > 0)):
            for strain, (i, j) in zip(np.eye(medium.size), voigt.PAIRS[d], strict=True):
                # A piece that joins two faces of a mixed cell may be sheared by a third that it touches.
                if (is_open[i] and is_open[j]) or (self.boundary == "mixed" and (is_open[i] or is_open[j])):
                    yield strain
            return
        spanning = np.linalg.eigh(paths)[1][:, d - round(np.trace(paths)) :] * medium.spacing[:, None]
        for first, second in combinations_with_replacement(np.linalg.qr(spanning)[0].T, 2):
            yield voigt.to_mandel(np.outer(first, second))

    def _solve_all(self, tolerance: float, team: Team) -> _Fields:
        """Each strain is made to do no work with the stresses of those before it, as by Gram and Schmidt.

        A weak direction, such as the shear of a honeycomb, then has a solve and a tolerance of its own.
        """
        operator, medium, k = self.operator, self.operator.medium, self.operator.medium.size
        loads = [(np.append(strain, 0), self._group(strain)) for strain in self._strains()]
        # Heating comes last. Where all solids expand alike, it takes no iteration.
        loads.append((np.eye(k + 1)[k], 0))
        states, groups = (np.array(each) for each in zip(*loads, strict=True))
        count, iterations = len(states), 0
        energies, totals, (excess, doubts) = (
            np.zeros((count, count)),
            np.zeros((count, k)),
            np.zeros((2, count)),
        )
        is_small = medium.labels.size <= FEW_VOXELS
        storage = np.float64 if is_small else self._precision
        correctors: list[Floats] = []
        for j, (state, group) in enumerate(zip(states, groups, strict=True)):
            before = np.flatnonzero(groups[:j] == group)
            if len(stiff := before[np.diag(energies)[before] > doubts[before]]) and not state[k]:
                damped = energies[np.ix_(stiff, stiff)] + np.diag(doubts[stiff])
                shares = np.linalg.solve(damped, totals[stiff] @ state[:k])
                # A coupling that is slight, or only noise, is better left out: zeros then stay exact.
                state -= np.where(np.abs(shares) > 1e-3, shares, 0) @ states[stiff]
            corrector, load, found = self._solve(state, group, tolerance, team, storage)
            totals[j] = operator.total_stress(load)
            for i in before:
                energies[i, j] = states[i, :k] @ totals[j] + np.einsum("i,i", correctors[i], load)
                energies[j, i] = energies[i, j]
            energies[j, j], excess[j] = found.energy, found.excess
            # The mean stress is of first order in the field's error, unlike the energy.
            doubts[j] = np.sqrt(found.excess * (state @ operator.clamped @ state))
            correctors.append(corrector)
            iterations = max(iterations, found.iterations)
            del load
        return _Fields(states, correctors, energies, excess, groups, iterations)

    @property
    def _precision(self) -> type:
        medium = self.operator.medium
        contrast = (
            medium.spacing.max() ** 2 / medium.floor * max(medium.incompressibility / INCOMPRESSIBLE, 1)
        )
        return np.float32 if contrast <= SINGLE_PRECISION_CONTRAST else np.float64

    def _solve(
        self, state: Floats, group: int, tolerance: float, team: Team, storage: type
    ) -> tuple[Floats, Floats, Minimum]:
        """The corrector for a mean `state`, its load, and its energy."""
        operator, medium = self.operator, self.operator.medium
        corrector, search, image = operator.zeros(storage), operator.zeros(), operator.zeros()
        if not (first := float(state @ operator.clamped @ state)) > 0:
            # One zero stands for all, and takes no memory.
            return np.broadcast_to(0.0, search.shape), image, Minimum(0.0, 0.0, 0, has_converged=True)
        load = operator.load(state, search, team)
        inverse = Preconditioner(operator, self._lattices(group), image, self._precision, team)
        system = System(
            partial(operator.apply, team=team), inverse, inverse.share * medium.floor, medium.porous
        )
        vectors = corrector, load, search, image
        found = minimize(system, vectors, first, lambda energy: tolerance * energy, self.limit, team)
        if not found.has_converged:
            raise not_converged(found.iterations, found.excess / found.energy, remedy=self._remedy())
        if found.energy <= ERROR_FLOOR * first and not (medium.porous or state[-1]):
            cause = "the cell is so much softer than its stiffest phase that rounding hides the result"
            raise UnsolvedCell(cause, "Write young = 0 for a phase that hardly carries load")
        return corrector, load, found

    def _remedy(self) -> str:
        medium, remedy = self.operator.medium, "Raise cell.max_iterations or cell.tolerance"
        if medium.incompressibility > INCOMPRESSIBLE:
            return (
                f"A phase is nearly incompressible: its bulk modulus is {medium.incompressibility:.0f} times "
                f"its shear modulus, and the iterations grow with the root of that. {remedy}, or lower the "
                "phase's poisson"
            )
        if medium.porous:
            return f"Slender or loosely held pieces of solid need many iterations. {remedy}"
        return f"{remedy}, or write young = 0 for a phase that hardly carries load"

    def _stiffness(self, fields: _Fields) -> tuple[Floats, Floats]:
        """The summed stiffness (k, k), and the combinations of fields (n, r) that have unit energy in it."""
        medium, k, clamped = self.operator.medium, self.operator.medium.size, self.operator.clamped
        states, energies = fields.states[:-1], fields.energies[:-1, :-1]
        roots = np.sqrt(np.vecdot(states, states @ clamped).clip(min=0))
        inverses = ratio(np.ones(len(roots)), roots)
        sizes, vectors = np.linalg.eigh(energies * inverses * inverses[:, None])
        carries = sizes > (MECHANISM if medium.porous else 0)
        if not carries.all():
            factor = roots[:, None] * vectors[:, carries] * np.sqrt(sizes[carries])
            energies = factor @ factor.T
        back = _left_inverse(states[:, :k])
        stiffness = symmetric_part(back @ energies @ back.T)
        is_stiff = np.diag(stiffness) > MECHANISM * np.diag(clamped)[:k] * medium.porous
        whitening = inverses[:, None] * vectors[:, carries] / np.sqrt(sizes[carries])
        return stiffness * np.outer(is_stiff, is_stiff), np.pad(whitening, ((0, 1), (0, 0)))

    def _response(self, fields: _Fields, stiffness: Floats, integrals: stresses.Integrals) -> Response:
        medium, k = self.operator.medium, self.operator.medium.size
        back, is_stiff = _left_inverse(fields.states[:-1, :k]), np.diag(stiffness) > 0
        mismatch = -(back @ fields.energies[:-1, -1]) * is_stiff
        thermal = stiffness @ medium.expansion + mismatch
        # The weights of the fields for a mean strain and heating, first with the state v, then as wanted.
        weights = np.zeros((len(fields.states), k + 1))
        weights[:-1, :k], weights[-1, k] = back.T * is_stiff, 1
        from_strain, from_elastic = np.eye(k + 1), np.eye(k + 1)
        from_strain[:k, k] = -medium.expansion
        if mismatch.any():
            from_elastic[:k, k] = expansion_of(stiffness, thermal) - medium.expansion
        squares = integrals.squares * (fields.groups[:, None] == fields.groups)
        form = symmetric_part((weights @ from_elastic).T @ squares @ (weights @ from_elastic))
        normal = (integrals.stresses[2] * (fields.groups == 0)) @ weights @ from_strain * (k == 3)
        unit, volume = medium.scale / medium.labels.size, medium.solid_volume
        size = np.sqrt(np.array(integrals.expansion / volume))
        return Response(
            unit * stiffness, unit * thermal, unit * normal, medium.scale**2 / volume * form, size
        )


def _left_inverse(strains: Floats) -> Floats:
    """(k, n): it turns works on the `strains` (n, k) into a stress. Zeros stay exact where they can."""
    used = strains.any(axis=0)
    found = np.zeros(strains.shape[::-1])
    found[used] = (
        np.linalg.inv(strains[:, used]) if used.sum() == len(strains) else np.linalg.pinv(strains[:, used])
    )
    return found


def _largest(whitening: Floats, form: Floats) -> float:
    """The most that a `form` of the fields amounts to beside their energy."""
    return float(np.linalg.eigvalsh(whitening.T @ form @ whitening).max(initial=0))
