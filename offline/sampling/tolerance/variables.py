"""The fewest numbers through which a cell depends on x, and the values that they take in a zone."""

from dataclasses import dataclass, replace

import numpy as np

from schemas.arrays import Bools, Floats, Ints
from schemas.errors import InputError, format_point
from schemas.formulas import Program, coordinates, slot_names
from schemas.formulas.calls import Quantile
from schemas.formulas.interfaces import Interfaces
from schemas.meshes import Mesh, place, scatter, tensor_points

# A positive variable that spans more than this factor is a coefficient, and A follows its logarithm.
LOGARITHMIC_SPAN = 3.0
# About 1/500 of the domain apart in 2D, and 1/80 in 3D.
POINTS = {2: 2**18, 3: 2**19}
# Points keep this share of an element from its border, where a jump has no value of its own.
MARGIN = 1e-9
ZOOMS, POINTS_PER_ZOOM = 16, 128
BISECTIONS, POINTS_PER_LEVEL = 50, 256


@dataclass(frozen=True)
class Variables:
    """x ─ `outer` ─▶ variables z ─ `inner` ─▶ drivers. Where `logarithmic`, z is the log of the output."""

    outer: Program
    inner: Program
    logarithmic: Bools
    key: str

    @staticmethod
    def of(drivers: Program, key: str, *, position: bool = False) -> "Variables":
        """The fewest variables, or with `position` the coordinates that the drivers use."""
        names = [index for index, step in enumerate(drivers.steps) if step.operation == "name"]
        cut = names if position else _narrowest_cut(drivers)
        inner = drivers.select(drivers.outputs, dict(zip(cut, slot_names(len(cut)), strict=True)))
        return Variables(drivers.select(cut), inner, np.zeros(len(cut), dtype=bool), key)

    def scaled_for(self, values: Floats) -> "Variables":
        """The same variables, on the scales that suit the range of their plain `values` (n, k)."""
        low, high = values.min(axis=0), values.max(axis=0)
        # A range that reaches down to 0 in effect, like that of a coordinate, has no useful logarithm.
        positive = (
            (low > 0) & (high > LOGARITHMIC_SPAN * low) & (np.quantile(values, 0.02, axis=0) < 1e3 * low)
        )
        return replace(self, logarithmic=positive)

    @property
    def has_expensive_drivers(self) -> bool:
        return bool(_expensive_steps(self.inner))

    def parameters_at(self, points: Floats) -> Floats:
        """The variables before any logarithm is taken."""
        values = self.outer(coordinates("x", points))
        if not np.isfinite(values).all():
            point = points[~np.isfinite(values).all(axis=-1)][0]
            cause = f"a part of the formula is not a finite number at x = {format_point(point)}"
            raise InputError(cause, "Make it valid in the whole domain", key=self.key)
        return values

    def at(self, points: Floats) -> Floats:
        values = self.parameters_at(points)
        values[..., self.logarithmic] = np.log(values[..., self.logarithmic])
        return values

    def drivers(self, variables: Floats) -> Floats:
        plain = variables.copy()
        plain[:, self.logarithmic] = np.exp(plain[:, self.logarithmic])
        values = self.inner(dict(zip(slot_names(plain.shape[1]), plain.T, strict=True)))
        return np.broadcast_to(values, (len(plain), len(self.inner.outputs)))


def _expensive_steps(program: Program) -> set[int]:
    """The steps that need a quantile of a function of x, which samples a whole cell for each x."""
    expensive: set[int] = set()
    for index, step in enumerate(program.steps):
        if (isinstance(step.value, Quantile) and len(step.inputs) > 1) or not expensive.isdisjoint(
            step.inputs
        ):
            expensive.add(index)
    return expensive


def _narrowest_cut(program: Program) -> list[int]:
    """The fewest steps that separate x from the outputs, and of those the ones nearest to the outputs.

    Nearest, because kinks and bumps in x that lie before the cut cost no cells.
    """
    expensive = _expensive_steps(program)
    if len(program.outputs) < 2 and not expensive:
        return list(program.outputs)
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order, maximum_flow

    # Each step is an edge of capacity 1, from node 2i to node 2i + 1. The flow runs from the outputs to x.
    count = len(program.steps)
    source, sink, unlimited = 2 * count, 2 * count + 1, 4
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
    """(n, d): points all over `elements`, with their corners, thin layers and each variable's extremes."""
    dimension = mesh.dimension
    corners = tensor_points(np.array([0.0, 1.0]), dimension)
    each = max(POINTS[dimension] // len(elements), 1)
    spread = scatter(each * len(elements), dimension).reshape(len(elements), each, dimension)
    reference = np.concatenate([spread, np.broadcast_to(corners, (len(elements), *corners.shape))], axis=1)
    points = inside(mesh, elements, reference)
    values = variables.at(points)
    layers = _between_jumps(points[:, -POINTS_PER_LEVEL:], variables.outer)
    extremes = [points.reshape(-1, dimension), *layers]
    steps = np.concatenate([np.zeros((1, dimension)), 2 * scatter(POINTS_PER_ZOOM, dimension) - 1])
    for column in range(values.shape[-1]):
        for sign in (-1, 1):
            row, best = np.unravel_index(np.argmax(sign * values[..., column]), values.shape[:-1])
            centre, radius = reference[row, best], min(2 * each ** (-1 / dimension), 1.0)
            for _ in range(ZOOMS):
                tried = np.clip(centre + radius * steps, 0, 1)
                placed = inside(mesh, elements[[row]], tried)[0]
                best = np.argmax(sign * variables.at(placed)[:, column])
                centre, radius = tried[best], radius / 2.5
            extremes.append(placed[[best]])
    return np.concatenate(extremes)


def _between_jumps(points: Floats, outer: Program) -> list[Floats]:
    """Points midway between the surfaces on which `outer` jumps, so that no layer is too thin to be met.

    Each surface is crossed by one segment between two `points` (E, n, d) of the same element.
    """
    # Interfaces are sought in y, on which `outer` does not depend.
    as_y = {i: "y" + step.value[1:] for i, step in enumerate(outer.steps) if step.operation == "name"}
    levels = Interfaces(outer.select(outer.outputs, as_y)).levels
    found = []
    for values in np.moveaxis(np.nan_to_num(levels(coordinates("y", points))), -1, 0):
        row = np.argmax(np.minimum(values.max(axis=1), -values.min(axis=1)))
        start, end = points[row, [values[row].argmin(), values[row].argmax()]]
        first, last = levels(coordinates("y", np.array([start, end]))) > 0
        shares = np.full(len(first), 0.5)
        for halving in range(2, BISECTIONS):
            signs = np.diagonal(levels(coordinates("y", start + shares[:, None] * (end - start)))) > 0
            shares += np.where(signs == first, 1, -1) / 2**halving
        roots = np.sort(shares[first != last])
        middles = (roots[1:] + roots[:-1])[np.diff(roots) > MARGIN] / 2
        found.append(start + middles[:, None] * (end - start))
    return found


def representatives(values: Floats, count: int) -> Ints:
    """About `count` or fewer rows of `values` (n, k) that cover their range, however rare a value is."""
    low, span = values.min(axis=0), np.ptp(values, axis=0)
    axes = np.flatnonzero(span)
    if len(axes) == 0:
        return np.zeros(1, dtype=np.int64)
    bins = round(count ** (1 / len(axes)))
    cells = ((values[:, axes] - low[axes]) / span[axes] * bins).astype(np.int64).clip(max=bins - 1)
    last = np.full(bins ** len(axes), -1)
    last[np.ravel_multi_index(tuple(cells.T), (bins,) * len(axes))] = np.arange(len(values))
    return last[last >= 0]
