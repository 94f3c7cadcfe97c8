"""The solid of a graded lattice in a part, as a level function of x."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from offline.job.regions import Regions
from offline.media.axes import rotations
from offline.printing.part import LATTICE, SOLID, Part
from offline.printing.quantiles import tabulate_quantiles
from schemas.arrays import Floats, Ints
from schemas.errors import InputError, error_context, format_point
from schemas.formulas import Program, Scope, coordinates
from schemas.formulas.area import Surface
from schemas.formulas.levels import is_a_test_of_y, level_of
from schemas.inputs.medium import Medium
from schemas.meshes import place, scatter, spread_over

# Points that are evaluated at once, so that the work stays in the cache.
CHUNK = 2**15
# Points at which the regions and the range of the grading are looked at.
PROBES = 4096


@dataclass(frozen=True)
class GradedLattice:
    """`test` is a program of x and y, where y = Rᵀx/`period` and R is `rotation`. `key` names the test."""

    part: Part
    test: Program
    period: float
    rotation: Floats
    wrap: bool = True
    key: str = "--solid"

    @staticmethod
    def of(medium: Medium, scope: Scope, part: Part, solid: str = "solid") -> "GradedLattice":
        """`scope` is the medium's, with its free parameters written out."""
        table, key = medium.microstructure, f"parameters.{solid}" if solid in medium.parameters else "--solid"
        if table is None or table.kind != "formula":
            remedy = 'Give kind = "formula", with the cell as a shape'
            raise InputError("only a formula's lattice can be printed", remedy, key="microstructure")
        period, rotation = _constant_period(table.period or table.epsilon, scope), np.eye(3)
        if axes := rotations(table, scope, "microstructure"):
            if axes.rows.names:
                cause = "axes that turn with x cannot be printed, since turned cubes do not fill space"
                raise InputError(cause, "Give the axes as numbers", key=axes.key)
            rotation = axes(np.zeros((1, 3)))[0]
        points = spread_over(part.mesh, np.flatnonzero(part.filled), PROBES)
        _require_one_microstructure(medium, scope, part)
        test = tabulate_quantiles(solid_test(medium, scope, solid), points)
        for step in test.steps:
            if isinstance(step.value, Surface) and step.inputs:
                remedy = "Give the thickness by a quantile or as a formula of x"
                raise InputError("a surface() that varies with x cannot shape the solid", remedy, key=key)
        return GradedLattice(part, test, period, rotation, table.wrap, key)

    @cached_property
    def _level(self) -> Program:
        return level_of(self.test)

    def level(self, points: Floats, kinds: Ints | None = None) -> Floats:
        """Negative in the solid, at `points` (3, ...). It is ±1 where the part holds no lattice.

        `kinds` spares the search for what the part is made of there.
        """
        flat = points.reshape(3, -1)
        kinds = self.part.kinds_at(flat) if kinds is None else kinds.ravel()
        levels, filled = np.where(kinds == SOLID, -1.0, 1.0), np.flatnonzero(kinds == LATTICE)
        for start in range(0, len(filled), CHUNK):
            x = flat.take(rows := filled[start : start + CHUNK], axis=1)
            y = self.rotation.T @ x / self.period
            levels[rows] = self.cell_level(x, y - np.floor(y) if self.wrap else y)
        return levels.reshape(points.shape[1:])

    def cell_level(self, x: Floats, y: Floats) -> Floats:
        """At the positions `y` (3, ...) in the cells at `x` (3, ...)."""
        names = coordinates("x", np.moveaxis(x, 0, -1)) | coordinates("y", np.moveaxis(y, 0, -1))
        with error_context(key=self.key):
            levels = self._level(names)[..., 0]
            if (is_invalid := np.isnan(levels)).any():
                levels = np.where(is_invalid, 0.5 - np.abs(np.sign(self.test(names)[..., 0])), levels)
                for index in np.argwhere(np.isnan(levels))[:1]:
                    point = (np.broadcast_to(each, levels.shape)[tuple(index)] for each in x)
                    cause = f"the formula is not a number at x = {format_point(point)}"
                    raise InputError(cause, "Make it valid wherever the lattice lies")
        return levels


def solid_test(medium: Medium, scope: Scope, solid: str) -> Program:
    """`solid` is the name of a parameter, or any formula."""
    if solid == "solid" and solid not in medium.parameters:
        remedy = 'Add one, as in solid = "wall < quantile(wall, density)", or name another with --solid'
        raise InputError("there is no parameter 'solid'", remedy, key="parameters")
    test = scope.compile(solid, key="--solid")
    if not is_a_test_of_y(test):
        remedy = "Name a formula that is true in the solid, such as wall < 0.1"
        raise InputError(f"'{solid:.60}' is no test of y", remedy, key="--solid")
    return test


def _require_one_microstructure(medium: Medium, scope: Scope, part: Part) -> None:
    """Nothing says which phase of a region's own microstructure is the solid."""
    entries = [
        each
        for each in medium.region
        if each.where is not None or each.name in part.mesh.regions or each.microstructure is not None
    ]
    if all(each.microstructure is None for each in entries):
        return
    filled = np.flatnonzero(part.filled)
    reference = scatter(max(1, 2**17 // len(filled)), 3)
    owners = Regions(entries, scope).owners(part.mesh, filled, place(part.mesh, filled, reference))
    for owner in np.unique(owners[owners > 0]):
        if (region := entries[owner - 1]).microstructure is not None:
            remedy = (
                "Leave a solid region out of --fill, or write it into the solid's formula, as in "
                "--solid 'solid or x3 < 0.002' --set 'region=[]'"
            )
            cause = (
                f"region '{region.name}' has a microstructure of its own, where the lattice would be printed"
            )
            raise InputError(cause, remedy, key="region")


def _constant_period(source: Any, scope: Scope) -> float:
    remedy = "Give the side of one cell, in the part's units"
    with error_context(key="microstructure.period"):
        if source is None:
            raise InputError("this key is missing", remedy)
        program = scope.compile(source)
        if program.names:
            raise InputError(
                "a period that varies cannot be printed, since unequal cubes do not tile", remedy
            )
        if not 0 < (period := program({}).item()) < np.inf:
            raise InputError(f"{period:g} is not a positive number", remedy)
    return period
