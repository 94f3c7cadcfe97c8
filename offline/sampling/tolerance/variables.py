"""The fewest numbers through which a cell depends on x, and the values that they take in a zone."""

from dataclasses import dataclass, replace

import numpy as np

from offline.job.sites import LOGARITHMIC_SPAN, spread_shares, with_shares
from schemas.arrays import Bools, Floats, Ints, spaced_rows
from schemas.errors import InputError
from schemas.formulas import Program, slot_names
from schemas.formulas.calls import Quantile
from schemas.formulas.crossings import cross_jumps
from schemas.law.free import FreeParameters
from schemas.law.law import on_scale
from schemas.meshes import Mesh, place, scatter, tensor_points
from schemas.readers.interpolation import DataFunction

# About 1/500 of the domain apart in 2D, and 1/80 in 3D.
POINTS = {2: 2**18, 3: 2**19}
# Where free parameters alone change the cell.
POINTS_WITHOUT_PLACE = 2**15
# Points keep this share of an element from its border, where a jump has no value of its own.
MARGIN = 1e-9
ZOOMS, POINTS_PER_ZOOM = 16, 128
POINTS_PER_LEVEL = 256


@dataclass(frozen=True)
class Variables:
    """site ─ `outer` ─▶ variables z ─ `inner` ─▶ drivers. Where `logarithmic`, z is the log of the output.

    The logarithms of `ends` (2, k) lead back to those very numbers, at which the pilots were solved.
    """

    outer: Program
    inner: Program
    logarithmic: Bools
    key: str
    free: FreeParameters
    ends: Floats | None = None

    @staticmethod
    def of(
        drivers: Program, key: str, free: FreeParameters | None = None, *, position: bool = False
    ) -> "Variables":
        """The fewest variables, or with `position` the coordinates and parameters that the drivers use."""
        free = free or FreeParameters()
        names = [index for index, step in enumerate(drivers.steps) if step.operation == "name"]
        cut = names if position else _narrowest_cut(drivers, _after_calls(drivers, exact=bool(free.ranges)))
        inner = drivers.select(drivers.outputs, dict(zip(cut, slot_names(len(cut)), strict=True)))
        return Variables(drivers.select(cut), inner, np.zeros(len(cut), dtype=bool), key, free)

    def scaled_for(self, values: Floats) -> "Variables":
        """The same variables, on the scales that suit the range of their plain `values` (n, k)."""
        low, high = values.min(axis=0), values.max(axis=0)
        # A range that reaches down to 0 in effect, like that of a coordinate, has no useful logarithm.
        positive = (
            (low > 0) & (high > LOGARITHMIC_SPAN * low) & (np.quantile(values, 0.02, axis=0) < 1e3 * low)
        )
        return replace(self, logarithmic=positive, ends=np.array([low, high]) if self.free.ranges else None)

    @property
    def has_expensive_drivers(self) -> bool:
        return bool(_after_calls(self.inner))

    def parameters_at(self, points: Floats) -> Floats:
        """The variables before any logarithm is taken."""
        values = self.outer(self.free.named(points))
        if not np.isfinite(values).all():
            point = points[~np.isfinite(values).all(axis=-1)][0]
            cause = f"a part of the formula is not a finite number at {self.free.describe(point)}"
            raise InputError(
                cause,
                "Make it valid in the whole domain and range"
                if self.free.ranges
                else "Make it valid in the whole domain",
                key=self.key,
            )
        return values

    def at(self, points: Floats) -> Floats:
        return on_scale(self.parameters_at(points), self.logarithmic)

    def plain(self, variables: Floats) -> Floats:
        """(n, k): without their logarithms. Infinite ones stay so."""
        plain = np.exp(variables, out=variables.copy(), where=self.logarithmic & np.isfinite(variables))
        for end in () if self.ends is None else self.ends:
            plain = np.where(variables == on_scale(end, self.logarithmic), end, plain)
        return plain

    def drivers(self, variables: Floats) -> Floats:
        plain = self.plain(variables)
        values = self.inner(dict(zip(slot_names(plain.shape[1]), plain.T, strict=True)))
        return np.broadcast_to(values, (len(plain), len(self.inner.outputs)))


def _after_calls(program: Program, *, exact: bool = False) -> set[int]:
    """The steps that need a call which samples a whole cell for each x.

    With `exact` also those after a quantile of a fixed shape, which a store could only hold as a table.
    """
    found: set[int] = set()
    for index, step in enumerate(program.steps):
        is_quick = isinstance(step.value, Quantile) and len(step.inputs) == 1 and not exact
        is_slow = step.operation == "call" and not (is_quick or isinstance(step.value, DataFunction))
        if (is_slow and program.dependencies[index]) or not found.isdisjoint(step.inputs):
            found.add(index)
    return found


def _narrowest_cut(program: Program, expensive: set[int]) -> list[int]:
    """The fewest steps, none of them `expensive`, that separate the names from the outputs.

    Of those it takes the nearest to the outputs, because kinks and bumps before the cut cost no cells.
    """
    if len(program.outputs) < 2 and not expensive:
        return list(program.outputs)
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order, maximum_flow

    # Each step is an edge of capacity 1, from node 2i to node 2i + 1. The flow runs from the outputs to x.
    count = len(program.steps)
    source, sink, unlimited = 2 * count, 2 * count + 1, len(program.names) + 1
    edges = {(source, 2 * index): unlimited for index in program.outputs}
    for index, step in enumerate(program.steps):
        edges[2 * index, 2 * index + 1] = unlimited if index in expensive else 1
        targets = [sink] if step.operation == "name" else [2 * each for each in step.inputs]
        edges |= {(2 * index + 1, target): unlimited for target in targets}
    places = np.array(list(edges), dtype=np.int32).T
    graph = csr_array((np.array(list(edges.values()), dtype=np.int32), tuple(places)), shape=(sink + 1,) * 2)
    spare = (graph - maximum_flow(graph, source, sink).flow) > 0
    reached = set(breadth_first_order(spare, source, return_predecessors=False))
    return [index for index in range(count) if 2 * index in reached and 2 * index + 1 not in reached]


def inside(mesh: Mesh, elements: Ints, reference: Floats) -> Floats:
    """As `place`, but a margin away from each element's border."""
    points = place(mesh, elements, reference)
    return points + MARGIN * (mesh.barycentres[elements, None] - points)


def probe(mesh: Mesh, elements: Ints, variables: Variables) -> Floats:
    """Sites all over `elements` and the ranges, with corners, thin layers and each variable's extremes."""
    dimension, free = mesh.dimension, variables.free
    width = len(free.ranges)

    def sites(elements: Ints, reference: Floats) -> Floats:
        return with_shares(
            free, inside(mesh, elements, reference[..., :dimension]), reference[..., dimension:]
        )

    def widened(reference: Floats) -> Floats:
        shares = spread_shares(reference.size // dimension, width)
        return np.concatenate([reference, shares.reshape(*reference.shape[:-1], width)], axis=-1)

    corners = tensor_points(np.array([0.0, 1.0]), dimension)
    has_no_place = free.ranges and variables.outer.names <= free.ranges.keys()
    each = max((POINTS_WITHOUT_PLACE if has_no_place else POINTS[dimension]) // len(elements), 1)
    spread = scatter(each * len(elements), dimension).reshape(len(elements), each, dimension)
    reference = widened(
        np.concatenate([spread, np.broadcast_to(corners, (len(elements), *corners.shape))], axis=1)
    )
    points = sites(elements, reference)
    values = variables.at(points)
    layers = _between_jumps(points[:, -POINTS_PER_LEVEL:, :dimension], free.at_defaults(variables.outer))
    extremes = [points.reshape(-1, dimension + width), *map(free.sites, layers)]
    steps = np.concatenate(
        [np.zeros((1, dimension + width)), 2 * widened(scatter(POINTS_PER_ZOOM, dimension)) - 1]
    )
    for column in range(values.shape[-1]):
        for sign in (-1, 1):
            row, best = np.unravel_index(np.argmax(sign * values[..., column]), values.shape[:-1])
            centre, radius = reference[row, best], min(2 * each ** (-1 / (dimension + width)), 1.0)
            for _ in range(ZOOMS):
                tried = np.clip(centre + radius * steps, 0, 1)
                placed = sites(elements[[row]], tried[None])[0]
                best = np.argmax(sign * variables.at(placed)[:, column])
                centre, radius = tried[best], radius / 2.5
            extremes.append(placed[[best]])
    return np.concatenate(extremes)


def layers_of(mesh: Mesh, elements: Ints, outer: Program) -> Floats:
    """(n, d): points between the surfaces on which a program of x jumps."""
    reference = scatter(POINTS_PER_LEVEL, mesh.dimension)
    corners = tensor_points(np.array([0.0, 1.0]), mesh.dimension)
    points = inside(
        mesh,
        elements[spaced_rows(len(elements), min(len(elements), POINTS_PER_LEVEL))],
        np.vstack([reference, corners]),
    )
    return np.concatenate([np.empty((0, mesh.dimension)), *_between_jumps(points, outer)])


def _between_jumps(points: Floats, outer: Program) -> list[Floats]:
    """Points midway between the surfaces on which `outer` jumps, so that no layer is too thin to be met.

    Each surface is crossed by one segment between two `points` (E, n, d) of the same element.
    """
    return [
        each.at((each.shares[1:] + each.shares[:-1])[np.diff(each.shares) > MARGIN] / 2)
        for each in cross_jumps(outer, points)
    ]


def representatives(values: Floats, count: int) -> Ints:
    """About `count` or fewer rows of `values` (n, k) that cover their range, however rare a value is."""
    low, span = values.min(axis=0), np.ptp(values, axis=0)
    axes = np.flatnonzero(span)
    if len(axes) == 0:
        return np.zeros(1, dtype=np.int64)
    bins = max(round(count ** (1 / len(axes))), 2)
    cells = ((values[:, axes] - low[axes]) / span[axes] * bins).astype(np.int64).clip(max=bins - 1)
    last = np.full(bins ** len(axes), -1)
    last[np.ravel_multi_index(tuple(cells.T), (bins,) * len(axes))] = np.arange(len(values))
    return last[last >= 0]
