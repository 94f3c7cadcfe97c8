"""Jumps and thin features of `[medium]` or of a law's formulas, which can fall between quadrature points.

Interval arithmetic gives the limits of a formula over an element, however thin its features are. Where they
are wide, the element is halved again and again, following a few of the pieces in which they stay so. A data
file has no such limits, so its own points are tried as well.
"""

from collections.abc import Iterator, Mapping
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from online.model.case import substitute
from online.model.fields import Formula
from online.model.scan import scan
from online.simplex.geometry import chunks, inward, near_corners, volumes
from online.simplex.quadrature import halves
from schemas.arrays import Bools, Floats, Ints
from schemas.formulas import Program, coordinate_names, coordinates
from schemas.formulas.intervals import enclose
from schemas.law.field import ZoneLaw
from schemas.law.free import Range
from schemas.meshes import Locator, Mesh
from schemas.physics import Block
from schemas.readers.interpolation import DataFunction
from schemas.store import Store

# Changes are those of the logarithm of the store's matrix. Less than this over a piece is no feature.
NOTABLE = 0.1
# Pieces are followed while they could change an element's mean by this share.
LEAST_EFFECT = 0.01
# They have found a feature once the values at their centres scatter by this share of their limits.
SEEN = 0.35
# In each element, at most these many are followed, and fewer if there are many elements.
MOST_FOLLOWED, ALL_FOLLOWED, MOST_HALVINGS = 16, 2**16, 20
# A matrix is steep if it changes by a factor of e to this power across an element.
STEEP = 4
# Otherwise a grading is smooth there if a plane fits it to this share of its change.
SMOOTH_SHARE = 0.25
MOST_DATA_POINTS = 2**20
# Where a grading's effect is tried: shares of a range, values of a factor, and of an entry of the axes.
SHARES = np.union1d(np.linspace(0, 1, 65), np.geomspace(1e-9, 1, 65))
FACTORS, TURNS = np.geomspace(1e-40, 1e40, 801), np.linspace(-2, 2, 9)


class WeightedPoints(NamedTuple):
    """`points` (n, d) in the elements `owners` (n,), each of which stands for a volume of `weights` (n,)."""

    owners: Ints
    points: Floats
    weights: Floats

    def take(self, rows: Bools) -> "WeightedPoints":
        return WeightedPoints(self.owners[rows], self.points[rows], self.weights[rows])


def _is_of_position(formula: Formula) -> bool:
    """Such a parameter ends in the step that checks its range. One in u does not, even once u is put in."""
    return isinstance(formula.program.steps[formula.program.outputs[0]].value, Range)


def unchecked(formula: Formula) -> Program:
    """Without the step that checks the range."""
    program = formula.program
    return (
        program.select(program.steps[program.outputs[0]].inputs[:1]) if _is_of_position(formula) else program
    )


def jump_planes(medium: Mapping[str, Formula], mesh: Mesh) -> Floats:
    """(n, 3): the axis and the coordinate of each jump that is normal to an axis, and 1 for its size."""
    programs, planes = [unchecked(each) for each in medium.values()], [np.empty((0, 3))]
    for axis, name in enumerate(coordinate_names("x", mesh.dimension)) if programs else ():
        low, high = (end[axis] for end in mesh.bounds)
        found = scan(programs, name, (low, high), {})
        places = found.points[found.jumps]
        places = places[np.minimum(places - low, high - places) > 1e-12 * (high - low)]
        planes.append(np.column_stack([np.full(len(places), axis), places, np.ones(len(places))]))
    return np.vstack(planes)


class _Grading:
    """A `program` of x, on a scale of how much it changes a `block` of the store.

    That block is `tensors` (n, p, ...) at p places, if the program has the rising `values` (n,) there.
    """

    def __init__(self, program: Program, values: Floats, tensors: Floats, block: Block) -> None:
        self.program, self._values, before, after = program, values, tensors[:-1], tensors[1:]
        changes = np.log1p(
            np.maximum(block.error(after - before, before), block.error(after - before, after))
        )
        self._scale = np.append(0, np.cumsum(np.fmin(changes, STEEP).max(axis=1)))
        data = {index: f"#{index}" for index, step in enumerate(program.steps) if step.operation == "item"}
        self._data, self._rest = program.select([*data]), program.select(program.outputs, data)
        self._slots = [*data.values()]

    def __call__(self, points: Floats) -> Floats:
        return np.interp(self.program(coordinates("x", points))[..., 0], self._values, self._scale)

    def limits(self, corners: Floats) -> Floats:
        """(2, n), over simplices. Data are tried near their corners."""
        count, d = corners.shape[1:]
        inside, data = (
            inward(np.eye(count)) @ corners,
            self._data(coordinates("x", near_corners(count) @ corners)),
        )
        columns = np.concatenate([inside, data], axis=2).T
        names = [*coordinate_names("x", d), *self._slots]
        box = {name: (each.min(axis=0), each.max(axis=0)) for name, each in zip(names, columns, strict=True)}
        ends = [np.broadcast_to(end, len(corners)) for end in enclose(self._rest, box)[0]]
        return np.interp(ends, self._values, self._scale)


def _of_parameters(store: Store, given: Mapping[str, Program], places: Floats) -> Iterator[_Grading]:
    first, *others = store.physics.blocks
    for block, (name, program) in product(
        [first, *(each for each in others if each.quotient)], given.items()
    ):
        if program.names and name in store.depends_on(block.name):
            values = np.interp(SHARES, [0, 1], store.free[name])
            free = {name: np.repeat(values, len(places))}
            tensors = store.at(np.tile(places, (len(values), 1)), free, extend=True).block(block.name)
            yield _Grading(program, values, tensors.reshape(len(values), -1, *block.shape), block)


def _of_law(zone: ZoneLaw, given: Mapping[str, Program], places: Floats) -> Iterator[_Grading]:
    """What leads from x to the law by the store's own formulas, which may be flat at the defaults."""
    defaults = {name: each for name, each in zone.free.defaults.items() if name not in given}
    block = zone.physics.blocks[0]
    unit = np.eye(block.shape[0])

    def in_x(whole: Program | None, count: int | None = None) -> Iterator[tuple[int, Program, Floats]]:
        """Its first outputs, if they depend on x by themselves, each with all outputs at the places."""
        if whole is None:
            return
        for column, output in enumerate(whole.outputs[:count]):
            own = substitute(whole.select([output]), defaults)
            if own.names - given.keys():
                found = substitute(whole, {**defaults, **given})(coordinates("x", places))
                yield column, substitute(own, given), np.nan_to_num(found)

    for column, program, found in in_x(zone.variables):
        spans = [(each.box.lower[column], each.box.upper[column]) for each in zone.law.pieces]
        values = np.unique([np.interp(SHARES, [0, 1], span) for span in spans])
        variables = np.where(np.arange(found.shape[1]) == column, values[:, None, None], found)
        tensors = zone.law(0, variables.reshape(-1, found.shape[1]))
        yield _Grading(program, values, tensors.reshape(len(values), -1, *block.shape), block)
    for _, program, _ in in_x(zone.factors, 1):
        yield _Grading(program, FACTORS, FACTORS[:, None, None, None] * unit, block)
    for _, program, found in in_x(zone.axes):
        # Whatever the anisotropy, a right angle counts as steep.
        tensors = np.exp(STEEP * TURNS)[:, None, None, None] * unit
        yield _Grading(program, np.abs(found).max() * TURNS, tensors, block)


def sample_features(
    store: Store, medium: Mapping[str, Formula], mesh: Mesh, used: Bools
) -> Iterator[WeightedPoints]:
    """For each grading, the `used` elements in which it is not smooth, by points that resolve it."""
    elements = np.flatnonzero(used)
    if store.law is None or not (len(elements) and (medium or store.is_card)):
        return
    given = {name: unchecked(each) for name, each in medium.items() if _is_of_position(each)}
    places = mesh.barycentres[elements[:: len(elements) // 4 + 1]]
    of_laws = (_of_law(zone, given, places) for zone in store.law.zones)
    for grading in chain(_of_parameters(store, given, places), *of_laws):
        limits = np.zeros((2, len(used)))
        for part in chunks(len(elements), mesh.dimension + 1):
            limits[:, elements[part]] = grading.limits(mesh.vertices[mesh.elements[elements[part]]])
        extra = _stray_data(grading, mesh, used, limits)
        suspects = np.union1d(np.flatnonzero(limits[1] - limits[0] > NOTABLE), extra.owners)
        followed = int(np.clip(ALL_FOLLOWED // max(len(suspects), 1), 1, MOST_FOLLOWED))
        for part in chunks(len(suspects), followed):
            own = np.isin(extra.owners, suspects[part])
            found = [*_follow(grading, mesh, suspects[part], followed), extra.take(own)]
            samples = WeightedPoints(*map(np.concatenate, zip(*found, strict=True)))
            if (is_kept := _is_rough(grading, samples)).any():
                yield samples.take(is_kept)


def _follow(grading: _Grading, mesh: Mesh, elements: Ints, followed: int) -> Iterator[WeightedPoints]:
    """A piece that is followed stands for those beside it that are not."""
    corners, owners = mesh.vertices[mesh.elements[elements]], np.arange(len(elements))
    sizes, shares, random = volumes(corners), np.ones(len(elements)), np.random.default_rng(0)
    children = halves(mesh.dimension)
    for level in range(1, MOST_HALVINGS + 1):
        corners = (children @ corners[:, None]).reshape(-1, *corners.shape[1:])
        owners, shares = np.repeat(owners, len(children)), np.repeat(shares / len(children), len(children))
        widths, centres = np.diff(grading.limits(corners), axis=0)[0], corners.mean(axis=1)
        effects = np.bincount(owners, shares * np.expm1(widths) * (widths > NOTABLE))
        values, counts = grading(centres), np.bincount(owners)[owners]
        deviations = values - np.bincount(owners, values)[owners] / counts
        is_seen = (level > 1) & ((SEEN * widths) ** 2 < np.bincount(owners, deviations**2)[owners] / counts)
        is_open = (widths > NOTABLE) & (effects[owners] > LEAST_EFFECT) & ~is_seen & (level < MOST_HALVINGS)
        yield WeightedPoints(
            elements[owners[~is_open]], centres[~is_open], (shares * sizes[owners])[~is_open]
        )
        rows = np.flatnonzero(is_open)
        if not len(rows):
            return
        rows = rows[np.lexsort((random.random(len(rows)), owners[rows]))]
        kept = rows[np.arange(len(rows)) - np.searchsorted(owners[rows], owners[rows]) < followed]
        totals = [np.bincount(owners[each], shares[each])[owners[kept]] for each in (rows, kept)]
        corners, owners, shares = corners[kept], owners[kept], shares[kept] * totals[0] / totals[1]


def _stray_data(grading: _Grading, mesh: Mesh, used: Bools, limits: Floats) -> WeightedPoints:
    """The points of data files at which the grading is outside the `limits` of the element."""
    files = [step.value for step in grading.program.steps if isinstance(step.value, DataFunction)]
    if not files:
        return WeightedPoints(np.empty(0, dtype=np.int64), np.empty((0, mesh.dimension)), np.empty(0))
    points, weights = np.vstack([each.nodes for each in files]), np.hstack([each.volumes for each in files])
    rows = np.random.default_rng(0).permutation(len(points))[:MOST_DATA_POINTS]
    owners, distances = Locator(mesh).nearest(points[rows])
    is_inside = (distances == 0) & used[owners]
    owners, rows = owners[is_inside], rows[is_inside]
    values, (low, high) = grading(points[rows]), limits[:, owners]
    strays = np.maximum(low - values, values - high) > NOTABLE
    owners, rows = owners[strays], rows[strays]
    return WeightedPoints(
        owners, points[rows], np.minimum(weights[rows], volumes(mesh.vertices[mesh.elements[owners]]) / 2)
    )


def _ranges(values: Floats, owners: Ints) -> Floats:
    """Of the values of each of the `owners` 0, 1, …"""
    low, high = np.full((2, owners.max() + 1), [[np.inf], [-np.inf]])
    np.minimum.at(low, owners, values)
    np.maximum.at(high, owners, values)
    return high - low


def _is_rough(grading: _Grading, samples: WeightedPoints) -> Bools:
    """(n,): whether a plane fails to fit the grading in the element of each sample."""
    _, firsts, owners = np.unique(samples.owners, return_index=True, return_inverse=True)
    values, offsets = grading(samples.points), samples.points - samples.points[firsts][owners]
    terms = np.column_stack([offsets / np.abs(offsets).max(), np.ones(len(owners)), values])
    sums = np.zeros((len(firsts), terms.shape[1], terms.shape[1]))
    np.add.at(sums, owners, samples.weights[:, None, None] * terms[:, :, None] * terms[:, None])
    planes = np.matvec(np.linalg.pinv(sums[:, :-1, :-1], hermitian=True), sums[:, :-1, -1])
    changes, misfits = (
        _ranges(each, owners) for each in (values, values - np.vecdot(planes[owners], terms[:, :-1]))
    )
    return ((misfits > np.maximum(2 * SMOOTH_SHARE * changes, NOTABLE)) | (changes > STEEP))[owners]
