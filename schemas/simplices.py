"""Quadrilaterals and hexahedra as simplices that fill the same space."""

import numpy as np

from schemas.grid import CORNERS, SIMPLICES
from schemas.mesh import Mesh

# A face counts as plane if a corner leaves the plane of the others by less than this part of a diagonal.
PLANE = 1e-12


def split_into_simplices(mesh: Mesh) -> Mesh:
    """Each element as the same number of consecutive simplices. Neighbours' pieces need not conform."""
    if mesh.is_simplicial:
        return mesh
    vertices, elements = mesh.vertices, mesh.elements
    if mesh.dimension == 2:
        # Only one diagonal lies inside a quadrilateral that is not convex.
        a, b, c = (vertices[elements[:, k]] - vertices[elements[:, 0]] for k in (1, 2, 3))
        turns = [np.sign(u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0]) for u, v in ((a, b), (b, c))]
        elements = np.where((turns[0] == turns[1])[:, None], elements, np.roll(elements, 1, axis=1))
        return Mesh(vertices, elements[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3))
    faces = elements[:, mesh.local_facets]
    a, b, c = (vertices[faces[..., k]] - vertices[faces[..., 0]] for k in (1, 2, 3))
    normals = np.cross(a, c)
    warp = np.abs(np.sum(normals * b, axis=-1))
    if (warp <= PLANE * np.linalg.norm(normals, axis=-1) * np.linalg.norm(b, axis=-1)).all():
        pieces = (SIMPLICES[3][:, :, None] == CORNERS[3]).all(axis=-1).argmax(axis=-1)
        return Mesh(vertices, elements[:, pieces].reshape(-1, 4))
    # Both neighbours cut a warped face at its middle, which leaves no gap between them.
    middles = len(vertices) + np.arange(6 * len(elements)).reshape(-1, 6, 1)
    centres = len(vertices) + middles.size + np.arange(len(elements)).reshape(-1, 1, 1)
    corners = np.broadcast_arrays(faces, np.roll(faces, 1, axis=2), middles, centres)
    added = [vertices[faces].mean(axis=2).reshape(-1, 3), mesh.barycentres]
    return Mesh(np.concatenate([vertices, *added]), np.stack(corners, axis=-1).reshape(-1, 4))
