"""The table `[optimize]` of a problem file."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from schemas.errors import InputError
from schemas.inputs.fields import Count, Fraction, Number, Table

Name = Annotated[str, Field(min_length=1)]


def _names(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _limits(table: Any, prefix: str = "") -> Any:
    """A name with points is a table in a table, unless it is quoted. Either way it becomes one path."""
    if not isinstance(table, Mapping):
        return table
    found: dict[str, Any] = {}
    for name, value in table.items():
        path = f"{prefix}{name}"
        found |= _limits(value, f"{path}.") if isinstance(value, Mapping) else {path: _ends(value, path)}
    return found


def _ends(value: Any, path: str) -> tuple[float, float]:
    ends = value if isinstance(value, list | tuple) else [-math.inf, value]
    if len(ends) != 2 or any(isinstance(each, bool) or not isinstance(each, Real) for each in ends):
        remedy = "Give an upper limit, or [lower, upper], in which inf leaves the upper end open"
        raise InputError(f"{value!r:.60} is not a limit", remedy, key=path)
    lower, upper = map(float, ends)
    if not lower <= upper or not (math.isfinite(lower) or math.isfinite(upper)):
        raise InputError(f"{value!r:.60} is no range", "Give a finite limit, the lower end first", key=path)
    return lower, upper


class Optimize(Table):
    """The objective and the `limits` are paths in the summary. Each limit has a lower and an upper end."""

    vary: Annotated[list[Name], BeforeValidator(_names), Field(min_length=1)]
    minimize: Name | None = None
    maximize: Name | None = None
    limits: Annotated[dict[str, tuple[float, float]], BeforeValidator(_limits)] = Field(default_factory=dict)
    smoothing: Annotated[Number, Field(ge=0)] | None = None
    tolerance: Fraction = 1e-3
    max_iterations: Count = 200

    @property
    def objective(self) -> str:
        return self.minimize or self.maximize or ""

    @property
    def objective_key(self) -> str:
        return "optimize.minimize" if self.minimize else "optimize.maximize"

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.minimize is None) == (self.maximize is None):
            cause = "there are two objectives" if self.minimize else "there is no objective"
            raise InputError(cause, 'Give either minimize or maximize, such as minimize = "max"')
        if len(set(self.vary)) < len(self.vary):
            raise InputError("a parameter is named twice", "Name each once", key="vary")
        return self


def describe_limit(lower: float, upper: float) -> str:
    if math.isfinite(lower) and math.isfinite(upper):
        return f"from {lower:g} to {upper:g}"
    return f"at most {upper:g}" if math.isfinite(upper) else f"at least {lower:g}"
