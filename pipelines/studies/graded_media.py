"""Media with a closed-form A(x) on the unit box, as every pair of a cell and a grading.

A cell has one parameter p, from 0 to 1, and a grading gives p(x).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipelines.studies.known_media import WAVE, KnownMedium, diagonal, layers, turned, waves
from schemas.arrays import Floats
from schemas.formulas import Scope, coordinate_names, coordinates


@dataclass(frozen=True)
class GradedCell:
    """`coefficient` is a formula of p and y. `exact` takes p."""

    coefficient: str
    exact: Callable[[Floats], Floats]
    dimension: int = 2

    def graded(self, grading: str, *, as_callable: bool = False, angle: str | None = None) -> KnownMedium:
        """With p = `grading`, and in 2D turned by `angle`. Both are formulas of x."""
        names = coordinate_names("x", self.dimension)
        scope = Scope({"p": grading}, variables=names + coordinate_names("y", self.dimension))
        level, turn, program = (scope.compile(each) for each in ("p", angle or 0, self.coefficient))

        def exact(*x: Floats) -> Floats:
            values = dict(zip(names, x, strict=True))
            upright = self.exact(level(values)[:, 0])
            return turned(turn(values)[:, 0], upright) if angle else upright

        def function(x: Floats, y: Floats) -> Floats:
            return program(coordinates("x", x) | coordinates("y", y))[:, 0]

        more: dict[str, Any] = {} if as_callable else {"parameters": {"p": grading}}
        if angle:
            more["kind"] = {"axes": [[f"cos({angle})", f"sin({angle})"]]}
        return KnownMedium(function if as_callable else self.coefficient, exact, 0, self.dimension, more)


def _oblique(mean: Floats, swing: Any, dimension: int = 2) -> Floats:
    """Wavy layers across (1, 1, 0), for which no mean along the cell's axes is exact."""
    normal = np.array([1, 1, 0][:dimension]) / np.sqrt(2)
    loss = mean - np.sqrt(mean**2 - swing**2)
    return np.multiply.outer(mean, np.eye(dimension)) - np.multiply.outer(loss, np.outer(normal, normal))


_SLANT = "sin(2*pi*(y1 + y2))"

CELLS = {
    "scaled": GradedCell(f"(1 + 3*p) * (2 + {WAVE})", lambda p: waves(2 + 6 * p, 1 + 3 * p)),
    "waves": GradedCell(f"1.5 + 3*p + {WAVE}", lambda p: waves(1.5 + 3 * p, 1)),
    "oblique": GradedCell(f"1.5 + 3*p + {_SLANT}", lambda p: _oblique(1.5 + 3 * p, 1)),
    "oblique, swinging": GradedCell(
        f"2 + (0.2 + 1.4*p)*{_SLANT}", lambda p: _oblique(2 + 0 * p, 0.2 + 1.4 * p)
    ),
    "contrast": GradedCell("where(y1 < 0.5, 10^(2*p), 1)", lambda p: layers(0.5, 10 ** (2 * p), 1)),
    "moving interface": GradedCell("where(y1 < 0.2 + 0.6*p, 10, 1)", lambda p: layers(0.2 + 0.6 * p, 10, 1)),
    "layer that runs out": GradedCell(
        "where(y1 < 2.2*p - 0.53, 3, 1)", lambda p: layers((2.2 * p - 0.53).clip(0, 1), 3, 1)
    ),
    # Keller and Dykhne: a and 1/a are the same medium, turned by a right angle.
    "self-dual": GradedCell(
        "(1 + p) * exp((0.5 + p) * sin(2*pi*y1) * sin(2*pi*y2))", lambda p: diagonal(1 + p, 1 + p)
    ),
    "waves, 3D": GradedCell(f"2 + 3*p + {WAVE}", lambda p: waves(2 + 3 * p, 1, 3), 3),
    "oblique, 3D": GradedCell(f"2.5 + 3*p + {_SLANT}", lambda p: _oblique(2.5 + 3 * p, 1, 3), 3),
}

GRADINGS = {
    "linear": "x1",
    "quadratic": "(x1^2 + x1*x2) / 2",
    "exponential": "exp(2*x1 + x2 - 3)",
    "wave": "0.5 + 0.5*sin(2*pi*x1)",
    "two waves": "0.5 + 0.5*sin(2*pi*x1)*cos(2*pi*x2)",
    "hill": "exp(-8*((x1 - 0.4)^2 + (x2 - 0.55)^2))",
    "front": "0.5 + 0.5*tanh(8*(x1 + x2/3 - 0.6))",
    "kink": "abs(x1 - 0.43)",
    "oblique kink": "max(0.2, x1*x2)",
    "jump": "where(x1 < 0.43, 0.05*x2, 0.9)",
    "narrow bump": "0.3*x1 + 0.6*exp(-((x1 - 0.3)^2 + (x2 - 0.6)^2) / 0.02^2)",
}
GRADINGS_3D = {
    "quadratic": "(x1*x2 + x3^2) / 2",
    "three waves": "0.5 + 0.5*sin(2*pi*x1)*cos(pi*x2)*cos(2*x3)",
    "kink": "abs(x3 - 0.37)",
}
