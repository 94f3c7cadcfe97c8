"""The figures that a solve reports. Every rank gets the same."""

from typing import Any

import numpy as np

from online.fem.operator import Operator
from online.fem.space import Space
from online.fem.steady import Answer
from online.model.layout import Layout
from online.model.points import Sites
from schemas.arrays import Floats, Ints

# Nodes within this fraction of the range of u share the maximum, and rounding must not choose among them.
TIE = 1e-9


def measure(operator: Operator, layout: Layout, answer: Answer) -> dict[str, Any]:
    """The figures that are cheap enough for every time step."""
    space, u, load = operator.space, answer.u, answer.load
    fluxes = operator.boundary.fluxes(u, answer.reactions, load.surface.sum(axis=1))
    exchanged = load.exchange.sum() - operator.exchange_weights @ u
    sums = space.total([operator.weights @ u, load.source.sum(), load.wells.sum(), exchanged]).tolist()
    lows, highs = zip(*space.comm.allgather((u.min(initial=np.inf), u.max(initial=-np.inf))), strict=True)

    def at(sites: Sites, numbers: Ints) -> Floats:
        return np.einsum("nm,nm->n", space.pick(u, numbers), space.lattice.basis(sites.coordinates))

    wells = {
        table.name or f"well.{index}": float(layout.wells[index].weights @ at(layout.wells[index], numbers))
        for index, (table, numbers) in enumerate(
            zip(layout.model.problem.well, operator.well_numbers, strict=True)
        )
    }
    balance = {"boundary": float(fluxes.sum()), "source": sums[1], "wells": sums[2], "exchange": sums[3]}
    return {
        "integral": sums[0],
        "min": float(min(lows)),
        "max": float(max(highs)),
        "probes": at(layout.probes, operator.probe_numbers).tolist(),
        **({"wells": wells} if wells else {}),
        "boundary_flux": {name: float(fluxes[facets].sum()) for name, facets in layout.boundaries.items()},
        "balance": balance if answer.stored is None else balance | {"stored": answer.stored},
    }


def find_maximum(space: Space, u: Floats, lowest: float, highest: float) -> list[float]:
    """Of the nodes of `u`, with its halo, that share the maximum, the first in the mesh's elements."""
    cells, nodes = np.nonzero((u >= highest - TIE * (highest - lowest))[space.nodes])
    places = space.elements[cells] * len(space.lattice) + nodes
    element, node = divmod(min(space.comm.allgather(places.min(initial=2**62))), len(space.lattice))
    return (space.lattice.nodes[node] @ space.mesh.vertices[space.mesh.elements[element]]).tolist()
