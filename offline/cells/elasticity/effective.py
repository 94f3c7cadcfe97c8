"""The response of a medium of voxels, from one solve for each mean strain, and one for heating if needed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from offline.cells.elasticity import stresses
from offline.cells.elasticity.entries import mean_modulus
from offline.cells.elasticity.medium import ElasticMedium
from offline.cells.elasticity.operator import FormOperator, VoxelMesh
from offline.cells.elasticity.preconditioner import Preconditioner
from offline.cells.solver import ERROR_FLOOR, LEAST_TOLERANCE, OBLIQUE_SLACK, UnsolvedCell, not_converged
from offline.cells.voxels.descent import SINGLE_PRECISION_CONTRAST, Minimum, System, minimize
from offline.cells.voxels.kernels import dot
from offline.cells.voxels.lattice import VoxelLattice
from offline.cells.voxels.percolation import open_directions
from offline.cells.voxels.symmetry import SOURCE_MARGIN, Order, exchanged, exchanges
from offline.cells.voxels.team import Team, team_for
from schemas.arrays import Floats
from schemas.physics import voigt
from schemas.physics.elasticity import MECHANISM, Response, expansion_of
from schemas.tensors import ratio, symmetric_part

# Up to this many voxels memory is no concern, and the correctors are kept in double precision.
FEW_VOXELS = 40**3
# A solid with more than this ratio of bulk to shear modulus is nearly incompressible: ν is above 0.45.
INCOMPRESSIBLE = 10
# Unit strains that differ by less than this are the same.
SAME_STRAIN = 1e-10


class Effective(NamedTuple):
    """`error` is what the iteration left in the stiffness, relative and in the worst direction.

    `roughness` is the largest share of a field's energy that lies in the change of strain within voxels.
    """

    response: Response
    iterations: int
    error: float
    roughness: float


class _Fields(NamedTuple):
    """n solved fields: their mean `states` (n, k + 1), and their `energies` (n, n) with one another.

    Only those of one of the `groups` (n,) are coupled.
    """

    states: Floats
    correctors: list[Floats]
    energies: Floats
    groups: Floats
    minima: list[Minimum]


@dataclass(frozen=True, eq=False)
class ElasticProblem:
    operator: FormOperator
    tolerance: float
    limit: int
    threads: int = 1

    @property
    def mesh(self) -> VoxelMesh:
        return self.operator.mesh

    def effective(self, *, with_roughness: bool = False) -> Effective:
        medium, tolerance = self.mesh.medium, self.tolerance
        with team_for(medium.dimension * medium.labels.size, self.threads) as team:
            while True:
                fields = self._solve_all(tolerance, team)
                stiffness, error = self._stiffness(fields)
                # Only the result shows a weak direction that is oblique, and needs a closer solve.
                closer = max(tolerance * self.tolerance / max(error, self.tolerance), LEAST_TOLERANCE)
                if OBLIQUE_SLACK * closer >= tolerance:
                    break
                del fields
                tolerance = closer
            roughness = self._roughness(fields, stiffness, team) if with_roughness else 0.0
            iterations = max(each.iterations for each in fields.minima)
            return Effective(self._response(fields, stiffness, team), iterations, error, roughness)

    def fields(self, strain: Floats) -> tuple[Floats, Floats]:
        """The displacement (*grid, d), with the least side of a voxel as 1, and the stress (*grid, 6)."""
        medium, state, total = self.mesh.medium, np.append(strain, 0), self.mesh.zeros()
        groups = np.append([self._group(each) for each in np.eye(medium.size)], 0)
        with team_for(medium.dimension * medium.labels.size, self.threads) as team:
            for group in np.unique(groups[state != 0]):
                vectors = total, self.mesh.zeros(), self.mesh.zeros()
                self._solve(state * (groups == group), self._inverse(group, team), self.tolerance, vectors)
        self.mesh.add_strain(total, strain)
        displacement, stress = stresses.at_centres(self.mesh, total)
        return displacement, medium.scale * stress

    def _group(self, strain: Floats) -> int:
        """Under the mixed boundary each shear has faces of its own, and all normal strains have the same."""
        own = int(np.abs(strain).argmax())
        return own if self.mesh.boundary == "mixed" and own >= self.mesh.medium.dimension else 0

    def _lattices(self, group: int) -> list[VoxelLattice]:
        lattice, d = self.mesh.lattice, self.mesh.medium.dimension
        if self.mesh.boundary != "mixed":
            return [lattice] * d
        # Faces are mirrors that hold the normal component. Those of a shear hold the others instead.
        sheared = voigt.PAIRS[d][group] if group else ()
        held = [[(axis == own) != (axis in sheared) for axis in reversed(range(d))] for own in range(d)]
        return [
            replace(lattice, ends=tuple("fixed" if each else "insulated" for each in row)) for row in held
        ]

    def _strains(self) -> Iterator[Floats]:
        """A basis of the mean strains, without those that the solid's connected pieces show to be free."""
        medium, d = self.mesh.medium, self.mesh.medium.dimension
        paths = np.eye(d)
        if medium.counts[~medium.is_solid].any():
            corners = not self.mesh.severed.count
            paths = open_directions(medium.is_solid[medium.labels], self.mesh.boundary, corners=corners)
        if np.array_equal(paths, np.diag(is_open := np.diag(paths) > 0)):
            for strain, (i, j) in zip(np.eye(medium.size), voigt.PAIRS[d], strict=True):
                if is_open[i] and is_open[j]:
                    yield strain
            return
        spanning = np.linalg.eigh(paths)[1][:, d - round(np.trace(paths)) :] * medium.spacing[:, None]
        for first, second in combinations_with_replacement(np.linalg.qr(spanning)[0].T, 2):
            yield voigt.to_mandel(np.outer(first, second))

    def _solve_all(self, tolerance: float, team: Team) -> _Fields:
        """Each strain is made to do no work with the stresses of those before it, as by Gram and Schmidt.

        A weak direction, such as the shear of a honeycomb, then has a solve and a tolerance of its own.
        """
        operator, medium, k = self.operator, self.mesh.medium, self.mesh.medium.size
        loads = [(np.append(strain, 0), self._group(strain)) for strain in self._strains()]
        # Heating comes last. Where all solids expand alike, it takes no iteration.
        loads.append((np.eye(k + 1)[k], 0))
        states, groups = (np.array(each) for each in zip(*loads, strict=True))
        count, minima = len(states), list[Minimum]()
        fields = _Fields(states, [], np.zeros((count, count)), groups, minima)
        energies, totals, uncertainties = fields.energies, np.zeros((count, k)), np.zeros(count)
        storage = storage_of(medium, medium.labels.size)
        orders = exchanges(medium.labels, mean_modulus(medium.palette, medium.dimension), medium.spacing)
        load, search, inverse = self.mesh.zeros(), self.mesh.zeros(), None
        for j, (state, group) in enumerate(zip(states, groups, strict=True)):
            before = np.flatnonzero(groups[:j] == group)
            if len(stiff := before[np.diag(energies)[before] > uncertainties[before]]) and not state[k]:
                damped = energies[np.ix_(stiff, stiff)] + np.diag(uncertainties[stiff])
                shares = np.linalg.solve(damped, totals[stiff] @ state[:k])
                # A coupling that is slight, or only noise, is better left out: zeros then stay exact.
                state -= np.where(np.abs(shares) > 1e-3, shares, 0) @ states[stiff]
            if not (first := state @ operator.clamped @ state) > 0:
                # One zero stands for all, and takes no memory.
                fields.correctors.append(np.broadcast_to(0.0, load.shape))
                minima.append(Minimum(0.0, 0.0, 0, has_converged=True))
                continue
            if inverse is None or group != groups[j - 1]:
                del inverse
                inverse = self._inverse(group, team)
            search[:] = 0
            source = self._guess(state, fields, orders, search)
            margin = SOURCE_MARGIN if orders and source is None else 1
            vectors = self.mesh.zeros(storage), load, search
            found = self._solve(
                state, inverse, tolerance / margin, vectors, None if source is None else minima[source]
            )
            totals[j], energies[j, j] = self.mesh.total_stress(load), found.energy
            for i in before:
                energies[i, j] = states[i, :k] @ totals[j] + dot(fields.correctors[i], load)
                energies[j, i] = energies[i, j]
            # The mean stress is of first order in the field's error, unlike the energy.
            uncertainties[j] = np.sqrt(found.excess * first)
            fields.correctors.append(vectors[0])
            minima.append(found)
        return fields

    def _inverse(self, group: int, team: Team) -> Preconditioner:
        lattices, precision = self._lattices(group), _precision(self.mesh.medium)
        return Preconditioner(self.operator, lattices, self.mesh.zeros(), precision, team)

    def _guess(self, state: Floats, solved: _Fields, orders: list[Order], search: Floats) -> int | None:
        """Fill `search` from the `solved` fields, if an exchange of axes lets one of them complete `state`.

        Returns that one's number.
        """
        mesh, count = self.mesh, len(solved.correctors)
        own = np.flatnonzero(solved.groups[:count] == solved.groups[count])
        for i, order in product(range(count), orders):
            turned = voigt.to_mandel(voigt.from_mandel(solved.states[i, :-1])[np.ix_(order, order)])
            basis = np.array([np.append(turned, 0), *solved.states[own]])
            weights = np.linalg.lstsq(basis.T, state)[0]
            if np.abs(weights @ basis - state).max() < SAME_STRAIN:
                fields = mesh.components(solved.correctors[i])
                for target, axis in zip(mesh.components(search), order, strict=True):
                    mesh.lattice.box(target)[...] = exchanged(mesh.lattice.box(fields[axis]), order)
                search *= weights[0]
                for other, weight in zip(own, weights[1:], strict=True):
                    if abs(weight) > SAME_STRAIN:
                        search += weight * solved.correctors[other]
                return i
        return None

    def _solve(
        self,
        state: Floats,
        inverse: Preconditioner,
        tolerance: float,
        vectors: tuple[Floats, Floats, Floats],
        source: Minimum | None = None,
    ) -> Minimum:
        """Find the corrector for a mean `state`, and its load. `vectors` are those two and `search`."""
        operator, medium, team = self.operator, self.mesh.medium, inverse.team
        operator.load_of(state, vectors[1], team)
        system = System(
            partial(operator.apply, team=team),
            inverse,
            inverse.share * medium.floor,
            medium.porous,
            inverse.strengthen,
        )
        first, all_vectors = float(state @ operator.clamped @ state), (*vectors, inverse.workspace)
        found = minimize(
            system, all_vectors, first, lambda energy: tolerance * energy, self.limit, team, source
        )
        if not found.has_converged:
            raise not_converged(found.iterations, found.excess / found.energy, remedy=self._remedy())
        if found.energy <= ERROR_FLOOR * first and not (medium.porous or state[-1]):
            cause = "the cell is so much softer than its stiffest phase that rounding hides the result"
            raise UnsolvedCell(cause, "Write young = 0 for a phase that hardly carries load")
        return found

    def _remedy(self) -> str:
        medium, remedy = self.mesh.medium, "Raise cell.max_iterations or cell.tolerance"
        if medium.incompressibility > INCOMPRESSIBLE:
            return (
                f"A phase is nearly incompressible: its bulk modulus is {medium.incompressibility:.0f} times "
                f"its shear modulus, and the iterations grow with the root of that. {remedy}, or lower the "
                "phase's poisson"
            )
        if medium.porous:
            return f"Slender or loosely held pieces of solid need many iterations. {remedy}"
        return f"{remedy}, or write young = 0 for a phase that hardly carries load"

    def _stiffness(self, fields: _Fields) -> tuple[Floats, float]:
        """The stiffness (k, k), summed over the voxels, and the iteration's error in its worst direction."""
        medium, k, clamped = self.mesh.medium, self.mesh.medium.size, self.operator.clamped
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
        excess = [each.excess for each in fields.minima[:-1]]
        error = np.linalg.eigvalsh(whitening.T * excess @ whitening).max(initial=0)
        return stiffness * np.outer(is_stiff, is_stiff), float(error)

    def _roughness(self, fields: _Fields, stiffness: Floats, team: Team) -> float:
        values, load, found = self.mesh.zeros(), self.mesh.zeros(), 0.0
        for state, corrector, own in zip(
            fields.states, fields.correctors[:-1], np.diag(fields.energies), strict=False
        ):
            # A strain close to a mechanism has only the energy of the others.
            if state[:-1] @ stiffness @ state[:-1] > own / 2 > 0:
                values[:] = corrector
                found = max(found, self.operator.roughness(values, load, team) / own)
        return found

    def _response(self, fields: _Fields, stiffness: Floats, team: Team) -> Response:
        medium, k = self.mesh.medium, self.mesh.medium.size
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
        solved = self.mesh, fields.states, fields.correctors, team
        squares = stresses.squared_stresses(*solved) * (fields.groups[:, None] == fields.groups)
        form = symmetric_part((weights @ from_elastic).T @ squares @ (weights @ from_elastic))
        normal = np.zeros(k + 1)
        if medium.dimension == 2 and medium.plane == "strain":
            normal = (stresses.normal_stresses(*solved) * (fields.groups == 0)) @ weights @ from_strain
        unit, (volume, size) = medium.scale / medium.labels.size, medium.solid_means()
        form *= medium.scale**2 / volume
        return Response(unit * stiffness, unit * thermal, unit * normal, form, np.array(size))


def _precision(medium: ElasticMedium) -> type:
    contrast = medium.spacing.max() ** 2 / medium.floor * max(medium.incompressibility / INCOMPRESSIBLE, 1)
    return np.float32 if contrast <= SINGLE_PRECISION_CONTRAST else np.float64


def storage_of(medium: ElasticMedium, voxels: int) -> type:
    """The type in which correctors are kept."""
    return np.float64 if voxels <= FEW_VOXELS else _precision(medium)


def _left_inverse(strains: Floats) -> Floats:
    """(k, n): it turns works on the `strains` (n, k) into a stress. Zeros stay exact where they can."""
    used = strains.any(axis=0)
    found = np.zeros(strains.shape[::-1])
    found[used] = (
        np.linalg.inv(strains[:, used]) if used.sum() == len(strains) else np.linalg.pinv(strains[:, used])
    )
    return found
