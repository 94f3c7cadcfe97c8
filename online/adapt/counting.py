"""The size of a Lagrange space, without making it."""

from math import comb

from online.adapt.simplices import all_edges, distinct
from online.model.topology import find_pairs
from schemas.meshes import Mesh


def count_unknowns(mesh: Mesh, degree: int) -> int:
    """Each vertex, edge, face and tetrahedron of dimension k holds C(degree − 1, k) nodes of its own."""
    counts = [len(mesh.vertices)]
    if degree > 1:
        counts.append(len(distinct(all_edges(mesh.elements))))
    if degree > 2:
        if mesh.dimension == 3:
            counts.append(mesh.elements.size - find_pairs(mesh).shape[1])
        counts.append(len(mesh.elements))
    return sum(count * comb(degree - 1, k) for k, count in enumerate(counts))
