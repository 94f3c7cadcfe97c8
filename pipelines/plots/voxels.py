"""A cell's voxels as a solid, with what barely conducts or carries load left out."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage

from pipelines.plots.solids import EYE, Sight, Solid, look
from pipelines.plots.views import drawn_sizes
from schemas.arrays import Floats
from schemas.meshes.box_mesh import box_mesh

PIXELS = 520
# A material below this share of the best is left out, as the air in a lattice is.
FAINT = 0.05
# The surface lies where a voxel has this share of the material beside it. A voxel that is half full
# conducts less than half as well.
SURFACE = 0.4
# In voxels. It rounds a scan's staircase, and keeps a wall of one voxel.
SMOOTHING = 0.6
# Colours come from this many voxels under the surface, since those that it cuts hold a mean with the void.
UNDER = 0.8
# A cell that is fuller than this hides its inside.
FULL = 0.6


@dataclass(frozen=True)
class VoxelSight:
    """`shares` of solid and the `material` of that solid are arrays with y1 last, as `indices` (3, n) of the
    points in `sight` are. It `hides` some material that is no void."""

    sight: Sight
    indices: Floats
    shares: Floats
    material: Floats
    hides: bool
    is_cut: bool

    @staticmethod
    def of(material: Floats, lengths: Floats) -> "VoxelSight":
        is_faint = material <= FAINT * material.max()
        is_border = ndimage.maximum_filter(is_faint, 3, mode="nearest")
        full = np.where(is_border, ndimage.maximum_filter(material, 3, mode="nearest"), material)
        shares = np.divide(material, full, out=np.zeros(material.shape, np.float32), where=~is_faint)
        smooth = ndimage.gaussian_filter(shares, SMOOTHING, mode="nearest")
        sides = drawn_sizes(np.zeros(3), lengths)
        voxel = sides / material.shape[::-1]

        def indices(points: Floats) -> Floats:
            return (points / voxel - 0.5).T[::-1]

        def level(points: Floats) -> Floats:
            return SURFACE - ndimage.map_coordinates(smooth, indices(points), order=1, mode="nearest")

        box, is_cut = box_mesh(np.zeros(3), sides, [1, 1, 1], element="simplex"), bool(shares.mean() > FULL)
        solid = Solid(box, level, max(voxel.min(), 1 / PIXELS), pore=1.5)
        sight = look(solid, EYE, PIXELS, sides / 2 if is_cut else None)
        places = indices(sight.points - UNDER * voxel * sight.normals)
        return VoxelSight(sight, places, shares, full, bool(material[is_faint].any()), is_cut)

    def sample(self, values: Floats, measure: Callable[[Floats], Floats] = np.asarray) -> Floats:
        """At the points seen, from the voxels around each. The fullest count most, since an empty one has
        no flux or stress to show."""
        first = np.floor(self.indices).astype(int)
        corners = first[:, None] + np.array([*product((0, 1), repeat=3)]).T[:, :, None]
        weights = (1 - np.abs(corners - self.indices[:, None])).prod(axis=0) + 1e-9
        voxels = tuple(corners.clip(0, np.reshape(self.shares.shape, (3, 1, 1)) - 1))
        weights *= self.shares[voxels] ** 4
        with np.errstate(invalid="ignore"):
            return np.where(weights > 0, weights * measure(values[voxels]), 0).sum(axis=0) / weights.sum(
                axis=0
            )
