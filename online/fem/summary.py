"""The figures that a solve reports. Every rank gets the same."""

from typing import Any

import numpy as np

from online.fem.operator import Operator
from online.fem.space import Space
from online.fem.steady import Answer
from online.model.layout import Layout
from schemas.arrays import Floats

# Nodes within this fraction of the range of u share the maximum, and rounding must not choose among them.
TIE = 1e-9


def measure(operator: Operator, layout: Layout, answer: Answer) -> dict[str, Any]:
    """The figures that are cheap enough for every time step."""
    space, u, load = operator.space, answer.u, answer.load
    fluxes = operator.boundary.fluxes(u, answer.reactions, load.surface.sum(axis=1))
    exchanged = load.exchange.sum() - operator.exchange_weights @ u
    sums = space.total([operator.weights @ u, load.source.sum(), load.wells.sum(), exchanged]).tolist()
    lows, highs = zip(*space.comm.allgather((u.min(initial=np.inf), u.max(initial=-np.inf))), strict=True)
    probed = space.pick(u, operator.probe_numbers) * space.lattice.basis(layout.probes.coordinates)
    balance = {"boundary": float(fluxes.sum()), "source": sums[1], "wells": sums[2], "exchange": sums[3]}
    return {
        "integral": sums[0],
        "min": float(min(lows)),
        "max": float(max(highs)),
        "probes": probed.sum(axis=1).tolist(),
        "boundary_flux": {name: float(fluxes[facets].sum()) for name, facets in layout.boundaries.items()},
        "balance": balance if answer.stored is None else balance | {"stored": answer.stored},
    }


def find_maximum(space: Space, values: Floats, lowest: float, highest: float) -> list[float]:
    """Of the nodes that share the maximum, the first in the mesh's elements."""
    cells, nodes = np.nonzero(values >= highest - TIE * (highest - lowest))
    places = space.elements[cells] * len(space.lattice) + nodes
    element, node = divmod(min(space.comm.allgather(places.min(initial=2**62))), len(space.lattice))
    return (space.lattice.nodes[node] @ space.mesh.vertices[space.mesh.elements[element]]).tolist()
