"""Solutions gathered on rank 0, numbered by the mesh alone."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from online.fem.space import LagrangeSpace
from online.model.fields import SOLUTION
from online.model.layout import Layout
from online.result import MEDIUM, Snapshot
from online.simplex.geometry import chunks, inward
from online.simplex.lagrange import LagrangeElement
from schemas.arrays import Floats, Ints
from schemas.formulas import coordinates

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
            fields = {name: u, **fields}
            fields |= _free_parameters(space.element, layout, nodes, fields, time)
            about = (time, layout.model.problem.output.quantity, layout.uses_store)
            yield Snapshot(layout.mesh, space.degree, points, nodes, fields, surface, *about)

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


def _free_parameters(
    element: LagrangeElement, layout: Layout, nodes: Ints, fields: Mapping[str, Floats], time: float | None
) -> dict[str, Floats]:
    """Each node takes them from one of its elements that use the store."""
    model, mesh, found = layout.model, layout.mesh, {}
    if not model.store.free:
        return {}
    places, used = np.full(nodes.max() + 1, -1), np.flatnonzero(layout.uses_store)
    places[nodes[used]] = used[:, None] * len(element) + np.arange(len(element))
    rows = np.flatnonzero(places >= 0)
    owners, numbers = np.divmod(places[rows], len(element))
    points = np.vecmat(inward(element.nodes)[numbers], mesh.vertices[mesh.elements[owners]])
    known = {**coordinates("x", points), "t": time or 0.0}
    known |= {SOLUTION: fields[SOLUTION][rows]} if SOLUTION in fields else {}
    for name, default in model.store.parameters.defaults.items():
        program = model.medium[name].program if name in model.medium else default
        if program.names <= known.keys():
            found[MEDIUM + name] = np.full(len(places), np.nan)
            found[MEDIUM + name][rows] = program(known)[..., 0]
    return found
