from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from online.model.points import place_probes, place_well
from online.model.topology import find_pieces, find_surface
from schemas.inputs.problem import Output
from schemas.meshes import Mesh
from schemas.meshes.box_mesh import box_mesh


@given(st.integers(0, 10**6), st.sampled_from([2, 3]))
def test_surface_and_pieces_of_a_shuffled_mesh_with_holes_match_a_plain_count(seed, d):
    random, full = np.random.default_rng(seed), box_mesh([0] * d, [1] * d, 12 // d, element="simplex")
    order = random.permutation(len(full.vertices))
    elements = random.permuted(np.argsort(order)[full.elements], axis=1)
    mesh = Mesh(full.vertices[order], random.permutation(elements)[: random.integers(1, 30)])

    surface = find_surface(mesh)
    counts = Counter(facet for row in mesh.elements for facet in combinations(sorted(row), d))
    assert sorted(map(tuple, np.sort(surface.facets))) == sorted(f for f, n in counts.items() if n == 1)
    divergence = surface.areas @ np.einsum("bi,bi->b", surface.normals, surface.corners[:, 0])
    assert divergence == pytest.approx(d * len(mesh.elements) / len(full.elements))

    links = (np.repeat(mesh.elements[:, 0], d + 1), mesh.elements.ravel())
    graph = coo_array((np.ones(len(links[0])), links), shape=(len(order),) * 2)
    expected, found = connected_components(graph, directed=False)[1][mesh.elements[:, 0]], find_pieces(mesh)
    assert np.array_equal(found[:, None] == found, expected[:, None] == expected)


def test_many_probes_land_where_they_are():
    mesh = box_mesh([0, 0, 0], [1, 2, 3], 5, element="simplex")
    points = np.vstack(
        [np.random.default_rng(0).random((40, 3)) * [1, 2, 3], mesh.vertices[::20], [[1, 2, 3]]]
    )
    sites = place_probes(mesh, Output(probes=points))
    corners = mesh.vertices[mesh.elements[sites.elements]]
    assert np.einsum("nk,nki->ni", sites.coordinates, corners) == pytest.approx(points)
    assert sites.coordinates.min() > -1e-12


@pytest.mark.parametrize(
    ("at", "to"),
    [
        ([0.1, 0.2, 0.05], [0.9, 0.6, 0.8]),
        ([0.5, 0.5, 0], [0.5, 0.5, 1]),
        ([0, 0, 0], [1, 1, 1]),
        ([0.1, 0.3, 1], [0.7, 0.2, 1]),
    ],
)
def test_a_well_along_edges_faces_or_neither_is_counted_once(at, to):
    mesh = box_mesh([0, 0, 0], [1, 1, 1], 4, element="simplex")
    well = place_well(mesh, at, to, None, "well.0")
    points = np.einsum("nk,nki->ni", well.coordinates, mesh.vertices[mesh.elements[well.elements]])
    along = np.linalg.norm(points - at, axis=1) / np.linalg.norm(np.subtract(to, at))
    assert [well.weights @ along**power for power in range(5)] == pytest.approx(
        1 / np.arange(1, 6), rel=1e-12
    )
    assert well.coordinates.min() > -1e-9
