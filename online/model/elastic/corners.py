"""Where the exact stress has no bound, so that a computed one grows as the mesh is refined."""

import math
from typing import TYPE_CHECKING

import numpy as np

from online.model.structure import LEAST_JUMP
from online.model.topology import find_pairs
from online.simplex.geometry import area_vectors, chunks, inward
from schemas.arrays import Bools, Ints
from schemas.meshes import Mesh
from schemas.tensors import frobenius

if TYPE_CHECKING:
    from online.model.elastic.layout import ElasticLayout

# Facets that meet at a smaller angle stand for a curve.
LEAST_KINK = math.radians(25)


def find_corners(layout: "ElasticLayout", wanted: Bools) -> dict[str, Ints]:
    """For each cause, in words, those of the `wanted` (V,) vertices at which the stress is singular."""
    surface, fixed, points = layout.surface, layout.fixed, layout.mesh.vertices
    vertices, first, second = _pairs_around(surface.facets, wanted)
    edges = surface.corners[second] - points[vertices, None]
    heights = np.matvec(edges, surface.normals[first])
    is_reentrant = (heights > math.sin(LEAST_KINK) * np.linalg.norm(edges, axis=2)).any(axis=1)
    is_level = np.vecdot(surface.normals[first], surface.normals[second]) > math.cos(LEAST_KINK)
    # A roller at a right angle is a plane of symmetry, and harmless.
    support_ends = is_level & (fixed[first] != fixed[second]).any(axis=1)
    support_ends |= fixed[first].all(axis=1) & ~fixed[second].any(axis=1)

    interfaces = _interfaces(layout, wanted)
    normals = area_vectors(points[interfaces])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    joints, first, second = _pairs_around(interfaces, wanted)
    is_kink = np.abs(np.vecdot(normals[first], normals[second])) < math.cos(LEAST_KINK)
    return {
        "a re-entrant corner": vertices[is_reentrant],
        "the edge of a support": vertices[support_ends],
        "a place where two materials meet the surface": np.intersect1d(joints, vertices),
        "a corner between two materials": joints[is_kink],
    }


def _pairs_around(facets: Ints, wanted: Bools) -> tuple[Ints, Ints, Ints]:
    """Each `wanted` vertex with each ordered pair of the `facets` that have it."""
    from scipy.sparse import coo_array

    rows, corners = np.nonzero(wanted[facets])
    vertices = facets[rows, corners]
    links = coo_array((np.ones(len(rows)), (np.arange(len(rows)), vertices)), shape=(len(rows), len(wanted)))
    first, second = (links @ links.T).nonzero()
    return vertices[first], rows[first], rows[second]


def _interfaces(layout: "ElasticLayout", wanted: Bools) -> Ints:
    """(F, d): the inner facets around the `wanted` vertices, across which the material jumps."""
    mesh, k = layout.mesh, layout.mesh.dimension + 1
    near = np.flatnonzero(wanted[mesh.elements].any(axis=1))
    rows, sides = np.divmod(find_pairs(Mesh(mesh.vertices, mesh.elements[near])), k)
    elements, middles = near[rows], inward((1 - np.eye(k)) / (k - 1))
    jumps = np.zeros(elements.shape[1], dtype=bool)
    for field in (layout.coefficient, *([layout.thermal_stress] if layout.temperature else [])):
        for part in chunks(len(jumps), 16):
            here, there = (
                field(middles[side, None] @ mesh.vertices[mesh.elements[each]], each).reshape(len(each), -1)
                for each, side in zip(elements[:, part], sides[:, part], strict=True)
            )
            jumps[part] |= frobenius(here - there, 1) > LEAST_JUMP * frobenius(here + there, 1) / 2
    return mesh.elements[elements[0, jumps]][np.arange(k) != sides[0, jumps, None]].reshape(-1, k - 1)
