"""Snapshots of known functions, made without a solve."""

import numpy as np

from online.result import Snapshot
from online.simplex.lagrange import lagrange
from schemas.meshes.box_mesh import box_mesh


def notched_box(dimension, divisions=2, upper=(1, 1, 1)):
    """The box without the block at its lowest corner."""
    lower, upper = np.zeros(dimension), np.array(upper[:dimension], dtype=float)
    return box_mesh(lower, upper, [divisions] * dimension, element="simplex", cutout=(lower, upper / 2))


def snapshot_of(function, mesh, degree, time=None):
    d = mesh.dimension
    places = (lagrange(d, degree).nodes @ mesh.vertices[mesh.elements]).reshape(-1, d)
    _, first, nodes = np.unique(places.round(9), axis=0, return_index=True, return_inverse=True)
    points = places[first]
    sides = np.sort(np.stack([np.delete(mesh.elements, side, axis=1) for side in range(d + 1)], axis=1))
    _, first, counts = np.unique(sides.reshape(-1, d), axis=0, return_index=True, return_counts=True)
    return Snapshot(
        mesh=mesh,
        degree=degree,
        points=points,
        nodes=nodes.reshape(len(mesh.elements), -1),
        fields={
            "u": function(points),
            "flux": -points,
            "A_H": np.arange(1.0, d * d + 1).reshape(d, d) + points[:, :1, None],
        },
        surface=np.column_stack(np.divmod(first[counts == 1], d + 1)),
        time=time,
    )
