"""surface(test): the area of the border of a region in the cell, from the lines that cross it.

Lines along axis k meet a piece of area dA and normal n with the density |n_k| dA. Each axis takes the share
n_k⁴/Σn⁴ of that piece, which fades out where its lines graze the border. So the sum converges fast, and a
line that gains or loses a crossing as the density changes leaves no step in it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from schemas.arrays import Floats, Ints
from schemas.errors import InputError
from schemas.formulas.interfaces import Interfaces
from schemas.formulas.program import Program, coordinate_names, slot_names
from schemas.meshes import scatter

# Lines along each axis, by dimension. In 3D they form a rank-1 lattice with this generator. A prime count
# keeps them from falling into rows along diagonal struts, as those of a Fibonacci lattice do.
LINES, GENERATOR = {2: 1021, 3: 12007}, 4561
# The pieces of a line in which a change of sign is sought.
PIECES = {2: 1021, 3: 61}
# Beside an edge of the border, two crossings share a piece. It is split so often, into so many parts.
REFINEMENTS, PARTS = 2, 12
# In periods: the precision of a crossing, the distance within which two are one, and a difference's step.
PRECISION, COINCIDENT, STEP = 1e-8, 1e-6, 1e-6


@dataclass(frozen=True)
class Surface:
    """`test` takes y and the slots of a call. Unless `periodic`, a border on the cell's faces is none."""

    test: Program
    dimension: int
    periodic: bool = True
    # Too costly to be found for every x, so it is computed with each cell that is solved.
    stays_with_cell = True

    @property
    def digest(self) -> str | None:
        return self.test.digest and f"surface {self.dimension} {self.periodic} {self.test.digest}"

    @cached_property
    def interfaces(self) -> Interfaces:
        return Interfaces(self.test)

    def border(self, slots: tuple[float, ...] = ()) -> tuple[Floats, Floats]:
        """Points (d, m) all over the border, and the area (m,) that each stands for."""
        fixed = dict(zip(slot_names(len(slots)), slots, strict=True))
        points, weights = zip(
            *(_Lines(self, fixed, axis).border() for axis in range(self.dimension)), strict=True
        )
        return np.concatenate(points, axis=1), np.concatenate(weights) / LINES[self.dimension]

    def __call__(self, *slots: Any) -> Floats:
        if not slots:
            return np.array(_area(self, ()))
        stacked = np.stack(np.broadcast_arrays(*slots), axis=-1)
        rows, groups = np.unique(stacked.reshape(-1, len(slots)), axis=0, return_inverse=True)
        return np.array([_area(self, tuple(row)) for row in rows])[groups].reshape(stacked.shape[:-1])


def areas_in_cell(program: Program, *, wraps: bool, mirrored: bool) -> Program:
    """`program` for a cell that repeats, or whose faces are mirrors and so no borders."""
    steps = list(program.steps)
    for index, step in enumerate(steps):
        if isinstance(step.value, Surface):
            if not wraps:
                raise InputError(
                    "surface(test) needs a periodic cell", "Remove wrap = false, or give the area"
                )
            steps[index] = step._replace(value=replace(step.value, periodic=not mirrored))
    return Program(tuple(steps), program.outputs)


@lru_cache(maxsize=1024)
def _area(surface: Surface, slots: tuple[float, ...]) -> float:
    return float(surface.border(slots)[1].sum())


class _Lines:
    """Those along one axis."""

    def __init__(self, surface: Surface, fixed: dict[str, float], axis: int) -> None:
        d = surface.dimension
        self.surface, self.fixed, self.axis, self.count = surface, fixed, axis, LINES[d]
        lattice = np.outer([1, GENERATOR][: d - 1], np.arange(self.count)) / self.count
        # The shift keeps lines off the planes of symmetry, and the errors of a cubic cell's axes apart.
        self.across = list((lattice + scatter(d, 3)[axis, : d - 1, None]) % 1)

    def _points(self, lines: Ints, along: Floats) -> list[Floats]:
        ys = [each[lines] for each in self.across]
        ys.insert(self.axis, along)
        return ys

    def _evaluate(self, program: Program, lines: Ints, along: Floats, nudged: int | None = None) -> Floats:
        ys = self._points(lines, along)
        if nudged is not None:
            # Towards the middle, since the formula need not hold outside the cell.
            ys[nudged] = ys[nudged] + np.copysign(STEP, 0.5 - ys[nudged])
        return program(self.fixed | dict(zip(coordinate_names("y", len(ys)), ys, strict=True)))[..., 0]

    def border(self) -> tuple[Floats, Floats]:
        """The crossings (d, m) and their weights, which are NaN where the test is."""
        interfaces, every = self.surface.interfaces, np.arange(self.count)
        # Each line begins on a face, whose normal is the axis.
        found = [(every, np.zeros(self.count), np.full(self.count, float(self.surface.periodic)))]
        for output, repeats, axes in zip(
            interfaces.levels.outputs, interfaces.repeats, interfaces.axes, strict=True
        ):
            if self.axis in axes:
                found.append(self._crossings(interfaces.levels.select([output]), repeats))
        lines, places, weights = map(np.concatenate, zip(*found, strict=True))
        # Of crossings that coincide, one that has a normal stands for all.
        order = np.argsort(2.0 * lines + places - COINCIDENT / 10 * (weights > 0) * (places > 0))
        lines, places, weights = lines[order], places[order], weights[order]
        kept = (np.diff(2.0 * lines + places, prepend=-1) > COINCIDENT) & (places < 1 - COINCIDENT)
        lines, places, weights = lines[kept], places[kept], weights[kept]

        # A level's zero is part of the border only where the test differs before and behind it.
        sides = (places + np.array([[-COINCIDENT], [COINCIDENT]])) % 1
        before, behind = self._evaluate(self.surface.test, lines[None], sides)
        weights[np.isnan(before + behind)] = np.nan
        kept = ((before != 0) != (behind != 0)) | np.isnan(weights)
        return np.array(self._points(lines[kept], places[kept])), weights[kept]

    @np.errstate(all="ignore")
    def _crossings(self, level: Program, repeats: bool) -> tuple[Ints, Floats, Floats]:
        """The line, the place along it and the weight of each zero of `level`, or whole number."""
        stops = np.linspace(PRECISION, 1 - PRECISION, PIECES[self.surface.dimension] + 1)
        lines, ends, values = self._brackets(level, repeats, np.arange(self.count), stops[None], REFINEMENTS)
        sheets = np.floor(values.max(axis=0)) if repeats else np.zeros(len(lines))

        def height(along: Floats, own_lines: Ints, own_sheets: Floats) -> Floats:
            return self._evaluate(level, own_lines, along) - own_sheets

        places, residuals = _roots(height, ends[0], ends[1], lines, sheets)
        axes = range(self.surface.dimension)
        rises = np.array([self._evaluate(level, lines, places, axis) - sheets - residuals for axis in axes])
        normals = np.abs(rises) / np.linalg.norm(rises, axis=0)
        weights = np.nan_to_num(normals[self.axis] ** 3 / (normals**4).sum(axis=0))
        # A level that jumps across zero there, as one with a floor may, says nothing about the normal.
        weights[np.abs(residuals) > np.ptp(values, axis=0) / 10] = 0
        return lines, places, weights

    def _brackets(
        self, level: Program, repeats: bool, lines: Ints, stops: Floats, refinements: int
    ) -> tuple[Ints, Floats, Floats]:
        """The crossed pieces between `stops` (m or 1, k): their lines, ends (2, p) and the level there."""
        values = self._evaluate(level, lines[:, None], stops)
        stops = np.broadcast_to(stops, values.shape)
        sides, rises = np.floor(values) if repeats else values > 0, np.diff(values)
        is_crossed = (sides[:, 1:] != sides[:, :-1]) & np.isfinite(rises)
        rows, pieces = np.nonzero(is_crossed)
        ends = np.array([pieces, pieces + 1])
        found = lines[rows], stops[rows, ends], values[rows, ends]
        if repeats or not refinements:
            return found
        # The level may turn round in a piece unless it goes the same way in both neighbours.
        padded = np.pad(rises, ((0, 0), (1, 1)))
        before, behind = padded[:, :-2], padded[:, 2:]
        steepest = np.maximum(np.abs(before), np.abs(behind))
        is_near = np.abs(values[:, 1:] + values[:, :-1]) < 2 * steepest
        rows, pieces = np.nonzero(is_near & (before * behind <= 0) & ~is_crossed)
        finer = np.linspace(stops[rows, pieces], stops[rows, pieces + 1], PARTS + 1, axis=1)
        more = self._brackets(level, repeats, lines[rows], finer, refinements - 1)
        return np.append(found[0], more[0]), np.hstack([found[1], more[1]]), np.hstack([found[2], more[2]])


def _roots(function: Callable[..., Floats], low: Floats, high: Floats, *args: Any) -> tuple[Floats, Floats]:
    from scipy.optimize.elementwise import find_root

    found = find_root(function, (low, high), args=args, tolerances={"xatol": PRECISION})
    return np.where(np.isnan(found.x), (low + high) / 2, found.x), found.f_x
