"""Where formulas jump or bend along one variable, such as t or u, however narrow the feature is."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from schemas.arrays import Bools, Floats, Ints
from schemas.formulas import Program, coordinate_names, join
from schemas.formulas.intervals import Interval, enclose
from schemas.meshes import Mesh
from schemas.tensors import TINY

FIRST_INTERVALS, MOST_POINTS, MOST_HALVINGS = 32, 400_000, 60
MANY_POINTS = 2000
# An interval is halved while a straight line misses the formula by this share of its usual swing.
BEND = 1e-3
# A change below this share of the formula's size is rounding.
VALUE_NOISE = 1e-12


@dataclass(frozen=True, eq=False)
class Polyline:
    """Between the sorted `points` (n,), the rows of `values` (m, n) are straight to within their `floors`.

    They jump just before the points `jumps`. It is not `complete` if there are too many features to follow.
    """

    points: Floats
    values: Floats
    floors: Floats
    jumps: Ints
    complete: bool

    def corners(self, share: float) -> Floats:
        """Points between which each row leaves its chord by at most this `share` of its range there.

        They include the ends and the jumps. This is Douglas and Peucker's way to simplify a curve.
        """
        pending = [*zip([0, *self.jumps], [*(self.jumps - 1), len(self.points) - 1], strict=True)]
        found = [last for _, last in pending]
        while pending:
            first, last = pending.pop()
            if last - first < 2:
                continue
            points, values = self.points[first : last + 1], self.values[:, first : last + 1]
            rise = (values[:, -1:] - values[:, :1]) * (points - points[0]) / (points[-1] - points[0])
            allowed = share * np.ptp(values, axis=1) + self.floors
            excess = np.max(np.abs(values - values[:, :1] - rise) / allowed[:, None], axis=0, initial=0)
            if excess.max() > 1:
                # Of many equal peaks, the middle one keeps the work small.
                worst = np.flatnonzero(excess >= excess.max() * (0.9 if len(points) > MANY_POINTS else 1))
                found.append(corner := first + worst[len(worst) // 2])
                pending += [(first, corner), (corner, last)]
        return self.points[np.unique([0, *found])]


def box_of(mesh: Mesh) -> dict[str, Interval]:
    return dict(zip(coordinate_names("x", mesh.dimension), zip(*mesh.bounds, strict=True), strict=True))


def scan(programs: Iterable[Program], name: str, span: Interval, box: Mapping[str, Interval]) -> Polyline:
    """Follow the parts of `programs` that depend on `name`, by their limits over a `box` of positions."""
    parts = join([part for each in programs for part in _parts_in(each, name, box)])

    def limits(low: Floats, high: Floats) -> Floats:
        found = [
            np.broadcast_to(end, low.shape)
            for each in enclose(parts, {**box, name: (low, high)})
            for end in each
        ]
        return np.nan_to_num(np.reshape(found, (len(parts.outputs), 2, len(low))), posinf=0, neginf=0)

    points = np.linspace(*span, FIRST_INTERVALS + 1)
    values, rough = limits(points, points), np.ones(FIRST_INTERVALS, dtype=bool)
    jumps = [np.empty(0)]
    for remaining in range(MOST_HALVINGS, -1, -1):
        if not rough.any() or len(points) > MOST_POINTS:
            break
        rows = np.flatnonzero(rough)
        low, high = points[rows], points[rows + 1]
        middle = (low + high) / 2
        samples = np.array([values[..., rows], limits(middle, middle), values[..., rows + 1]])
        is_bent, hides = _judge(samples, limits(low, high), _swings(points, values))
        is_last = (middle == low) | (middle == high) | (remaining == 0)
        jumps.append(high[is_bent & is_last])
        rough[rows] = is_split = (is_bent | hides) & ~is_last
        places = rows[is_split] + 1
        points, rough = np.insert(points, places, middle[is_split]), np.insert(rough, places, True)
        values = np.insert(values, places, samples[1][..., is_split], axis=2)
    floors = BEND * _swings(points, values)[..., 0] + VALUE_NOISE * np.abs(values).max(axis=2) + TINY
    places = np.searchsorted(points, np.unique(np.concatenate(jumps)))
    return Polyline(points, values.reshape(-1, len(points)), floors.ravel(), places, not rough.any())


def _parts_in(program: Program, name: str, box: Mapping[str, Interval]) -> list[Program]:
    """The largest subexpressions of `name` alone, and of that and the position."""
    calls = {index: f"#call {index}" for index, step in enumerate(program.steps) if step.operation == "call"}
    program = program.select(program.outputs, calls)
    parts = (program.split(names)[0] for names in ({name}, {name, *box}))
    return [part.select([each for each in part.outputs if name in part.dependencies[each]]) for part in parts]


def _swings(points: Floats, values: Floats) -> Floats:
    """The mean distance from the mean, which a singularity does not swamp as it would the range."""
    weights = np.gradient(points) / np.ptp(points)
    mean = (values @ weights / weights.sum())[..., None]
    return (np.abs(values - mean) @ weights)[..., None]


def _judge(samples: Floats, limits: Floats, swings: Floats) -> tuple[Bools, Bools]:
    """Whether the `samples` (3, parts, 2, n) of each interval are bent, and its `limits` far beyond them."""
    least, most = samples.min(axis=0), samples.max(axis=0)
    floor = BEND * swings.max(axis=1, keepdims=True) + VALUE_NOISE * np.maximum(most, -least)
    is_bent = np.abs(samples[1] - (samples[0] + samples[2]) / 2) > floor + BEND * (most - least)
    beyond = np.stack([least[:, 0] - limits[:, 0], limits[:, 1] - most[:, 1]], axis=1)
    hides = beyond > floor + (most - least)
    return is_bent.any(axis=(0, 1)), hides.any(axis=(0, 1))
