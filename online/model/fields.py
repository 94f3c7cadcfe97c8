"""Functions of position and time, evaluated in numpy so that a new formula compiles nothing."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Protocol

import numpy as np

from schemas.arrays import Bools, Floats, Ints
from schemas.errors import InputError, error_context, format_point
from schemas.formulas import Program, as_matrices, coordinates
from schemas.physics import MAIN_BLOCK
from schemas.store import Store
from schemas.tensors import symmetric_part

# A direction that conducts less than this, relative to the others, is lost to rounding in the solve.
SINGULAR_RATIO = 1e-12

# What formulas call the scalar solution, unless a parameter or an average has that name.
SOLUTION = "u"
POSITION = frozenset({"x1", "x2", "x3"})

Kind = Literal["scalar", "positive", "non-negative", "vector", "coefficient"]


class PointFunction(Protocol):
    """Maps points (n, q, d) in the elements or facets `rows` (n,), and a time, to values (n, q, ...)."""

    @property
    def names(self) -> frozenset[str]:
        """The variables that it depends on."""

    def __call__(self, points: Floats, rows: Ints, time: float = 0.0, /) -> Floats: ...


def is_definite(tensors: Floats) -> Bools:
    """Whether the symmetric part of each of `tensors` (..., d, d) is positive definite."""
    # By elimination, since this runs at each quadrature point, and eigenvalues take 13 times as long.
    d = tensors.shape[-1]
    rest = np.moveaxis(symmetric_part(tensors), (-2, -1), (0, 1)).copy()
    least = SINGULAR_RATIO * np.abs(sum(rest[i, i] for i in range(d)))
    definite = rest[0, 0] > least
    with np.errstate(all="ignore"):
        for _ in range(d - 1):
            rest = rest[1:, 1:] - rest[1:, :1] / rest[0, 0] * rest[:1, 1:]
            definite &= rest[0, 0] > least
    return definite


@dataclass(frozen=True)
class Uniform:
    value: float
    names: frozenset[str] = frozenset()

    def __call__(self, points: Floats, _rows: Ints, _time: float = 0.0) -> Floats:
        return np.full(points.shape[:-1], self.value)


@dataclass(frozen=True)
class Formula:
    """The formula under `key`, of x, t and u. Its values must be finite and of `kind`.

    `stored` are the averages and free parameters of the store that are written out in the `program`.
    """

    program: Program
    kind: Kind
    key: str = field(compare=False)
    stored: frozenset[str] = field(compare=False, default=frozenset())

    @property
    def names(self) -> frozenset[str]:
        return self.program.variables

    @property
    def needs_solution(self) -> bool:
        return SOLUTION in self.names

    def __call__(self, points: Floats, _rows: Ints | None = None, time: float = 0.0) -> Floats:
        with error_context(key=self.key):
            return self.checked(self.program({**coordinates("x", points), "t": time}), points, time)

    def shaped(self, outputs: Floats, dimension: int) -> Floats:
        if self.kind == "coefficient":
            return as_matrices(outputs, dimension)
        return outputs if self.kind == "vector" else outputs[..., 0]

    def checked(self, outputs: Floats, points: Floats, time: float, u: Floats | None = None) -> Floats:
        """The program's `outputs` at `points` as values of the formula's kind."""

        def require(valid: Bools, quality: str, remedy: str = "") -> None:
            if not valid.all():
                cause = f"this is not {quality} at {format_point(points[~valid][0])}"
                cause += f" and t = {np.min(time):.6g}" if "t" in self.names else ""
                cause += f", where u = {u[~valid][0]:.6g}" if u is not None and self.needs_solution else ""
                raise InputError(cause, remedy or f"Make it {quality} wherever it applies", key=self.key)

        if not np.isfinite(outputs).all():
            remedy = "Look for a division by 0, or a root or logarithm of a negative number"
            require(np.isfinite(outputs).all(axis=-1), "finite", remedy)
        values = self.shaped(outputs, points.shape[-1])
        if self.kind == "coefficient":
            is_isotropic = outputs.shape[-1] == 1
            require(outputs[..., 0] > 0 if is_isotropic else is_definite(values), "positive definite")
        elif self.kind == "positive":
            require(values > 0, "positive")
        elif self.kind == "non-negative":
            require(values >= 0, "zero or positive")
        return values


@dataclass(frozen=True)
class StoredAverage:
    """The store's average `name`, as a program calls it: with the coordinates, then the `free` parameters.

    With `by` it is the derivative by that parameter. Their ranges are checked in `online.model.medium`.
    """

    store: Store
    name: str
    free: tuple[str, ...] = ()
    by: str | None = None
    digest = None

    def __call__(self, *inputs: Floats) -> Floats:
        d, arrays = self.store.mesh.dimension, np.broadcast_arrays(*inputs)
        given = dict(zip(self.free, arrays[d:], strict=True))
        here = self.store.at(np.stack(arrays[:d], axis=-1), given, extend=bool(given))
        return here.average(self.name, self.by).reshape(arrays[0].shape)

    def derivative(self, position: int) -> "StoredAverage":
        return replace(self, by=self.free[position - self.store.mesh.dimension])


@dataclass(frozen=True)
class EffectiveMatrix:
    """A_H, or another `block` of the store, found by coordinates, with formulas for the `free` parameters."""

    store: Store
    block: str = field(default=MAIN_BLOCK, kw_only=True)
    free: tuple[tuple[str, Formula], ...] = field(default=(), kw_only=True)

    @property
    def names(self) -> frozenset[str]:
        return POSITION.union(*(formula.names for _, formula in self.free))

    def __call__(self, points: Floats, _rows: Ints | None = None, _time: float = 0.0) -> Floats:
        given = {name: formula(points) for name, formula in self.free}
        values = self.store.at(points, given, extend=bool(given)).block(self.block)
        return values.reshape(*points.shape[:-1], *values.shape[1:])


@dataclass(frozen=True, eq=False)
class PerElement:
    """One of `values` on each of the sorted `elements`."""

    elements: Ints
    values: Floats
    names: frozenset[str] = frozenset()

    def __call__(self, points: Floats, rows: Ints, _time: float = 0.0) -> Floats:
        return np.repeat(self.values[np.searchsorted(self.elements, rows), None], points.shape[1], axis=1)


@dataclass(frozen=True)
class Product:
    """Of any field and a scalar one, or of a matrix and a vector."""

    first: PointFunction
    second: PointFunction

    @property
    def names(self) -> frozenset[str]:
        return self.first.names | self.second.names

    def __call__(self, points: Floats, rows: Ints, time: float = 0.0) -> Floats:
        return self.of(self.first(points, rows, time), self.second(points, rows, time))

    @staticmethod
    def of(first: Floats, second: Floats) -> Floats:
        if second.ndim == 2:
            return first * np.expand_dims(second, tuple(range(2, first.ndim)))
        return np.einsum("nqij,nqj->nqi", first, second)


@dataclass(frozen=True, eq=False)
class Piecewise:
    """On each element or facet, the one of `pieces` that `choice` names. None stands for 0."""

    pieces: Sequence[PointFunction | None]
    choice: Ints
    shape: tuple[int, ...] = ()
    name: str = "field"

    def __call__(self, points: Floats, rows: Ints, time: float = 0.0) -> Floats:
        choice = self.choice[rows]
        present = np.flatnonzero(np.bincount(choice)).tolist()
        if len(present) == 1 and (piece := self.pieces[present[0]]):
            return piece(points, rows, time)
        values = np.zeros((*points.shape[:2], *self.shape))
        for index in present:
            if piece := self.pieces[index]:
                chosen = choice == index
                values[chosen] = piece(points[chosen], rows[chosen], time)
        return values

    def __mul__(self, other: PointFunction) -> "Piecewise":
        pieces = [piece and Product(piece, other) for piece in self.pieces]
        return Piecewise(pieces, self.choice, self.shape[:1], f"{self.name} load")

    def overlaid(self, rows: Ints, piece: PointFunction | None) -> "Piecewise":
        """With another `piece` on some `rows`."""
        choice = self.choice.astype(np.int64)
        choice[rows] = len(self.pieces)
        return Piecewise([*self.pieces, piece], choice, self.shape, self.name)

    @cached_property
    def is_zero(self) -> bool:
        return not self.given.any()

    @property
    def given(self) -> Bools:
        """The rows on which there is a piece."""
        return np.array([piece is not None for piece in self.pieces])[self.choice]

    @property
    def names(self) -> frozenset[str]:
        return frozenset(name for piece in self.pieces if piece for name in piece.names)

    def rows_where(self, holds: Callable[[PointFunction], bool]) -> Bools:
        """The rows with a piece of which something `holds`. A piece may be piecewise itself."""
        rows = np.array([each is not None and holds(each) for each in self.pieces])[self.choice]
        for index, piece in enumerate(self.pieces):
            if isinstance(piece, Piecewise):
                rows = np.where(self.choice == index, piece.rows_where(holds), rows)
        return rows

    @property
    def in_solution(self) -> Bools:
        """The rows on which it depends on u."""
        return self.rows_where(lambda piece: SOLUTION in piece.names)

    @cached_property
    def needs_solution(self) -> bool:
        return SOLUTION in self.names and bool(self.in_solution.any())

    @property
    def identity(self) -> Hashable:
        """Equal for two fields on one mesh only if they are the same function."""
        pieces: Any = tuple(each.identity if isinstance(each, Piecewise) else each for each in self.pieces)
        return None if self.is_zero else (pieces, self.choice.tobytes())

    def without_default(self) -> "Piecewise":
        """The regions' own pieces alone."""
        return replace(self, pieces=[None, *self.pieces[1:]])

    def emptied(self) -> "Piecewise":
        return Piecewise([None] * len(self.pieces), self.choice, self.shape, self.name)


def leaves(piece: PointFunction | None) -> list[PointFunction]:
    """The formulas, blocks of the store and other simple pieces that a field is made of."""
    match piece:
        case Product():
            return leaves(piece.first) + leaves(piece.second)
        case Piecewise():
            return [leaf for each in piece.pieces for leaf in leaves(each)]
    return [piece] if piece else []


def formulas_in(piece: PointFunction | None) -> list[Formula]:
    return [each for each in leaves(piece) if isinstance(each, Formula)]
