"""The mesh that we number ourselves is the one that PETSc and Firedrake would have made."""

import firedrake as fd
import numpy as np
import pytest
from firedrake.mesh import MeshTopology, plex_from_cell_list

from online.fem import plex
from online.fem.space import DistributedMesh, LagrangeSpace
from schemas.meshes import Mesh
from schemas.meshes.box_mesh import box_mesh

pytestmark = pytest.mark.parametrize("d", [2, 3])
# PETSc's DMPolytopeTypeGetVertexArrangement, for the turns 0, 1, ... and then ..., −1.
ARRANGEMENTS = {2: [[0, 1], [1, 0]], 3: [[0, 1, 2], [1, 2, 0], [2, 0, 1], [1, 0, 2], [0, 2, 1], [2, 1, 0]]}


def scrambled(d):
    box, random = box_mesh([0] * d, [1] * d, 3, element="simplex"), np.random.default_rng(d)
    moved = box.vertices + random.uniform(-0.05, 0.05, box.vertices.shape)
    return Mesh(moved, random.permuted(random.permutation(box.elements), axis=1))


def test_each_side_is_turned_as_petsc_would_turn_it(d):
    mesh = DistributedMesh(scrambled(d))
    ours, count = mesh.domain.topology_dm, len(mesh.elements)
    corners = mesh.domain.cell_closure[:, : d + 1] - count
    theirs = plex_from_cell_list(d, corners, mesh.whole.vertices, fd.COMM_SELF)

    def seen_from(dm, cell):
        """The vertices of each side, in the order that the cell's turn of it gives."""
        found = []
        for side, turn in zip(dm.getCone(cell), dm.getConeOrientation(cell), strict=True):
            own = dm.getTransitiveClosure(side)[0][-d:]
            found.append(own[ARRANGEMENTS[d][turn]].tolist())
        return found

    assert ours.getChart() == theirs.getChart()
    assert all(seen_from(ours, cell) == seen_from(theirs, cell) for cell in range(count))


def test_the_closure_that_we_hand_over_is_what_firedrake_finds(d):
    topology = DistributedMesh(scrambled(d)).domain.topology
    assert plex._proved_orientations(d) is not None
    for name in ("cell_closure", "entity_orientations"):
        assert np.array_equal(getattr(topology, name), getattr(MeshTopology, name).func(topology))


def test_a_firedrake_with_other_conventions_is_left_to_itself(d, monkeypatch):
    orientations = MeshTopology.entity_orientations.func

    def changed(topology):
        found = orientations(topology)
        found[1::2, -1] = 0
        found[::2, -1] = 1
        return found

    monkeypatch.setattr(MeshTopology.entity_orientations, "func", changed)
    monkeypatch.setattr(plex, "_proved_orientations", plex._proved_orientations.__wrapped__)
    assert set(DistributedMesh(scrambled(d)).domain.entity_orientations[:, -1]) == {0, 1}


def test_neighbours_agree_on_the_nodes_inside_their_edges_and_faces(d):
    space = LagrangeSpace(DistributedMesh(scrambled(d)), 4, (d,))
    points = space.element.nodes @ space.mesh.corners(slice(None))
    assert space.dofs == d * 13**d
    assert space.values(space.interpolate(lambda x: x, "x")) == pytest.approx(points)
