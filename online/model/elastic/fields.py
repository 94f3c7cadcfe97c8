"""The fields of an elastic material and of its loads. Stiffness and stress are in Mandel's notation."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from online.model.fields import Formula, PointFunction
from schemas.arrays import Floats, Ints
from schemas.errors import InputError, format_point
from schemas.physics.solids import faults_of, response_of


@dataclass(frozen=True)
class SolidField:
    """One `part` of the `Response` of a region's solid, whose `entries` come from `compile_solid`."""

    entries: PointFunction
    key: str
    plane: str
    part: Literal["stiffness", "thermal_stress", "values"]

    @property
    def names(self) -> frozenset[str]:
        return self.entries.names

    def __call__(self, points: Floats, rows: Ints, time: float = 0.0) -> Floats:
        is_constant = isinstance(self.entries, Formula) and not self.names
        d, tried = points.shape[-1], points[:1, :1] if is_constant else points
        entries = self.entries(tried, rows[: len(tried)], time)
        for fault in faults_of(entries, d):
            self._refuse(tried[fault.invalid], fault.cause, fault.remedy, f".{fault.key}")
        response = response_of(entries, d, self.plane)
        is_void = ~response.stiffness.any(axis=(-2, -1))
        self._refuse(tried[is_void], "the stiffness is 0", "Leave a hole out of the mesh")
        values = getattr(response, self.part)
        return np.broadcast_to(values, (*points.shape[:2], *values.shape[2:])).copy()

    def _refuse(self, places: Floats, cause: str, remedy: str, key: str = "") -> None:
        if len(places):
            where = f" at {format_point(places[0])}" if self.names else ""
            raise InputError(f"{cause}{where}", remedy, key=self.key + key)


@dataclass(frozen=True)
class _Combination:
    pieces: tuple[PointFunction, ...]

    @property
    def names(self) -> frozenset[str]:
        return frozenset(name for piece in self.pieces for name in piece.names)


@dataclass(frozen=True)
class Joined(_Combination):
    """The entries of all `pieces` in one row, or the first `count` of those."""

    count: int | None = None

    def __call__(self, points: Floats, rows: Ints, time: float = 0.0) -> Floats:
        parts = [piece(points, rows, time).reshape(*points.shape[:2], -1) for piece in self.pieces]
        return np.concatenate(parts, axis=-1)[..., : self.count]


@dataclass(frozen=True)
class Sum(_Combination):
    def __call__(self, points: Floats, rows: Ints, time: float = 0.0) -> Floats:
        return np.sum([piece(points, rows, time) for piece in self.pieces], axis=0)


@dataclass(frozen=True)
class UpperTriangle(_Combination):
    """The entries on and above the diagonal of its one piece, row by row."""

    def __call__(self, points: Floats, rows: Ints, time: float = 0.0) -> Floats:
        matrices = self.pieces[0](points, rows, time)
        return matrices[:, :, *np.triu_indices(matrices.shape[-1])]
