"""Cells that are hard on a grid, and whose matrix is known exactly."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pipelines.studies.known_media import KnownMedium, errors_by_direction
from pipelines.studies.multipoles import discs, spheres
from schemas import Medium, Store
from schemas.arrays import Floats


@dataclass(frozen=True)
class KnownCell:
    """`exact(x1)` is the matrix or a multiple of the identity. `keys` are further ones of the formula."""

    coefficient: Any
    exact: Callable[[float], Any]
    dimension: int = 2
    keys: dict[str, Any] = field(default_factory=dict)

    def medium(self, cell: dict[str, Any], sampling: dict[str, Any] | None = None) -> Medium:
        known = KnownMedium(
            self.coefficient, self.exact, 0, self.dimension, {"cell": cell, "kind": self.keys}
        )
        return known.medium(**(sampling or {"divisions": 1}))

    def true_error(self, store: Store, count: int = 1) -> float:
        """The largest relative error at `count` places along x1, ends included."""
        points = np.full((count, self.dimension), 0.5)
        points[:, 0] = np.linspace(0, 1, count)
        exact = [self.exact(x1) for x1 in points[:, 0]]
        matrices = np.array([each if np.ndim(each) else each * np.eye(self.dimension) for each in exact])
        return float(errors_by_direction(store(points), matrices).max())


def _between(ends: Any) -> tuple[str, Callable[[float], float]]:
    """A number, or a pair that it runs between along x1, as a formula and as a function."""
    low, high = np.broadcast_to(ends, 2).tolist()
    return f"({low} + {high - low}*x1)" if high != low else str(low), lambda x1: low + (high - low) * x1


def ball(share: Any, contrast: Any, dimension: int = 2, centre: float = 0.5, **keys: Any) -> KnownCell:
    """A disc or a sphere. Its `share` of the cell and its `contrast` may be graded."""
    (size, size_at), (value, value_at) = _between(share), _between(contrast)
    square = " + ".join(f"(y{axis + 1} - {centre})^2" for axis in range(dimension))
    limit, exact = (f"{size}/pi", discs) if dimension == 2 else (f"(0.75*{size}/pi)^(2/3)", spheres)
    formula = f"where({square} < {limit}, {value}, 1)"
    return KnownCell(formula, lambda x1: exact(size_at(x1), value_at(x1)), dimension, keys)


def hidden_disc(area: float, contrast: float) -> KnownCell:
    def coefficient(x: Floats, y: Floats) -> Floats:
        return np.where(((y - 0.5) ** 2).sum(axis=1) < area / np.pi, contrast, 1.0)

    return KnownCell(coefficient, lambda _: discs(area, contrast))


def fibre(area: float, contrast: float) -> KnownCell:
    exact = np.diag([1 + area * (contrast - 1), *[discs(area, contrast)] * 2])
    return KnownCell(f"where((y2 - 0.5)^2 + (y3 - 0.5)^2 < {area}/pi, {contrast}, 1)", lambda _: exact, 3)


def square(contrast: float, corner: float) -> KnownCell:
    """Obnosov's, which fills a quarter of the cell."""
    inside = f"abs(y1 - {corner + 0.25}) < 0.25 and abs(y2 - {corner + 0.25}) < 0.25"
    return KnownCell(
        f"where({inside}, {contrast}, 1)", lambda _: np.sqrt((1 + 3 * contrast) / (3 + contrast))
    )


def checkerboard(contrast: float, first: str = "y1", second: str = "y2") -> KnownCell:
    formula = f"where((mod({first}, 1) < 0.5) == (mod({second}, 1) < 0.5), {contrast}, 1)"
    return KnownCell(formula, lambda _: np.sqrt(contrast))


def laminate(profile: str, function: Callable[[Floats], Floats], normal: tuple[int, int]) -> KnownCell:
    """Layers whose coefficient is `profile`, a formula of {t} with period 1, and as a `function`."""
    values = function((np.arange(2_000_000) + 0.5) / 2_000_000)
    across = np.outer(normal, normal) / np.dot(normal, normal)
    exact = values.mean() * (np.eye(2) - across) + (across / (1 / values).mean() if values.all() else 0)
    height = " + ".join(f"{count}*y{axis + 1}" for axis, count in enumerate(normal) if count)
    return KnownCell(profile.format(t=f"({height})"), lambda _: exact)


def wall(share: float, contrast: float, normal: tuple[int, int]) -> KnownCell:
    profile = f"where(mod({{t}}, 1) < {share}, {contrast}, 1)"
    return laminate(profile, lambda t: np.where(t < share, contrast, 1.0), normal)


def ramp(steepness: float, normal: tuple[int, int] = (1, 0)) -> KnownCell:
    profile = f"2.5 + 1.5*tanh({steepness}*sin(2*pi*{{t}}))"
    return laminate(profile, lambda t: 2.5 + 1.5 * np.tanh(steepness * np.sin(2 * np.pi * t)), normal)


def kinked(normal: tuple[int, int]) -> KnownCell:
    return laminate("0.2 + abs(sin(pi*{t}))", lambda t: 0.2 + np.abs(np.sin(np.pi * t)), normal)


def waves(depth: float, dimension: int = 2) -> KnownCell:
    """A product of waves along the axes, of which each gives its harmonic or its arithmetic mean."""
    formula = " * ".join(f"(1 + {depth}*sin(2*pi*y{axis + 1}))" for axis in range(dimension))
    return KnownCell(formula, lambda _: np.sqrt(1 - depth**2), dimension)
