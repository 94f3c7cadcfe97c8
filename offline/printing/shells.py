"""The bodies and cavities of a closed surface, and the surface without its loose fragments."""

from dataclasses import dataclass

import numpy as np

from offline.printing.surface import TriangleSurface
from schemas.arrays import Bools, Floats

# A body below this share of the largest is a fragment.
FRAGMENT = 0.05
# A cavity of fewer grid cells is a piece of a crevice that the grid cut off.
CREVICE = 4
CHUNK = 2**18


@dataclass(frozen=True)
class Shells:
    """The `volume` and the `bodies` that are kept, the `fragments` that are not, and the volume and a
    point of each closed cavity."""

    volume: float
    bodies: int
    fragments: int
    fragment_volume: float
    cavities: Floats
    cavity_points: Floats


def clean(surface: TriangleSurface, cell_volume: float) -> tuple[TriangleSurface, Shells]:
    """Fragments are removed, and crevices are filled. `cell_volume` is that between eight nodes."""
    vertices, faces, shells = surface.vertices, surface.faces, surface.shells
    volumes, origin = np.zeros(shells.max() + 1), vertices[0]
    for start in range(0, len(faces), CHUNK):
        own = faces[start : start + CHUNK]
        a, b, c = (vertices[corner] - origin for corner in own.T)
        volumes += np.bincount(shells[own[:, 0]], np.einsum("ij,ij->i", a, np.cross(b, c)), len(volumes)) / 6
    members = np.empty(len(volumes), np.int64)
    members[shells] = np.arange(len(shells))
    is_body, is_cavity = volumes >= FRAGMENT * volumes.max(), volumes < -CREVICE * cell_volume
    is_fragment = (volumes > 0) & ~is_body
    is_loose = is_fragment.copy()
    if is_cavity.any():
        triangles = vertices[faces[is_fragment[shells][faces[:, 0]]]]
        is_loose[is_cavity] = _enclosed(vertices[members[is_cavity]], triangles)
    is_cavity &= ~is_loose
    is_kept = is_body | is_cavity
    return _restricted(surface, is_kept[shells]), Shells(
        volume=float(volumes[is_kept].sum()),
        bodies=int(is_body.sum()),
        fragments=int(is_fragment.sum()),
        fragment_volume=float(volumes[is_loose].sum()),
        cavities=-volumes[is_cavity],
        cavity_points=vertices[members[is_cavity]],
    )


def _enclosed(points: Floats, triangles: Floats) -> Bools:
    """Whether closed `triangles` (T, 3, 3) hold each point: a ray from it along x3 leaves them once more."""
    low, high = triangles.min(axis=1), triangles.max(axis=1)
    held = np.zeros(len(points), bool)
    # A vertex lies on a line of the grid, as the corners of the triangles do. The ray must not.
    for index, point in enumerate(points + 1e-4 * (high - low).max(initial=0) * np.array([0.618, 0.382, 0])):
        is_above = (low[:, :2] < point[:2]).all(axis=1) & (high > point).all(axis=1)
        corners = triangles[is_above] - point
        spans = np.cross(np.roll(corners, -1, axis=1), np.roll(corners, 1, axis=1))[..., 2]
        is_hit = np.abs(np.sign(spans).sum(axis=1)) == 3
        is_hit &= (np.abs(spans) * corners[..., 2]).sum(axis=1) > 0
        held[index] = np.sign(spans[is_hit, 0]).sum() > 0
    return held


def _restricted(surface: TriangleSurface, kept: Bools) -> TriangleSurface:
    if kept.all():
        return surface
    numbers = (np.cumsum(kept) - 1).astype(np.int32)
    faces = surface.faces[kept[surface.faces[:, 0]]]
    for start in range(0, len(faces), CHUNK):
        faces[start : start + CHUNK] = numbers[faces[start : start + CHUNK]]
    return TriangleSurface(surface.vertices[kept], faces, surface.shells[kept])
