"""The matrix of a quadratic form of the strain in a medium of voxels, without storing it.

A displacement or a load is flat, with one vector of the lattice for each component in turn.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations_with_replacement, product

import numpy as np

from offline.cells.elasticity import sweep
from offline.cells.elasticity.element import Element
from offline.cells.elasticity.medium import ROWS_AT_ONCE, ElasticMedium, Layer, energy_form
from offline.cells.elasticity.severed import SeveredVoxels
from offline.cells.voxels.lanes import WIDTH
from offline.cells.voxels.lattice import Ends, VoxelLattice
from offline.cells.voxels.team import Team
from schemas.arrays import Floats, Ints
from schemas.physics import voigt

# Moduli that differ by less than this share in every material are the same, and are looked up once.
SAME_MODULUS = 1e-14
# The ends of the nodes that any component may move.
ENDS: dict[str, Ends] = {"periodic": "periodic", "dirichlet": "fixed", "mixed": "insulated"}

#: By the force's row: the modulus's row, the monomial's row and the factor of each term.
Terms = dict[int, dict[tuple[int, int], float]]


class VoxelMesh:
    """`labels` has, at the point where a voxel starts, 1 + its place in the medium's `rows`, or 0 for a void.

    If it `severs`, voxels that meet only at an edge or a corner of a void share no node there.
    """

    def __init__(self, medium: ElasticMedium, element: Element, *, severs: bool) -> None:
        self.medium, self.element, self.boundary, d = medium, element, medium.boundary, medium.dimension
        lattice = VoxelLattice(medium.labels.shape, (ENDS[self.boundary],) * d, centred=False)
        self.severed = SeveredVoxels(lattice, medium, severs=severs)
        self.lattice = replace(lattice, jump_count=self.severed.count)
        self.labels, self.voxels = lattice.label_points(medium.labels, medium.is_solid, np.uint32)

    def zeros(self, dtype: type = np.float64) -> Floats:
        return np.zeros(self.medium.dimension * self.lattice.length, dtype)

    def components(self, vector: Floats) -> Floats:
        return vector.reshape(self.medium.dimension, -1)

    def add_strain(self, values: Floats, strain: Floats) -> None:
        """Add the displacement of a uniform `strain` (k,) to `values`."""
        gradient = voigt.from_mandel(strain) * self.medium.spacing
        for row, each in zip(gradient, self.components(values), strict=True):
            steps = [slope * self.lattice.positions(axis) for axis, slope in enumerate(row[::-1])]
            self.lattice.box(each)[...] += steps[0]
            self.lattice.box(each)[...] += sum(steps[1:])

    def total_stress(self, load: Floats) -> Floats:
        """(k,): the sum over the voxels of the stress that causes `load`."""
        moments = np.array([self.lattice.moments(each) for each in self.components(load)])
        return voigt.to_mandel(moments * self.medium.spacing)

    def load_of(self, stresses: Floats, load: Floats, team: Team) -> None:
        """Set `load` to that of `stresses` (k, labels), which are uniform in each voxel."""
        terms: Terms = defaultdict(dict)
        for column, operator in enumerate(self.element.modes[0].operator):
            for force, factor in self.rows_of(operator):
                terms[force][column, sweep.ONES] = factor
        # These terms use no displacement, so any vector serves.
        self.sweep(stresses, _packed(terms), load, load, team)
        self.severed.set_load(self.lattice, self.element, stresses[:, self.labels[self.severed.starts]], load)
        self.fold_images(load)

    def fold_images(self, load: Floats) -> None:
        for each in self.components(load):
            self.lattice.fold_images(each)

    def rows_of(self, operator: Floats) -> list[tuple[int, float]]:
        """The rows of the kernel's buffer that a row of a mode's operator combines, and their factors."""
        corners = 2**self.medium.dimension
        pairs = [(*divmod(int(at), corners), operator[at]) for at in np.flatnonzero(operator)]
        # The buffer holds sums over eight corners, not means.
        return [(8 * own + bits, factor * 2.0 ** (bits.bit_count() - 3)) for own, bits, factor in pairs]

    def sweep(
        self, table: Floats, terms: tuple[Ints, Floats], values: Floats, load: Floats, team: Team
    ) -> float:
        """Set `load`, as yet without jumps and unfolded, and return its product with `values`."""
        (along_y, along_z), products = (*self.lattice.strides[-2::-1], 0)[:2], np.zeros(self.lattice.chunks)
        vectors = self.components(values), self.components(load), products

        def work(first: int, last: int) -> None:
            buffer = _aligned_zeros((sweep.MODULI + len(table)) * sweep.ROW)
            buffer[sweep.ONES * sweep.ROW :][: sweep.BATCH] = 1
            starts = np.zeros(sweep.BATCH // WIDTH, np.int64)
            form = sweep.KernelData(self.labels, table, terms[0], terms[1], along_y, along_z, buffer, starts)
            sweep.sweep(form, vectors, first, last)

        team(work, self.lattice.chunks)
        return float(products.sum())


class FormOperator:
    """Of the energy, or of another `form` (n, k + 1, k + 1) in the voxels' state v.

    `table` (columns, labels) has its distinct moduli, and `thermal` (k, labels) the form's column for ΔT, or
    nothing if that is 0. `clamped` (k + 1, k + 1) is the form's sum over the cell, if nothing relaxes.
    """

    def __init__(self, mesh: VoxelMesh, form: Callable[[list[Layer]], Floats] = energy_form) -> None:
        self.mesh, self.form, medium, k = mesh, form, mesh.medium, mesh.medium.size
        chosen, self._columns = self._distinct_moduli()
        self.table, self.clamped = np.zeros((len(chosen), len(medium.rows) + 1)), np.zeros((k + 1, k + 1))
        self.thermal: Floats | None = None
        for labels, rows in medium.chunks():
            # The surface of a lattice has thousands of rows, which differ only by a factor.
            layers, shares = medium.shares_of_one_solid(rows) or (medium.layers(rows), np.ones(len(rows)))
            forms, moduli = self._moduli(layers)
            self.table[:, labels], forms = _triangles(moduli)[chosen] * shares, forms * shares[:, None, None]
            self.clamped += np.tensordot(medium.counts[rows], forms, 1)
            if forms[:, :k, k].any():
                self.thermal = np.zeros((k, len(medium.rows) + 1)) if self.thermal is None else self.thermal
                self.thermal[:, labels] = forms[:, :k, k].T
        self._terms = self._terms_from(0)
        self.severed_matrices = self.nodal_matrices(mesh.severed.rows) if mesh.severed.count else np.empty(0)

    def nodal_matrices(self, rows: Ints) -> Floats:
        """(n, d, 2^d, d, 2^d): the element matrices of these `rows` of the palette."""
        return self.mesh.element.nodal_matrices(self._moduli(self.mesh.medium.layers(rows))[1])

    def _moduli(self, layers: list[Layer]) -> tuple[Floats, list[Floats]]:
        """The forms (n, k + 1, k + 1) of n voxels, and the matrices of their modes."""
        forms, element = self.form(layers), self.mesh.element
        own = np.ascontiguousarray(np.moveaxis(forms[:, :-1, :-1], 0, -1))
        if self.form is energy_form:
            return forms, element.moduli(own)
        stiffness = np.ascontiguousarray(np.moveaxis(energy_form(layers)[:, :-1, :-1], 0, -1))
        return forms, element.restricted(own, stiffness)

    def _distinct_moduli(self) -> tuple[Ints, Ints]:
        """The distinct entries of `_triangles` other than 0, and the place of each among those, or −1."""
        medium = self.mesh.medium
        if not medium.is_isotropic and len(medium.rows) > ROWS_AT_ONCE:
            every = np.arange(sum(math.comb(len(each.components) + 1, 2) for each in self.mesh.element.modes))
            return every, every
        sample = medium.generic_layers() if medium.is_isotropic else medium.layers(medium.rows)
        moduli, chosen = _triangles(self._moduli(sample)[1]), np.empty(0, np.int64)
        columns = np.full(len(moduli), -1)
        for row in np.flatnonzero(moduli.any(axis=1)):
            is_same = (np.abs(moduli[chosen] - moduli[row]) <= SAME_MODULUS * np.abs(moduli[row])).all(axis=1)
            columns[row] = is_same.argmax() if is_same.any() else len(chosen)
            chosen = chosen if is_same.any() else np.append(chosen, row)
        return chosen, columns

    def _terms_from(self, first: int) -> tuple[Ints, Floats]:
        """Those of the modes from `first` on."""
        terms: Terms = defaultdict(lambda: defaultdict(float))
        columns = iter(self._columns)
        for index, mode in enumerate(self.mesh.element.modes):
            rows = [self.mesh.rows_of(each) for each in mode.operator]
            for i, j in combinations_with_replacement(range(len(rows)), 2):
                if (column := next(columns)) < 0 or index < first:
                    continue
                for left, right in sorted({(i, j), (j, i)}):
                    for (force, a), (monomial, b) in product(rows[left], rows[right]):
                        terms[force][column, monomial] += mode.weight * a * b
        return _packed(terms)

    def traces(self) -> Floats:
        """(labels,): the trace of each voxel's form in its mean strain."""
        rows, columns = np.triu_indices(self.mesh.medium.size)
        diagonal = self._columns[: len(rows)][rows == columns]
        return self.table[diagonal[diagonal >= 0]].sum(axis=0)

    def apply(self, values: Floats, load: Floats, team: Team) -> float:
        """Set `load` to the matrix times `values`, and return their energy."""
        mesh = self.mesh
        energy = mesh.sweep(self.table, self._terms, values, load, team)
        energy += mesh.severed.add_jumps(mesh.lattice, self.severed_matrices, values, load)
        mesh.fold_images(load)
        return energy

    def load_of(self, state: Floats, load: Floats, team: Team) -> None:
        """Set `load` to that of voxels that all have the `state` v."""
        k = self.mesh.medium.size
        stresses = np.zeros((k, self.table.shape[1])) if self.thermal is None else state[k] * self.thermal
        for (i, j), column in zip(combinations_with_replacement(range(k), 2), self._columns, strict=False):
            for row, other in sorted({(i, j), (j, i)}) if column >= 0 else ():
                stresses[row] += self.table[column] * state[other]
        self.mesh.load_of(stresses, load, team)

    def roughness(self, values: Floats, load: Floats, team: Team) -> float:
        """The part of the energy that lies in the change of strain within voxels. It overwrites `load`."""
        mesh, terms = self.mesh, self._terms_from(1)
        energy = mesh.sweep(self.table, terms, values, load, team)
        if mesh.severed.count:
            mean, *others = self._moduli(mesh.medium.layers(mesh.severed.rows))[1]
            matrices = mesh.element.nodal_matrices([0 * mean, *others])
            energy += mesh.severed.add_jumps(mesh.lattice, matrices, values, load)
        return energy


def _triangles(moduli: list[Floats]) -> Floats:
    """(entries, n): the upper triangle of each mode's matrix."""
    return np.concatenate([each[row, row:] for each in moduli for row in range(len(each))])


def _aligned_zeros(count: int) -> Floats:
    """They begin with a line of the cache, so that no vector load straddles two."""
    zeros = np.zeros(count + 8)
    return zeros[-zeros.ctypes.data // 8 % 8 :][:count]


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
