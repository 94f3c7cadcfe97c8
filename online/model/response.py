"""Fields that depend on the solution u or on a design: their values and derivatives, and the same frozen."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from online.model.fields import (
    POSITION,
    SOLUTION,
    EffectiveMatrix,
    Formula,
    Piecewise,
    PointFunction,
    Product,
)
from online.simplex.geometry import inverse_edges
from online.simplex.lagrange import lagrange
from online.simplex.quadrature import Field
from schemas.arrays import Floats, Ints
from schemas.errors import error_context
from schemas.formulas import Program, coordinates, join, slot_names
from schemas.formulas.derivative import differentiate
from schemas.meshes import Mesh


class Variable(NamedTuple):
    """Its `name` among those of a field, and a `step` that is small enough for a central difference."""

    name: str
    step: float = 0.0


U = Variable(SOLUTION)


class FieldResponse(NamedTuple):
    """A field at fixed points (n, q, d), as functions of u there (n, q) and of the time.

    The `slope` is the derivative by one variable. It is None for a field without that.
    """

    value: Callable[[Floats, float], Floats]
    slope: Callable[[Floats, float], Floats] | None = None


@dataclass(frozen=True)
class Shortfall:
    """`ambient` − u."""

    ambient: PointFunction

    @property
    def names(self) -> frozenset[str]:
        return self.ambient.names | {SOLUTION}

    def __call__(self, points: Floats, rows: Ints, time: float = 0.0) -> Floats:
        raise TypeError("a field in u must be frozen first")


def respond(piece: PointFunction, points: Floats, rows: Ints, by: Variable = U) -> FieldResponse:
    """With the slope `by` u, or by another variable. What depends on the position alone is evaluated once.

    A free parameter that depends on u may leave its range, and then acts as at the end of it.
    """
    if piece.names.isdisjoint({SOLUTION, "t", by.name}):
        values = piece(points, rows, 0.0)
        return FieldResponse(lambda _u, _time: values)
    match piece:
        case Formula():
            return _of_formula(piece, points, by)
        case EffectiveMatrix():
            return _of_store(piece, points, by)
        case Piecewise():
            return _of_pieces(piece, points, rows, by)
        case Product():
            first, second = (respond(each, points, rows, by) for each in (piece.first, piece.second))
            return _of_product(first, second)
        case Shortfall():
            value, slope = respond(piece.ambient, points, rows, by)
            if by != U:
                return FieldResponse(lambda u, time: value(u, time) - u, slope)
            return FieldResponse(
                lambda u, time: value(u, time) - u,
                lambda u, time: slope(u, time) - 1 if slope else np.full(u.shape, -1.0),
            )
    if by != U and by.name in piece.names:
        return _of_inputs(piece, points, rows, by)
    return FieldResponse(lambda _u, time: piece(points, rows, time))


@lru_cache(maxsize=64)
def _split(program: Program, by: str) -> tuple[Program, Program, Program]:
    """What depends on the position alone, and from that the values and their derivatives."""
    fixed, rest = join([program, differentiate(program, by)]).split(POSITION)
    count = len(program.outputs)
    return fixed, rest.select(rest.outputs[:count]), rest.select(rest.outputs[count:])


def _of_formula(formula: Formula, points: Floats, by: Variable) -> FieldResponse:
    with error_context(key=formula.key):
        fixed, values, slopes = _split(formula.program, by.name)
        known = dict(
            zip(slot_names(len(fixed.outputs)), fixed.evaluate(coordinates("x", points)), strict=True)
        )

    def value(u: Floats, time: float) -> Floats:
        with error_context(key=formula.key):
            return formula.checked(values(known | {SOLUTION: u, "t": time}), points, time, u)

    def slope(u: Floats, time: float) -> Floats:
        outputs = slopes(known | {SOLUTION: u, "t": time})
        # A root such as |u − ambient|^¼ has no slope at 0, but its product with u − ambient has.
        outputs[~np.isfinite(outputs)] = 0
        return formula.shaped(outputs, points.shape[-1])

    return FieldResponse(value, slope if by.name in formula.names else None)


def _of_store(block: EffectiveMatrix, points: Floats, by: Variable) -> FieldResponse:
    located = block.store.at(points, extend=True)
    free = {name: _of_formula(formula, points, by) for name, formula in block.free}

    def values(u: Floats, time: float, parameter: str | None = None) -> Floats:
        here = located.with_values({name: each.value(u, time).ravel() for name, each in free.items()})
        found = here.block(block.block, parameter)
        return found.reshape(*u.shape, *found.shape[1:])

    def slope(u: Floats, time: float) -> Floats:
        terms = [
            Product.of(values(u, time, name), each.slope(u, time))
            for name, each in free.items()
            if each.slope
        ]
        return np.sum(terms, axis=0)

    return FieldResponse(values, slope if by.name in block.names else None)


def _of_pieces(field: Piecewise, points: Floats, rows: Ints, by: Variable) -> FieldResponse:
    choice, parts = field.choice[rows], []
    for index in np.unique(choice):
        if piece := field.pieces[index]:
            chosen = choice == index
            parts.append((chosen, respond(piece, points[chosen], rows[chosen], by)))
    if len(parts) == 1 and parts[0][0].all():
        return parts[0][1]

    def gathered(functions: list[tuple[Any, Any]]) -> Callable[[Floats, float], Floats]:
        def gather(u: Floats, time: float) -> Floats:
            values = np.zeros((*u.shape, *field.shape))
            for chosen, function in functions:
                values[chosen] = function(u[chosen], time)
            return values

        return gather

    slopes = [(chosen, part.slope) for chosen, part in parts if part.slope]
    return FieldResponse(
        gathered([(chosen, part.value) for chosen, part in parts]), gathered(slopes) if slopes else None
    )


def _of_product(first: FieldResponse, second: FieldResponse) -> FieldResponse:
    def slope(u: Floats, time: float) -> Floats:
        terms = ((first.slope, second.value), (first.value, second.slope))
        return np.sum(
            [Product.of(left(u, time), right(u, time)) for left, right in terms if left and right], axis=0
        )

    return FieldResponse(
        lambda u, time: Product.of(first.value(u, time), second.value(u, time)),
        slope if first.slope or second.slope else None,
    )


@dataclass(frozen=True, eq=False)
class _Given:
    """A field whose `values` at the points in question are known."""

    values: Floats
    names: frozenset[str] = POSITION

    def __call__(self, *_place: Any) -> Floats:
        return self.values


def _of_inputs(piece: Any, points: Floats, rows: Ints, by: Variable) -> FieldResponse:
    """For a dataclass that is a smooth function of the pieces among its fields, point by point.

    Only that function is differenced. The store's law may have tiny jumps, so its own slope is exact.
    """
    held = {each.name: getattr(piece, each.name) for each in fields(piece)}
    inputs = {
        each: respond(each, points, rows, by)
        for own in held.values()
        for each in (own if isinstance(own, tuple) else [own])
        if hasattr(each, "names")
    }

    def evaluate(values: dict[Any, Floats], time: float) -> Floats:
        def known(own: Any) -> Any:
            if isinstance(own, tuple):
                return tuple(map(known, own))
            return _Given(values[own]) if hasattr(own, "names") else own

        return replace(piece, **{name: known(own) for name, own in held.items()})(points, rows, time)

    def value(u: Floats, time: float) -> Floats:
        return evaluate({each: own.value(u, time) for each, own in inputs.items()}, time)

    def slope(u: Floats, time: float) -> Floats:
        values = {each: own.value(u, time) for each, own in inputs.items()}
        slopes = {each: own.slope(u, time) for each, own in inputs.items() if own.slope}
        above, below = (
            evaluate(values | {each: values[each] + step * own for each, own in slopes.items()}, time)
            for step in (by.step, -by.step)
        )
        return (above - below) / (2 * by.step)

    return FieldResponse(value, slope)


@dataclass(frozen=True, eq=False)
class Frozen:
    """A `piece` in u, with the field `solution` in place of u."""

    piece: PointFunction
    solution: Field

    @property
    def names(self) -> frozenset[str]:
        return self.piece.names - {SOLUTION} | POSITION | getattr(self.solution, "names", frozenset())

    def __call__(self, points: Floats, rows: Ints, time: float = 0.0) -> Floats:
        return respond(self.piece, points, rows).value(self.solution(points, rows, time), time)


def freeze(field: Piecewise, solution: Field) -> Piecewise:
    """`field` as one of position and time alone. `solution` must take the same rows."""
    if SOLUTION not in field.names:
        return field
    pieces = [Frozen(each, solution) if each and SOLUTION in each.names else each for each in field.pieces]
    return replace(field, pieces=pieces)


@dataclass(frozen=True, eq=False)
class NodalField:
    """A function of `degree` with the nodal `values` (n, N), in the sorted `elements` or else in all."""

    mesh: Mesh
    degree: int
    values: Floats
    elements: Ints | None = None

    def __call__(self, points: Floats, rows: Ints, _time: float = 0.0) -> Floats:
        corners = self.mesh.vertices[self.mesh.elements[rows]]
        along = (points - corners[:, :1]) @ inverse_edges(corners).swapaxes(1, 2)
        inside = np.concatenate([1 - along.sum(axis=2, keepdims=True), along], axis=2)
        nodal = self.values[rows if self.elements is None else np.searchsorted(self.elements, rows)]
        return np.einsum("nqk,nk->nq", lagrange(self.mesh.dimension, self.degree).basis(inside), nodal)
