"""A medium of elastic voxels, in units in which its largest modulus is about 1.

A voxel's state is v = (ε − α₀·ΔT, ΔT), in Mandel's notation, where α₀ is the expansion of the stiffest solid.
So where all solids expand alike, heating causes no stress to the last bit, and needs no solve.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from offline.cells.elasticity.entries import Laminates, as_laminates, is_solid, modulus
from offline.cells.voxels.symmetry import VoxelBox
from schemas.arrays import Floats, Ints
from schemas.physics import solids, voigt
from schemas.physics.elasticity import MISES, in_space
from schemas.tensors import symmetric_part

# Rows of the palette that are worked on at once. Each takes a few kilobytes meanwhile.
ROWS_AT_ONCE = 1024


class Layer(NamedTuple):
    """One solid in each of n voxels, of which it fills `share` (n,).

    Its elastic strain is `strain`·v, with `strain` (n, k, k + 1), or `uniform`·v before the layers relax.
    `across` (n, k + 1) gives its σ33 from its elastic strain and ΔT.
    """

    share: Floats
    stiffness: Floats
    across: Floats
    uniform: Floats
    strain: Floats

    @property
    def stress(self) -> Floats:
        """(n, 6, k + 1): its stress in space is this times v."""
        across = np.vecmat(self.across[:, :-1], self.strain)
        across[:, -1] += self.across[:, -1]
        return in_space((self.stiffness @ self.strain).mT, across).mT


class ElasticMedium:
    """`spacing` (d,) are the sides of a voxel along y1, y2, y3, and `counts` (P,) the voxels of each row.

    Every solid's stiffness lies between `floor` times the isotropic `reference` and about that itself.
    """

    def __init__(self, box: VoxelBox, plane: str) -> None:
        voxels, lengths, self.boundary = box
        self.labels, self.palette, self.plane = voxels.labels, voxels.palette, plane
        self.is_exact = voxels.exact
        d = self.dimension = self.labels.ndim
        sides = np.array(lengths) / self.labels.shape[::-1]
        self.spacing, self.size = sides / sides.min(), len(voigt.PAIRS[d])
        self.counts = np.zeros(len(self.palette), np.int64)
        for each in self.labels:
            np.add.at(self.counts, each, 1)
        self.is_solid = is_solid(self.palette, d) & (self.counts > 0)
        #: Those of the palette that are solid, and in use.
        self.rows = np.flatnonzero(self.is_solid)
        layers = as_laminates(self.palette, d)
        moduli = np.where(self.is_solid, modulus(layers.first), 0)
        self.scale = float(moduli.max()) or 1.0
        self.expansion = solids.reduced(layers.first[moduli.argmax()], d, plane)[1]
        if self.boundary == "mixed":
            # Heating has the faces of the normal strains, so it can leave no mean shear.
            self.expansion = self.expansion * voigt.identity(self.size)
        has_void = (layers.share < 1) & (modulus(layers.second) == 0)
        self.porous = bool(((has_void | ~self.is_solid) & (self.counts > 0)).any())
        self.is_isotropic = layers.first.shape[1] == solids.ISOTROPIC_WIDTH and not layers.relaxation.any()
        self._find_reference(layers)

    def chunks(self) -> Iterator[tuple[slice, Ints]]:
        """Parts of `rows`, each after its places in a table whose first column is the void's."""
        for start in range(0, len(self.rows), ROWS_AT_ONCE):
            yield slice(start + 1, start + 1 + ROWS_AT_ONCE), self.rows[start : start + ROWS_AT_ONCE]

    def generic_layers(self) -> list[Layer]:
        """An isotropic solid whose moduli are equal, or 0, only where those of all such solids are."""
        return [self._layer(np.array([[self.scale, 0.2718, 0.0]]), np.ones(1))]

    def shares_of_one_solid(self, rows: Ints) -> tuple[list[Layer], Floats] | None:
        """A whole voxel of it, and the shares (n,), if `rows` are all just that solid beside a void."""
        given = as_laminates(self.palette[rows], self.dimension)
        if given.relaxation.any() or given.second.any() or (given.first != given.first[0]).any():
            return None
        return [self._layer(given.first[:1], np.ones(1))], given.share

    def layers(self, rows: Ints) -> list[Layer]:
        given = as_laminates(self.palette[rows], self.dimension)
        first = self._layer(given.first, given.share)
        if not (given.relaxation.any() or given.second.any()):
            return [first]
        second = self._layer(given.second, 1 - given.share)
        if not given.relaxation.any():
            return [first, second]
        # The strain may jump by sym(a⊗n) between the layers, and the traction may not.
        tangents = np.eye(self.dimension)[:, :, None] * given.normals[:, None, None, :]
        jumps, f = voigt.to_mandel(tangents), given.share[:, None, None]
        acoustic = jumps @ ((1 - f) * first.stiffness + f * second.stiffness) @ jumps.mT
        acoustic[given.relaxation == 0] = np.eye(self.dimension)
        traction = jumps @ (first.stiffness @ first.uniform - second.stiffness @ second.uniform)
        jump = given.relaxation[:, None, None] * (jumps.mT @ np.linalg.solve(acoustic, traction))
        return [
            first._replace(strain=first.uniform - (1 - f) * jump),
            second._replace(strain=second.uniform + f * jump),
        ]

    def _layer(self, solid: Floats, share: Floats) -> Layer:
        stiffness, expansion, across = solids.reduced(solid, self.dimension, self.plane)
        share = share * (modulus(solid) > 0)
        across[:, -1] += np.vecdot(across[:, :-1], expansion)
        uniform = np.tile(np.eye(self.size, self.size + 1), (len(solid), 1, 1))
        uniform[:, :, -1] = (self.expansion - expansion) * (share > 0)[:, None]
        return Layer(share, stiffness / self.scale, across / self.scale, uniform, uniform)

    def _find_reference(self, layers: Laminates) -> None:
        """A laminate is no softer than its softer solid, so the solids alone count."""
        used = np.concatenate(
            [layers.first[self.is_solid], layers.second[self.is_solid & (layers.share < 1)]]
        )
        used = used[modulus(used) > 0]
        # Cut voxels repeat a few solids many times.
        used = used[(np.diff(used, axis=0, prepend=np.nan) != 0).any(axis=1)]
        unit = voigt.identity(self.size)
        volumetric = np.outer(unit, unit) / self.dimension
        parts = np.array([volumetric, np.eye(self.size) - volumetric])

        def stiffnesses() -> Iterator[Floats]:
            for start in range(0, len(used), ROWS_AT_ONCE):
                yield (
                    solids.reduced(used[start : start + ROWS_AT_ONCE], self.dimension, self.plane)[0]
                    / self.scale
                )

        means = [np.tensordot(each, parts, ([1, 2], [1, 2])) / [1, self.size - 1] for each in stiffnesses()]
        moduli = np.concatenate(means) if means else np.ones((1, 2))
        largest = moduli.max(axis=0)
        self.reference = np.tensordot(largest, parts, 1)
        #: The largest ratio of bulk to shear modulus in any solid.
        self.incompressibility = float((moduli[:, 0] / moduli[:, 1]).max()) * 2 / self.dimension
        self.floor = float((moduli / largest).min())
        if used.shape[1] > solids.ISOTROPIC_WIDTH:
            root = np.tensordot(largest**-0.5, parts, 1)
            least = (np.linalg.eigvalsh(root @ each @ root).min() for each in stiffnesses())
            self.floor = float(min(least, default=1))

    def solid_means(self) -> tuple[float, float]:
        """The solid's volume in voxels, and the root mean square of the size of its own expansion."""
        volume, squares = 0.0, 0.0
        for _, rows in self.chunks():
            given = as_laminates(self.palette[rows], self.dimension)
            for solid, share in ((given.first, given.share), (given.second, 1 - given.share)):
                amounts = self.counts[rows] * share * (modulus(solid) > 0)
                expansion = (
                    solid[:, 2:] if solid.shape[1] == solids.ISOTROPIC_WIDTH else solid[:, solids.EXPANSION]
                )
                volume, squares = (
                    volume + amounts.sum(),
                    squares + float(amounts @ (expansion**2).max(axis=1)),
                )
        return volume, math.sqrt(squares / volume)


def energy_form(layers: list[Layer]) -> Floats:
    """(n, k + 1, k + 1): twice the energy of a voxel is v·this·v, and its stress the first k rows times v."""
    parts = [each.share[:, None, None] * (each.uniform.mT @ each.stiffness @ each.strain) for each in layers]
    return symmetric_part(np.sum(parts, axis=0))


def mises_form(layers: list[Layer]) -> Floats:
    """(n, k + 1, k + 1): that of the squared von Mises stress, in the mean over a voxel."""
    # Through the deviator, since a nearly incompressible solid has a far larger pressure.
    deviators = [(each.share, MISES @ each.stress) for each in layers]
    return np.sum([share[:, None, None] / 1.5 * (each.mT @ each) for share, each in deviators], axis=0)


def mean_stress(layers: list[Layer]) -> Floats:
    """(n, 6, k + 1): the mean stress in space of a voxel is this times v."""
    return np.sum([each.share[:, None, None] * each.stress for each in layers], axis=0)
