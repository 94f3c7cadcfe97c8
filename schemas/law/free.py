"""Free parameters: their ranges and defaults, and how formulas come to know them.

A *site* is a point together with a value of each of the m free parameters: a row of d + m numbers.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from schemas.arrays import Bools, Floats
from schemas.errors import InputError, error_context, format_point, suggest
from schemas.formulas import Program, Scope, coordinate_names, coordinates
from schemas.formulas.program import Builder
from schemas.formulas.scope import RESERVED
from schemas.inputs.parser import NAME

if TYPE_CHECKING:
    from schemas.inputs.medium import Medium

# A value may pass an end of its range by this share, as one that was saved in single precision does.
RANGE_SLACK = 1e-6
# The corners of a mesh are tried from just inside. A coordinate below this share of the largest prints as 0.
NEARLY_ZERO = 2e-6


@dataclass(frozen=True)
class Range:
    """Calling it as a step of a program, with a value and then x, checks the value and passes it on."""

    name: str
    low: float
    high: float

    @property
    def digest(self) -> str:
        return repr(self)

    def excludes(self, values: Floats) -> Bools:
        # An end at 0 has no size of its own.
        below, above = (RANGE_SLACK * (abs(end) or self.high - self.low) for end in (self.low, self.high))
        return ~((values >= self.low - below) & (values <= self.high + above))

    def require(self, values: Floats, points: Floats | None = None) -> None:
        """Refuse `values` (n,) outside the range, naming the worst and its place among `points` (n, d)."""
        if self.excludes(values).any():
            worst = np.maximum(self.low - values, values - self.high).argmax()
            place, span = "", f"{self.low:g} to {self.high:g}"
            if points is not None:
                is_zero = np.abs(points[worst]) < NEARLY_ZERO * np.abs(points).max()
                place = f" at x = {format_point(np.where(is_zero, 0, points[worst]))}"
            cause = f"{self.name} = {values[worst]:.7g}{place} is outside its range, {span}"
            raise InputError(cause, "Keep it in the range, or widen that in the medium and run offline again")

    def __call__(self, *inputs: Any) -> Floats:
        values, *position = np.broadcast_arrays(*inputs)
        self.require(values.ravel(), np.stack(position, axis=-1).reshape(-1, len(position)))
        return values

    def derivative(self, position: int) -> Callable[..., Floats]:
        return lambda *_inputs: np.array(float(position == 0))


@dataclass(frozen=True)
class FreeParameters:
    """`ranges` and `defaults` are by name, in the order of a site's columns. A default is a program of x.

    Without any, a site is a point of whatever dimension.
    """

    dimension: int = 3
    ranges: Mapping[str, Range] = field(default_factory=dict)
    defaults: Mapping[str, Program] = field(default_factory=dict)
    #: Those that were written out, and are no columns of a site.
    fixed: Mapping[str, Program] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """Those of the columns of a site."""
        return [*coordinate_names("x", self.dimension), *self.ranges]

    @property
    def ends(self) -> Floats:
        """(2, m): the lower and the upper ones."""
        return np.array([[each.low, each.high] for each in self.ranges.values()]).reshape(-1, 2).T

    def sites(self, points: Floats, given: Mapping[str, ArrayLike] | None = None) -> Floats:
        """(..., d + m): `points` with the `given` values, or else the defaults. Sites stay as they are."""
        given = given or {}
        self.require_known(given)
        if not self.ranges or points.shape[-1] == len(self.names):
            return points
        columns = [
            _one_for_each(name, given[name], points) if name in given else default(coordinates("x", points))
            for name, default in self.defaults.items()
        ]
        return np.concatenate([points, *columns], axis=-1)

    def named(self, sites: Floats) -> dict[str, Floats]:
        """The columns of `sites`, as programs take them. Mere points get the defaults."""
        return dict(zip(self.names, np.moveaxis(self.sites(sites), -1, 0), strict=False))

    def require_known(self, names: Mapping[str, Any]) -> None:
        for name in names:
            if name not in self.ranges:
                remedy = "Give it a range under [parameters] in the medium, and run offline again"
                remedy = suggest(name, self.ranges) if self.ranges else remedy
                raise InputError(f"'{name:.40}' is not a free parameter", remedy)

    def require_in_range(self, sites: Floats) -> None:
        for allowed, values in zip(self.ranges.values(), sites.T[self.dimension :], strict=True):
            allowed.require(values, sites[:, : self.dimension])

    def at_defaults(self, program: Program) -> Program:
        """`program` as one of x alone."""
        if program.names.isdisjoint(self.ranges):
            return program
        builder = Builder()
        bound = {name: builder.outputs_of(default)[0] for name, default in self.defaults.items()}
        return builder.finish(builder.outputs_of(program, bound))

    def describe(self, site: Floats, *, with_place: bool = True) -> str:
        """A site or a point in words: "x = (0, 1), density = 0.3"."""
        place = [f"x = {format_point(site[: self.dimension])}"] if with_place else []
        values = zip(self.ranges, site[self.dimension :], strict=False)
        return ", ".join([*place, *(f"{name} = {value:.6g}" for name, value in values)])


def _one_for_each(name: str, given: ArrayLike, points: Floats) -> Floats:
    try:
        return np.broadcast_to(np.asarray(given, dtype=float), points.shape[:-1])[..., None]
    except (TypeError, ValueError):
        remedy = f"Give a number, or an array of shape {points.shape[:-1]} with one for each point"
        raise InputError(f"the values of {name} do not fit the points", remedy) from None


def medium_scope(
    medium: "Medium",
    bounds: tuple[Floats, Floats] | None,
    *,
    probe: Floats | None = None,
    fixed: bool = False,
) -> tuple[Scope, FreeParameters]:
    """The scope of a medium's formulas, whose variables are x, y and the free parameters.

    With `fixed`, each free parameter is written out as its default instead, and then none is left.
    `bounds` are those of the part, which a card need not have.
    """
    from schemas.readers.data import load_parameters

    d = (medium.domain.dimension or 0) if bounds is None else len(bounds[0])
    bounds = bounds or endless(d)
    position, cell = coordinate_names("x", d), coordinate_names("y", d)
    for name in medium.free:
        if name in RESERVED or not re.fullmatch(NAME, name):
            remedy = "Choose a name of letters, digits and _ that formulas do not already use"
            raise InputError(f"'{name}' cannot name a parameter", remedy, key=f"parameters.{name}")
    others = load_parameters(
        {name: each for name, each in medium.parameters.items() if name not in medium.free}, bounds
    )
    scope = Scope(others, variables=[*position, *cell, *medium.free], probe=probe)
    ranges = {name: Range(name, *each.range) for name, each in medium.free.items()}
    defaults = {
        name: compile_value(
            each.value, scope, ranges[name], bounds, key=each.key or f"parameters.{name}.default"
        )
        for name, each in medium.free.items()
    }
    if not (fixed and ranges):
        return scope, FreeParameters(d, ranges, defaults)
    checked = {name: _checked(default, ranges[name], position) for name, default in defaults.items()}
    written_out = Scope(others | checked, variables=[*position, *cell], probe=probe)
    # What a default names is used, although that scope sees only its program.
    for name in others.keys() - set(scope.unused()):
        written_out.compile(written_out.components(name)[0] if written_out.components(name) else name)
    return written_out, FreeParameters(d, fixed=defaults)


def endless(dimension: int) -> tuple[Floats, Floats]:
    """The bounds of a material card."""
    return np.full(dimension, -np.inf), np.full(dimension, np.inf)


def compile_value(
    source: Any, scope: Scope, allowed: Range, bounds: tuple[Floats, Floats], *, key: str
) -> Program:
    """A formula or data for a free parameter, as a program of x. A constant is checked at once."""
    from schemas.readers.data import load_parameters

    try:
        source = load_parameters({allowed.name: source}, bounds)[allowed.name]
    except InputError as error:
        error.key = key
        raise
    program = scope.compile(source, key=key, only=coordinate_names("x", scope.dimension))
    if not program.names:
        with error_context(key=key):
            allowed.require(program({}))
    return program


def _checked(program: Program, allowed: Range, position: list[str]) -> Program:
    if not program.names:
        return program
    builder = Builder()
    inputs = [*builder.outputs_of(program), *map(builder.name, position)]
    return builder.finish([builder.add("call", *inputs, value=allowed)])
