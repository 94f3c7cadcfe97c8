"""Triangles as CAD programs save them, turned so that all face outwards, and the holes among them."""

import numpy as np

from schemas.arrays import Bools, Floats, Ints, find_components
from schemas.shapes.rays import cast_rays

# Corners are one if they agree to this many bits of the surface's size.
BITS = 20
# Rays along each side that tell a cavity from a body, and the share of a cavity's wall that bodies must hold.
CAVITY_RAYS, ENCLOSED = 128, 0.999


def weld(triangles: Floats) -> tuple[Floats, Ints]:
    """Vertices and faces, without the faces that have no area or that repeat another by mistake."""
    corners = triangles.reshape(-1, 3)
    steps = np.rint((corners - corners.min(axis=0)) / np.ptp(corners, axis=0).max() * 2**BITS).astype(
        np.int64
    )
    _, first, faces = np.unique(steps @ 2 ** ((BITS + 1) * np.arange(3)), True, True)
    faces = faces.reshape(-1, 3)
    faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
    # Bodies that touch also share faces, but leave an even number of them at each edge.
    edges, _ = _edges(faces)
    suspects = np.flatnonzero((np.bincount(edges)[edges] % 2).reshape(-1, 3).all(axis=1))
    _, originals = np.unique(np.sort(faces[suspects], axis=1), axis=0, return_index=True)
    return corners[first], np.delete(faces, np.delete(suspects, originals), axis=0)


def orient(vertices: Floats, faces: Ints) -> Ints:
    """Faces follow most of their shell, and a shell faces inwards only if it is a cavity in the others."""
    shells, is_turned = _shells(faces)
    areas = np.linalg.norm(area_vectors(vertices[faces]), axis=1)
    is_turned ^= (np.bincount(shells, areas * (is_turned - 0.5)) > 0)[shells]
    faces = _turned(faces, is_turned)
    volumes = np.bincount(shells, (area_vectors(vertices[faces]) * vertices[faces[:, 0]]).sum(axis=1) / 3)
    if volumes.sum() < 0:
        faces, volumes = faces[:, ::-1], -volumes
    is_inward = ((volumes < 0) & _are_closed(faces, shells))[shells]
    if not is_inward.any():
        return faces
    bodies, inward = (cast_rays(vertices[faces[each]], 0, CAVITY_RAYS) for each in (~is_inward, is_inward))
    owners, held = shells[is_inward][inward.triangles], bodies.inside(inward.rays, inward.depths)
    is_body = np.bincount(owners, held - ENCLOSED, len(volumes)) < 0
    return _turned(faces, is_body[shells])


def rims(vertices: Floats, faces: Ints) -> tuple[Floats, Floats]:
    """A point (k, 3) on each loop of edges that have a face on one side only, and the area that it spans.

    A loop of no area is a seam, where the corners of some faces lie on the edges of others.
    """
    edges, directions = _edges(faces)
    surplus, first = np.bincount(edges, directions), np.unique(edges, return_index=True)[1]
    loose = first[surplus != 0]
    starts, ends = faces.ravel()[loose], np.roll(faces, -1, axis=1).ravel()[loose]
    _, members, loops = np.unique(find_components(starts, ends, len(vertices))[starts], True, True)
    spans = np.cross(vertices[starts], vertices[ends]) * (surplus[edges] * directions)[loose, None] / 2
    areas = np.linalg.norm([np.bincount(loops, each) for each in spans.T], axis=0)
    return vertices[starts[members]], areas


def area_vectors(triangles: Floats) -> Floats:
    return np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]) / 2


def _edges(faces: Ints) -> tuple[Ints, Ints]:
    """For the three sides of each face in turn: the number of its edge, and its direction as ±1."""
    starts, ends = faces.ravel(), np.roll(faces, -1, axis=1).ravel()
    keys = np.minimum(starts, ends) * (faces.max(initial=0) + 1) + np.maximum(starts, ends)
    return np.unique(keys, return_inverse=True)[1], np.sign(ends - starts)


def _shells(faces: Ints) -> tuple[Ints, Bools]:
    """The faces that edges between just two of them join, and those to turn so that each shell agrees."""
    count, (edges, directions) = len(faces), _edges(faces)
    sides = np.flatnonzero(np.bincount(edges)[edges] == 2)
    one, other = sides[np.argsort(edges[sides])].reshape(-1, 2).T
    # Node f is the front of face f, and node count + f its back.
    crossed = count * (directions[one] == directions[other])
    first = np.concatenate([one // 3, one // 3 + count])
    second = np.concatenate([other // 3 + crossed, other // 3 + count - crossed])
    front, back = find_components(first, second, 2 * count).reshape(2, count)
    return np.minimum(front, back), front > back


def _are_closed(faces: Ints, shells: Ints) -> Bools:
    edges, directions = _edges(faces)
    pairs, members = np.unique(np.repeat(shells, 3) * len(edges) + edges, return_inverse=True)
    return np.bincount(pairs // len(edges), np.bincount(members, directions) != 0) == 0


def _turned(faces: Ints, chosen: Bools) -> Ints:
    return np.where(chosen[:, None], faces[:, ::-1], faces)
