"""How the elements of a simplex mesh hang together: its surface and its connected pieces."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from online.simplex.geometry import area_vectors
from schemas.arrays import Bools, Floats, Ints, find_components
from schemas.meshes import Mesh


@dataclass(frozen=True, eq=False)
class MeshSurface:
    """The B boundary facets. Each lies in one of `elements`, opposite its vertex number `sides`.

    `facets` (B, d) are their vertices, `normals` (B, d) point outward, and `groups` gives the facets of each
    of the mesh's boundary names. `inner` counts the facets of each name that lie inside the mesh instead.
    Those inside that take a condition are listed too, as `is_inner`, each with one of its two elements.
    """

    elements: Ints
    sides: Ints
    facets: Ints
    corners: Floats
    normals: Floats
    areas: Floats
    groups: Mapping[str, Ints]
    inner: Mapping[str, int]
    is_inner: Bools

    def __len__(self) -> int:
        return len(self.elements)


def _words(mesh: Mesh) -> NDArray[np.uint64]:
    """A random word for each vertex. A facet's key is the sum of its words, which sorts faster than rows.

    With 10⁸ facets, the odds that two share a key by chance are below 10⁻³, and 10⁻⁵ on the surface.
    """
    return np.random.default_rng(0).integers(2**64, size=len(mesh.vertices), dtype=np.uint64)


def _sort_facets(mesh: Mesh) -> tuple[Ints, Bools]:
    """The places element · (d + 1) + side, with equal facets together, and whether each equals the next."""
    keys = _words(mesh)[mesh.elements]
    keys = np.subtract(np.einsum("ek->e", keys)[:, None], keys, out=keys).ravel()
    order = np.argsort(keys)
    keys = keys[order]
    return order, keys[1:] == keys[:-1]


def find_pairs(mesh: Mesh) -> Ints:
    """(2, F): the two places of each inner facet, as element · (d + 1) + the vertex opposite."""
    order, same = _sort_facets(mesh)
    return np.array([order[:-1][same], order[1:][same]])


def find_named(mesh: Mesh, pairs: Ints, name: str) -> Bools:
    """(F,): which of the inner facets `pairs` belong to the boundary `name`."""
    words, (elements, sides) = _words(mesh), np.divmod(pairs[0], mesh.dimension + 1)
    keys = words[mesh.elements].sum(axis=1)[elements] - words[mesh.elements[elements, sides]]
    return np.isin(keys, words[mesh.boundaries[name]].sum(axis=1))


def find_surface(mesh: Mesh, inside: Ints | None = None) -> MeshSurface:
    """`inside` adds inner facets after the outer ones, as places such as `find_pairs` gives."""
    order, same = _sort_facets(mesh)
    outer = np.sort(order[~(np.append(same, False) | np.append(False, same))])
    single = outer if inside is None else np.append(outer, inside)
    is_inner = np.arange(len(single)) >= len(outer)
    d = mesh.dimension
    elements, sides = np.divmod(single, d + 1)
    vertices = mesh.elements[elements]
    on_facet = np.arange(d + 1) != sides[:, None]
    facets = vertices[on_facet].reshape(-1, d)
    corners = mesh.vertices[facets]
    vectors = area_vectors(corners)
    areas = np.linalg.norm(vectors, axis=1)
    outward = np.sign(np.einsum("bi,bi->b", vectors, corners[:, 0] - mesh.vertices[vertices[~on_facet]]))
    words = _words(mesh)
    keys = words[facets].sum(axis=1)
    named = {name: np.unique(words[rows].sum(axis=1)) for name, rows in mesh.boundaries.items()}
    outside = {name: np.flatnonzero(np.isin(keys, each) & ~is_inner) for name, each in named.items()}
    inner = {name: len(each) - len(outside[name]) for name, each in named.items()}
    # A name means its inner facets only if it has no others.
    groups = {
        name: rows if len(rows) else np.flatnonzero(np.isin(keys, named[name]))
        for name, rows in outside.items()
    }
    normals = vectors * (outward / areas)[:, None]
    return MeshSurface(elements, sides, facets, corners, normals, areas, groups, inner, is_inner)


def find_pieces(mesh: Mesh) -> Ints:
    """(E,): the number of each element's piece. Elements that share a vertex share a piece."""
    firsts, others = np.repeat(mesh.elements[:, 0], mesh.dimension), mesh.elements[:, 1:].ravel()
    labels = find_components(firsts, others, len(mesh.vertices))[mesh.elements[:, 0]]
    # A vertex that no element uses is no piece.
    return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]
