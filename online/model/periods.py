"""How large and how uneven the cells are in each element of a part, as far as the store knows it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from online.model.layout import Layout
from online.simplex.geometry import in_chunks
from schemas.arrays import Floats, Ints
from schemas.errors import InputError
from schemas.formulas import Program, Scope
from schemas.formulas.scope import names_in
from schemas.store import Store


def find_cells(layout: Layout) -> tuple[Ints, Floats, Floats]:
    """(E,) each: the store's zone, the period and the contrast. A period that is not known is NaN.

    An element with a material of its own has the zone −1, and 0 for the others.
    """
    store, mesh, reports = layout.store, layout.mesh, layout.store.provenance.report.zones
    zones, periods = np.full(len(mesh.elements), -1), np.where(layout.uses_store, np.nan, 0)
    programs, used = [_period(store, each.name) for each in reports], np.flatnonzero(layout.uses_store)
    for elements in in_chunks(used, 1) if any(programs) else ():
        points = mesh.barycentres[elements]
        here = store.at(points)
        zones[elements] = here.zones if store.has_law else store.patches.zones[here.elements]
        given = {
            name: np.nan if formula.needs_solution else formula(points)
            for name, formula in layout.model.medium.items()
        }
        named = store.parameters.named(store.parameters.sites(points, given))
        for zone, program in enumerate(programs):
            if program:
                periods[elements] = np.where(
                    zones[elements] == zone, program(named)[..., 0], periods[elements]
                )
    periods[layout.uses_store & ~((periods > 0) & (periods < np.inf))] = np.nan
    # A store that does not know its contrast is taken for a lattice.
    contrasts = [1.0 if each.contrast is None else each.contrast for each in reports]
    return zones, periods, np.array([*contrasts, 0.0])[zones]


def _period(store: Store, region: str) -> Program | None:
    """That of the medium's `region`, as a program of x and the free parameters."""
    settings = store.provenance.settings
    own = [each.get("microstructure") for each in settings.get("region", ()) if each.get("name") == region]
    source = (next(filter(None, own), None) or settings.get("microstructure") or {}).get("period")
    if source is None:
        return None
    formulas = {
        name: each
        for name, each in settings.get("parameters", {}).items()
        if isinstance(each, str | float | int) and name not in store.free
    }
    try:
        return Scope(_needed(source, formulas), variables=store.parameters.names).compile(source)
    except InputError:
        # Of a data file or a callable, the store has only the name.
        return None


def _needed(source: Any, formulas: Mapping[str, Any]) -> dict[str, Any]:
    found = {name: formulas[name] for name in names_in(source) & formulas.keys()}
    return found | {name: each for own in found.values() for name, each in _needed(own, formulas).items()}
