"""Solutions gathered on rank 0, numbered by the mesh alone."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from online.fem.space import LagrangeSpace
from online.model.part import Layout
from online.result import Snapshot
from online.simplex.geometry import chunks
from online.simplex.lagrange import LagrangeElement
from schemas.arrays import Floats, Ints

# From the nodal values (n, N, ...) of the unknown in some elements (n,), to other fields (n, N, ...) by name.
Derive = Callable[[LagrangeElement, Ints, Floats], Mapping[str, Floats]]


def gather_snapshots(
    space: LagrangeSpace, layout: Layout, functions: Mapping[Any, Any], name: str, derive: Derive
) -> Iterator[Snapshot]:
    """One for each time in `functions`, which get this `name`. Communication is over when it returns."""
    numbers = space.numbers_in(np.arange(len(layout.mesh.elements)))
    vectors = {time: space.mesh.comm.gather(function.dat.data_ro) for time, function in functions.items()}

    def snapshots() -> Iterator[Snapshot]:
        first_use = np.full(numbers.max() + 1, numbers.size)
        np.minimum.at(first_use, numbers.ravel(), np.arange(numbers.size))
        order = np.argsort(first_use)
        nodes = np.argsort(order)[numbers]
        surface = np.column_stack([layout.surface.elements, layout.surface.sides])[~layout.surface.is_inner]
        for time, parts in vectors.items():
            u = np.concatenate(parts)[order]
            points, fields = _at_nodes(space.element, layout, nodes, u, derive)
            yield Snapshot(layout.mesh, space.degree, points, nodes, {name: u, **fields}, surface, time)

    return snapshots() if space.mesh.comm.rank == 0 else iter(())


def _at_nodes(
    element: LagrangeElement, layout: Layout, nodes: Ints, u: Floats, derive: Derive
) -> tuple[Floats, dict[str, Floats]]:
    """The nodes' positions, and the mean of each derived field over the elements that meet there."""
    mesh, elements = layout.mesh, np.arange(len(nodes))
    points, shares = np.empty((len(u), mesh.dimension)), 1 / np.bincount(nodes.ravel())
    fields: dict[str, Floats] = {}
    for part in chunks(len(nodes), len(element)):
        rows = nodes[part]
        points[rows] = element.nodes @ mesh.vertices[mesh.elements[part]]
        for name, values in derive(element, elements[part], u[rows]).items():
            if name not in fields:
                fields[name] = np.zeros((len(u), *values.shape[2:]))
            columns = values.reshape(rows.size, -1).T * shares[rows.ravel()]
            for total, column in zip(fields[name].reshape(len(u), -1).T, columns, strict=True):
                np.add.at(total, rows.ravel(), column)
    return points, fields
