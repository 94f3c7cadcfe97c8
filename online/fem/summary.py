"""The figures that a solve reports. Every rank gets the same."""

from typing import Any

import numpy as np

from online.fem.operator import Operator
from online.fem.space import Space
from online.fem.steady import Answer
from online.model.layout import Layout
from online.model.points import Sites
from schemas.arrays import Floats, Ints
from schemas.notes import warn

# Nodes within this fraction of the range of u share the maximum, and rounding must not choose among them.
TIE = 1e-9
# So do those within this fraction of u itself, which matters where it is uniform.
ROUNDING = 1e-13
# Rounding beyond this fraction of the fluxes shows in the digits that people read.
VISIBLE = 1e-5


def observe(operator: Operator, layout: Layout, u: Floats) -> dict[str, Any]:
    """The figures of u alone."""
    space = operator.space

    def at(sites: Sites, numbers: Ints) -> Floats:
        return np.einsum("nm,nm->n", space.pick(u, numbers), space.lattice.basis(sites.coordinates))

    probes = at(layout.probes, operator.probe_numbers).tolist()
    lows, highs = zip(*space.comm.allgather((u.min(initial=np.inf), u.max(initial=-np.inf))), strict=True)
    wells = zip(layout.model.problem.well, layout.wells, operator.well_numbers, strict=True)
    means = {
        table.name or f"well.{index}": float(well.weights @ at(well, numbers))
        for index, (table, well, numbers) in enumerate(wells)
    }
    return {
        "integral": float(space.total(operator.weights @ u)),
        "min": float(min([*lows, *probes])),
        "max": float(max([*highs, *probes])),
        "probes": probes,
        **({"wells": means} if means else {}),
    }


def measure(operator: Operator, layout: Layout, answer: Answer) -> dict[str, Any]:
    """The figures that are cheap enough for every time step."""
    u, load = answer.u, answer.load
    fluxes = operator.boundary.fluxes(u, answer.reactions, load.surface.sum(axis=1))
    exchanged = load.exchange.sum() - operator.exchange_weights @ u
    source, wells, exchange = operator.space.total([load.source.sum(), load.wells.sum(), exchanged]).tolist()
    balance = {"boundary": float(fluxes.sum()), "source": source, "wells": wells, "exchange": exchange}
    return observe(operator, layout, u) | {
        "boundary_flux": {name: float(fluxes[facets].sum()) for name, facets in layout.boundaries.items()},
        "balance": balance if answer.stored is None else balance | {"stored": answer.stored},
    }


def check_transfers(operator: Operator, figures: dict[str, Any]) -> None:
    """A huge transfer, given to hold u at the ambient, multiplies the rounding of u into its flux."""
    level = max(abs(figures["max"]), abs(figures["min"]))
    noise = np.finfo(float).eps * level * operator.boundary.transfers.sum()
    balance = figures["balance"]
    gross = sum(map(abs, [*figures["boundary_flux"].values(), *balance.values()]))
    flows = figures["max"] - figures["min"] > VISIBLE * level
    if flows and noise > VISIBLE * gross and abs(sum(balance.values())) > VISIBLE * gross:
        warn(
            f"A transfer is so large that rounding leaves its flux uncertain by {noise:.1g}. "
            "Give that boundary a value instead."
        )


def find_maximum(space: Space, layout: Layout, u: Floats, figures: dict[str, Any]) -> list[float]:
    """The first node of `u`, with its halo, that shares the maximum, or else the probe that has it."""
    least = figures["max"] - max(TIE * (figures["max"] - figures["min"]), ROUNDING * abs(figures["max"]))
    cells, nodes = np.nonzero((u >= least)[space.nodes])
    places = space.elements[cells] * len(space.lattice) + nodes
    firsts = [place for each in space.comm.allgather(np.sort(places)[:1]) for place in each]
    if not firsts:
        return list(layout.model.problem.output.probes[np.argmax(figures["probes"])])
    element, node = divmod(min(firsts), len(space.lattice))
    return (space.lattice.nodes[node] @ space.mesh.vertices[space.mesh.elements[element]]).tolist()
