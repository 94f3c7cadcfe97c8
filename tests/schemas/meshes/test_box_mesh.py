import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from schemas.errors import InputError
from schemas.meshes.box_mesh import box_mesh, remesh
from schemas.meshes.search_tree import split_into_simplices
from tests.offline.fit.media import delaunay, fichera, l_shape, unit

# The cutout, and the volume that it leaves of the unit box.
CUTOUTS = [
    (([0.5, 0], [1, 0.5]), 0.75),
    (([0.37, -1], [2, 0.61]), 1 - 0.63 * 0.61),
    (([0.3, 0.3], [0.6, 0.8]), 0.85),
    (([0.49, 0.01], [0.52, 0.02]), 1 - 0.0003),
    (([0.4, 0], [0.6, 1]), 0.8),
    (([0, 0, 0], [0.5, 0.5, 0.5]), 0.875),
    (([0.2, 0.3, 0.45], [0.7, 0.6, 1]), 1 - 0.5 * 0.3 * 0.55),
]


def volumes(mesh):
    mesh = split_into_simplices(mesh)
    corners = mesh.vertices[mesh.elements]
    return np.linalg.det(corners[:, 1:] - corners[:, :1]) / math.factorial(mesh.dimension)


@pytest.mark.parametrize("element", ["box", "simplex"])
@pytest.mark.parametrize(("cutout", "volume"), CUTOUTS)
def test_a_cut_out_mesh_fills_its_domain_and_conforms(cutout, volume, element):
    mesh = unit(3, len(cutout[0]), element=element, cutout=cutout)
    assert volumes(mesh).min() > 0
    assert volumes(mesh).sum() == pytest.approx(volume, rel=1e-13)
    assert len(np.unique(mesh.elements)) == len(mesh.vertices)
    uses = Counter(frozenset(facet) for each in mesh.elements[:, mesh.local_facets] for facet in each)
    named = [frozenset(facet) for facets in mesh.boundaries.values() for facet in facets]
    assert Counter(named) == {facet: count for facet, count in uses.items() if count != 2}


def test_boundaries_lie_where_their_names_say():
    mesh = box_mesh([1, 2, 3], [2, 4, 6], (2, 3, 4), element="simplex")
    sides = {"x1min": 1, "x1max": 2, "x2min": 2, "x2max": 4, "x3min": 3, "x3max": 6}
    assert list(mesh.boundaries) == list(sides)
    for name, position in sides.items():
        assert (mesh.vertices[mesh.boundaries[name], int(name[1]) - 1] == position).all()


def test_squares_are_cut_along_the_rising_diagonal():
    np.testing.assert_allclose(unit(1, element="simplex").barycentres, [[2 / 3, 1 / 3], [1 / 3, 2 / 3]])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"divisions": 2, "cutout": ([2, 2], [3, 3])}, "misses the box"),
        ({"divisions": 2, "cutout": ([0, 0], [1, 1])}, "whole box"),
        ({"divisions": 10**9}, "limit"),
        ({"divisions": (1, 2, 3)}, "3 counts"),
    ],
)
def test_impossible_meshes_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        box_mesh([0, 0], [1, 1], **arguments)


def test_elements_lost_in_rounding_are_refused():
    with pytest.raises(InputError, match="too thin"):
        box_mesh([1e15, 0], [1e15 + 1, 1], 10)


@pytest.mark.parametrize(("coarse", "volume"), [(l_shape(4), 3), (fichera(2, element="simplex"), 0.875)])
def test_remeshing_keeps_the_domain(coarse, volume):
    fine = remesh(coarse, 5)
    assert fine.is_simplicial
    assert volumes(fine).sum() == pytest.approx(volume)
    assert fine.boundaries.keys() == coarse.boundaries.keys()


def test_remeshing_carries_regions_by_position():
    coarse = unit(4)
    fine = remesh(replace(coarse, regions={"left": np.flatnonzero(coarse.barycentres[:, 0] < 0.25)}), 8)
    np.testing.assert_array_equal(fine.regions["left"], np.flatnonzero(fine.barycentres[:, 0] < 0.25))


def test_an_unstructured_mesh_is_not_remeshed():
    with pytest.raises(InputError, match="as a file"):
        remesh(delaunay(4), 8)
