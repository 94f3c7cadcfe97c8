"""The stiffness matrix of a medium of voxels, without storing it.

A displacement or a load is flat, with one vector of the lattice for each component in turn.
"""

from collections import defaultdict
from dataclasses import replace
from itertools import product

import numpy as np

from offline.cells.elasticity import sweep
from offline.cells.elasticity.element import Element
from offline.cells.elasticity.medium import ROWS_AT_ONCE, ElasticMedium, energy_form
from offline.cells.elasticity.severed import SeveredVoxels
from offline.cells.voxels.lattice import CHUNK, VoxelLattice
from offline.cells.voxels.team import Team
from schemas.arrays import Floats, Ints
from schemas.physics import solids, voigt

# Moduli that differ by less than this share in every material are the same, and are looked up once.
SAME_MODULUS = 1e-14
# A solid whose moduli are equal only where those of all isotropic solids are.
GENERIC_SOLID = np.array([[1.0, 0.2718, 0.0]])

#: By the force's row: the modulus's row, the monomial's row and the factor of each term.
Terms = dict[int, dict[tuple[int, int], float]]


class ElasticOperator:
    """`clamped` (k + 1, k + 1) is the energy of the whole cell, as a form in v, if nothing relaxes.

    If it `severs`, voxels that meet only at an edge or a corner of a void carry no load there.
    """

    def __init__(self, medium: ElasticMedium, element: Element, boundary: str, *, severs: bool) -> None:
        self.medium, self.element, d = medium, element, medium.dimension
        ends = {"periodic": "periodic", "dirichlet": "fixed", "mixed": "insulated"}[boundary]
        lattice = VoxelLattice(medium.labels.shape, (ends,) * d, centred=False)  # type: ignore[arg-type]
        self.severed = SeveredVoxels(lattice, medium, element, severs=severs)
        self.lattice = replace(lattice, jump_count=self.severed.count)
        # Points on the upper faces start no voxel, so they get the void's label.
        self.labels = np.zeros(lattice.chunks * CHUNK, np.uint32)
        self.rows = np.flatnonzero(medium.is_solid)
        renumbered = (np.cumsum(medium.is_solid) * medium.is_solid).astype(np.uint32)
        for target, labels in zip(lattice.box(self.labels), medium.labels, strict=False):
            target[(slice(-1),) * (d - 1)] = renumbered[labels]
        self._products = np.zeros(lattice.chunks)
        self._tabulate()
        self._terms = _packed(self._elastic_terms())

    def zeros(self, dtype: type = np.float64) -> Floats:
        return np.zeros(self.medium.dimension * self.lattice.length, dtype)

    def components(self, vector: Floats) -> Floats:
        return vector.reshape(self.medium.dimension, -1)

    def _tabulate(self) -> None:
        """Find `table` (columns, labels) of distinct moduli, and for each mode the column of each entry."""
        medium, k = self.medium, self.medium.size
        if medium.is_isotropic:
            sample = solids.reduced(GENERIC_SOLID, medium.dimension, medium.plane)[0]
        elif len(self.rows) <= ROWS_AT_ONCE:
            sample = energy_form(medium.layers(self.rows))[:, :k, :k]
        else:
            sample = np.cov(np.random.default_rng(0).random((k, 2 * k)))[None]
        chosen, self._columns = _distinct(self._moduli(sample))
        self.table, self.clamped = np.zeros((len(chosen), len(self.rows) + 1)), np.zeros((k + 1, k + 1))
        #: For each label: the trace of its stiffness, as a share of the reference's.
        self.strengths, done = np.zeros(len(self.rows) + 1), 1
        for rows in medium.chunks():
            forms, part = energy_form(medium.layers(rows)), slice(done, done + len(rows))
            self.table[:, part] = self._moduli(forms[:, :k, :k])[chosen]
            self.strengths[part] = np.einsum("nii->n", forms[:, :k, :k]) / np.trace(medium.reference)
            self.clamped += np.tensordot(medium.counts[rows], forms, 1)
            done += len(rows)

    def _moduli(self, stiffness: Floats) -> Floats:
        """(entries, n): the upper triangle of each mode's matrix, for `stiffness` (n, k, k)."""
        matrices = self.element.moduli(np.ascontiguousarray(np.moveaxis(stiffness, 0, -1)))
        return np.concatenate([each[np.triu_indices(len(each))] for each in matrices])

    def _entries(self, operator: Floats) -> list[tuple[int, float]]:
        """The rows of the buffer that a row of a mode's operator combines, and their factors."""
        pairs = [
            (*divmod(int(at), 2**self.medium.dimension), operator[at]) for at in np.flatnonzero(operator)
        ]
        # The buffer holds sums over eight corners, not means.
        return [(8 * own + bits, factor * 2.0 ** (bits.bit_count() - 3)) for own, bits, factor in pairs]

    def _elastic_terms(self) -> Terms:
        terms: Terms = defaultdict(lambda: defaultdict(float))
        columns = iter(self._columns)
        for mode in self.element.modes:
            rows = [self._entries(each) for each in mode.operator]
            for i, j in zip(*np.triu_indices(len(rows)), strict=True):
                if (column := next(columns)) < 0:
                    continue
                for left, right in sorted({(i, j), (j, i)}):
                    for (force, a), (monomial, b) in product(rows[left], rows[right]):
                        terms[force][column, monomial] += mode.weight * a * b
        return terms

    def apply(self, values: Floats, load: Floats, team: Team) -> float:
        """Set `load` to the matrix times `values`, and return their energy."""
        self._sweep(self.table, self._terms, values, load, team)
        energy = float(self._products.sum()) + self.severed.add_jumps(self.lattice, values, load)
        for each in self.components(load):
            self.lattice.fold_images(each)
        return energy

    def load(self, state: Floats, zeros: Floats, team: Team) -> Floats:
        """The load if every voxel has the `state` v. `zeros` is a displacement of zeros."""
        k, load = self.medium.size, self.zeros()
        stresses, places = np.zeros((k, len(self.rows) + 1)), np.transpose(np.triu_indices(k))
        for (i, j), column in zip(places, self._columns, strict=False):
            for row, other in sorted({(i, j), (j, i)}) if column >= 0 else ():
                stresses[row] += self.table[column] * state[other]
        if state[k]:
            thermal = [energy_form(self.medium.layers(rows))[:, :k, k] for rows in self.medium.chunks()]
            stresses[:, 1:] += state[k] * np.concatenate(thermal).T
        terms: Terms = defaultdict(dict)
        for column, operator in enumerate(self.element.modes[0].operator):
            for force, factor in self._entries(operator):
                terms[force][column, sweep.ONES] = factor
        self._sweep(stresses, _packed(terms), zeros, load, team)
        self.severed.load_jumps(self.lattice, stresses[:, self.labels[self.severed.starts]], load)
        for each in self.components(load):
            self.lattice.fold_images(each)
        return load

    def total_stress(self, load: Floats) -> Floats:
        """(k,): the sum over the voxels of the stress that causes `load`."""
        moments = np.array([self.lattice.moments(each) for each in self.components(load)])
        return voigt.to_mandel(moments * self.medium.spacing)

    def _sweep(
        self, table: Floats, terms: tuple[Ints, Floats], values: Floats, load: Floats, team: Team
    ) -> None:
        strides = (*self.lattice.strides[-2::-1], 0)[:2]
        vectors = self.components(values), self.components(load), self._products

        def work(first: int, last: int) -> None:
            buffer = _aligned_zeros((sweep.MODULI + len(table)) * sweep.ROW)
            buffer[sweep.ONES * sweep.ROW :][:CHUNK] = 1
            sweep.sweep(self.labels, table, terms, strides, (*vectors, buffer), first, last)

        team(work, self.lattice.chunks)


def _aligned_zeros(count: int) -> Floats:
    """They begin with a line of the cache, so that no vector load straddles two."""
    zeros = np.zeros(count + 8)
    return zeros[-zeros.ctypes.data // 8 % 8 :][:count]


def _distinct(moduli: Floats) -> tuple[Ints, Ints]:
    """The distinct rows of `moduli` that are not 0, and for each row its place among those, or −1."""
    chosen: list[int] = []
    columns = np.full(len(moduli), -1)
    for row in np.flatnonzero(moduli.any(axis=1)):
        is_same = (np.abs(moduli[chosen] - moduli[row]) <= SAME_MODULUS * np.abs(moduli[row])).all(axis=1)
        columns[row] = is_same.argmax() if is_same.any() else len(chosen)
        if not is_same.any():
            chosen.append(row)
    return np.array(chosen, dtype=np.int64), columns


def _packed(terms: Terms) -> tuple[Ints, Floats]:
    """As the kernel takes them: in groups, with places in its buffer."""
    rows, factors = [], []
    for force, own in sorted(terms.items()):
        listed = [(sweep.MODULI + column, monomial, factor) for (column, monomial), factor in own.items()]
        listed += [(sweep.ONES, sweep.ONES, 0.0)] * (-len(listed) % sweep.GROUP)
        for start in range(0, len(listed), sweep.GROUP):
            moduli, monomials, group = zip(*listed[start : start + sweep.GROUP], strict=True)
            rows.append([sweep.FORCES + force, start, *moduli, *monomials])
            factors.append(group)
    return np.array(rows, dtype=np.int64) * sweep.ROW, np.array(factors, dtype=float)
