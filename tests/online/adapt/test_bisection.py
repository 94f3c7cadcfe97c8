from dataclasses import replace
from itertools import combinations
from math import factorial

import numpy as np
import pytest
from scipy.spatial import Delaunay

from online.adapt.bisection import Bisection
from schemas.meshes import Mesh
from schemas.meshes.box_mesh import box_mesh


def unit_box(dimension, divisions=2):
    return box_mesh(np.zeros(dimension), np.ones(dimension), [divisions] * dimension, element="simplex")


def scattered(dimension, seed):
    """A Delaunay mesh of the unit box, with slivers and no structure."""
    corners = unit_box(dimension, 1).vertices
    points = np.concatenate([corners, np.random.default_rng(seed).uniform(0.1, 0.9, (25, dimension))])
    mesh = Mesh(points, Delaunay(points).simplices.astype(np.int64))
    facets, counts = facets_of(mesh.elements)
    return replace(mesh, boundaries={"skin": facets[counts == 1]})


def facets_of(elements):
    k = elements.shape[1]
    facets = np.concatenate([elements[:, list(each)] for each in combinations(range(k), k - 1)])
    return np.unique(np.sort(facets, axis=1), axis=0, return_counts=True)


def volumes(mesh):
    corners = mesh.vertices[mesh.elements]
    return np.linalg.det(corners[:, 1:] - corners[:, :1]) / factorial(mesh.dimension)


def squared_edges(mesh):
    corners = mesh.vertices[mesh.elements].swapaxes(0, 1)
    return np.stack([np.sum((a - b) ** 2, axis=1) for a, b in combinations(corners, 2)], axis=1)


def as_set(facets):
    return set(map(tuple, np.sort(facets, axis=1)))


def refine_at_random(mesh, steps, seed=0):
    random, state = np.random.default_rng(seed), Bisection.start(mesh)
    for _ in range(steps):
        count = len(state.mesh.elements)
        state = state.refine(random.integers(1, 4, count) * (random.random(count) < 0.08))
    return state.mesh


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("seed", range(4))
def test_an_unstructured_mesh_stays_conforming_and_fills_its_domain(dimension, seed):
    coarse = scattered(dimension, seed)
    mesh = refine_at_random(coarse, 4, seed)
    facets, counts = facets_of(mesh.elements)
    assert len(mesh.elements) > 2 * len(coarse.elements)
    assert counts.max() == 2
    # A hanging vertex would leave a facet with one element inside the box.
    centres = mesh.vertices[facets[counts == 1]].mean(axis=1)
    assert np.abs(centres - 0.5).max(axis=1) == pytest.approx(0.5)
    assert as_set(mesh.boundaries["skin"]) == as_set(facets[counts == 1])
    assert volumes(mesh).min() > 0
    assert volumes(mesh).sum() == pytest.approx(1)


@pytest.mark.parametrize("dimension", [2, 3])
def test_regions_and_inner_facets_keep_their_names(dimension):
    coarse = unit_box(dimension, 4)
    facets, _ = facets_of(coarse.elements)
    left, low = (np.flatnonzero(coarse.barycentres[:, axis] < 0.5) for axis in (0, 1))
    wall = facets[(coarse.vertices[facets, 0] == 0.5).all(axis=1)]
    boundaries = {**coarse.boundaries, "wall": wall, "none": wall[:0]}
    mesh = refine_at_random(replace(coarse, regions={"left": left, "low": low}, boundaries=boundaries), 4)

    facets, _ = facets_of(mesh.elements)
    for name, axis, level in [("wall", 0, 0.5), ("x1min", 0, 0), ("x2max", 1, 1)]:
        expected = facets[(mesh.vertices[facets, axis] == level).all(axis=1)]
        assert as_set(mesh.boundaries[name]) == as_set(expected)
        assert len(mesh.boundaries[name]) == len(expected)
    assert mesh.boundaries["none"].shape == (0, dimension)
    for name, axis in [("left", 0), ("low", 1)]:
        assert np.array_equal(mesh.regions[name], np.flatnonzero(mesh.barycentres[:, axis] < 0.5))


@pytest.mark.parametrize("dimension", [2, 3])
def test_bisecting_a_box_mesh_once_per_axis_halves_its_spacing(dimension):
    coarse = unit_box(dimension)
    mesh = Bisection.start(coarse).refine(np.full(len(coarse.elements), dimension)).mesh
    assert len(mesh.vertices) == 5**dimension
    assert volumes(mesh) == pytest.approx(volumes(coarse)[0] / 2**dimension)


@pytest.mark.parametrize(("dimension", "most"), [(2, 4), (3, 72)])
@pytest.mark.parametrize("seed", range(5))
def test_a_simplex_has_no_more_shapes_of_descendants_than_theory_allows(dimension, most, seed):
    corners = np.random.default_rng(seed).random((dimension + 1, dimension))
    state, shapes = Bisection.start(Mesh(corners, np.arange(dimension + 1)[None])), set()
    for _ in range(12):
        state = state.refine(np.ones(len(state.mesh.elements), dtype=int))
        edges = np.sort(squared_edges(state.mesh), axis=1)
        shapes |= set(map(tuple, np.round(edges / edges[:, -1:], 6)))
    assert len(shapes) <= most


def test_refining_towards_a_point_adds_a_bounded_number_of_elements_each_time():
    state, counts = Bisection.start(unit_box(3)), []
    for _ in range(30):
        state = state.refine(
            (state.mesh.vertices[state.mesh.elements] == 0.5).all(axis=2).any(axis=1).astype(int)
        )
        counts.append(len(state.mesh.elements))
    # At most 48 tetrahedra of a bisected cubic grid meet at a vertex.
    assert np.diff(counts).max() <= 48
    assert volumes(state.mesh).min() == pytest.approx(2.0**-30 / 48)


@pytest.mark.parametrize("dimension", [2, 3])
def test_rounding_and_units_do_not_choose_between_equal_edges(dimension):
    corners = np.eye(dimension + 1) @ np.linalg.svd(np.ones((1, dimension + 1)))[2][1:].T
    regular = Mesh(corners, np.arange(dimension + 1)[None])
    meshes = [
        Bisection.start(replace(regular, vertices=scale * (corners + 0.1))).refine(np.array([5])).mesh
        for scale in (1, 1e-6, 3.7, 1e9 / 7)
    ]
    assert all(np.array_equal(mesh.elements, meshes[0].elements) for mesh in meshes[1:])
