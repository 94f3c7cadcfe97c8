"""Solutions gathered on rank 0, numbered by the mesh alone."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from online.fem.space import LagrangeSpace
from online.model.layout import CaseLayout
from online.result import Snapshot
from online.simplex.geometry import chunks, gradients
from schemas.arrays import Floats, Ints

# Nodes move this far towards the centre of each of their elements, to take A_H from that side of a jump.
INWARD = 1e-6


def gather_snapshots(
    space: LagrangeSpace, layout: CaseLayout, functions: Mapping[Any, Any]
) -> Iterator[Snapshot]:
    """One for each time in `functions`. All communication is over when this returns."""
    numbers = space.numbers_in(np.arange(len(layout.mesh.elements)))
    vectors = {time: space.mesh.comm.gather(function.dat.data_ro) for time, function in functions.items()}
    return _snapshots(space, layout, numbers, vectors) if space.mesh.comm.rank == 0 else iter(())


def _snapshots(
    space: LagrangeSpace, layout: CaseLayout, numbers: Ints, vectors: Mapping[Any, Any]
) -> Iterator[Snapshot]:
    first_use = np.full(space.dofs, numbers.size)
    np.minimum.at(first_use, numbers.ravel(), np.arange(numbers.size))
    order = np.argsort(first_use)
    nodes = np.argsort(order)[numbers]
    surface = np.column_stack([layout.surface.elements, layout.surface.sides])
    for time, parts in vectors.items():
        u = np.concatenate(parts)[order]
        points, flux, coefficient = _at_nodes(space, layout, nodes, u)
        yield Snapshot(layout.mesh, space.degree, points, nodes, u, flux, coefficient, surface, time)


def _at_nodes(
    space: LagrangeSpace, layout: CaseLayout, nodes: Ints, u: Floats
) -> tuple[Floats, Floats, Floats]:
    mesh, d, coordinates = layout.mesh, layout.mesh.dimension, space.element.nodes
    reference, inside = space.element.gradients(coordinates), (1 - INWARD) * coordinates + INWARD / (d + 1)
    points, sums = np.empty((len(u), d)), np.zeros((d + d * d, len(u)))
    elements = np.arange(len(nodes))
    for part in chunks(len(nodes), len(coordinates)):
        corners, rows = mesh.vertices[mesh.elements[part]], nodes[part]
        points[rows] = coordinates @ corners
        tensors = layout.coefficient(inside @ corners, elements[part])
        flux = -np.einsum("nqij,nqj->nqi", tensors, gradients(u[rows], corners, reference))
        for total, column in zip(sums, [*flux.reshape(-1, d).T, *tensors.reshape(-1, d * d).T], strict=True):
            np.add.at(total, rows.ravel(), column)
    means = (sums / np.bincount(nodes.ravel())).T
    return points, means[:, :d].copy(), means[:, d:].reshape(-1, d, d).copy()
