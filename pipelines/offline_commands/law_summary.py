"""A store's law in words: its parameters, and what it gives over their ranges."""

from contextlib import suppress
from itertools import groupby

import numpy as np

from offline.job.sites import over_the_ranges
from pipelines.offline_commands.report import Rows, counted, under
from pipelines.offline_commands.wording import relative
from schemas.arrays import Floats
from schemas.errors import InputError, printable, silenced
from schemas.meshes import spread_over
from schemas.store import Store

SITES, STEPS = 1024, 401
# The error along a parameter is listed if it changes by this factor.
UNEVEN = 3


def free_rows(store: Store) -> Rows:
    given, lines = store.provenance.settings.get("parameters", {}), []
    for name, (low, high) in store.free.items():
        default = store.parameters.defaults[name]
        text = given.get(name, {}).get("default", "a formula") if default.names else f"{default({}).item():g}"
        lines.append(printable(f"{name} from {low:g} to {high:g}, by default {text}"))
    return under("free parameters", lines)


def over_the_range(store: Store) -> tuple[Floats, Floats] | None:
    """The tensors and the averages at sites all over the domain and the ranges."""
    points = spread_over(store.mesh, np.arange(len(store.mesh.elements)), SITES)
    free = dict(
        zip(store.free, over_the_ranges(store.parameters, points).T[store.mesh.dimension :], strict=True)
    )
    # A card's axes need not be valid in the box that stands for its domain.
    with silenced(), suppress(InputError):
        here = store.at(points, free)
        return here.values(), np.reshape([here.average(name) for name in store.average_names], (-1, SITES)).T
    return None


def law_rows(store: Store, cells: int) -> Rows:
    assert store.law is not None
    pieces = [piece for zone in store.law.zones for piece in zone.law.pieces]
    terms = counted(sum(len(piece.series.degrees) for piece in pieces), "term")
    return [("law", f"{terms} in {counted(len(pieces), 'piece')}, from {counted(cells, 'cell')}")]


def uneven_error_rows(store: Store) -> Rows:
    """The error along each parameter, with the others at their defaults, where it is far from even."""
    lines = []
    for name, (low, high) in store.free.items():
        values, points = np.linspace(low, high, STEPS), np.repeat(store.place_for(name), STEPS, axis=0)
        with suppress(InputError):
            errors = np.nan_to_num(
                store.at(points, {name: values}, extend=True).errors().sum(axis=0), nan=np.inf
            )
            if errors.max() > UNEVEN * errors.min():
                for error, run in groupby(zip(errors, values, strict=True), key=lambda each: each[0]):
                    own = [value for _, value in run]
                    lines.append(f"{relative(error)} for {name} from {own[0]:.3g} to {own[-1]:.3g}")
    return under("", lines)
