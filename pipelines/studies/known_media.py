"""Media whose effective matrix has a closed form, for holding `[sampling] tolerance` to its word.

Layers of p + q·sin(2πy1) conduct √(p² − q²) across and p along. Sharp layers have the harmonic and the
arithmetic mean.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from schemas import Medium, Store
from schemas.arrays import Floats
from schemas.formulas import as_matrices

WAVE = "sin(2*pi*y1)"


@dataclass(frozen=True)
class KnownMedium:
    """`exact` takes the coordinates x1, x2, … and returns matrices."""

    coefficient: Any
    exact: Callable[..., Floats]
    tolerance: float
    dimension: int = 2
    more: dict[str, Any] = field(default_factory=dict)

    def medium(self, **sampling: Any) -> Medium:
        tables: dict[str, Any] = dict(self.more, sampling=sampling or {"tolerance": self.tolerance})
        box = {"lower": [0] * self.dimension, "upper": [1] * self.dimension}
        formula = {"kind": "formula", "coefficient": self.coefficient}
        return Medium(
            domain=box | tables.pop("domain", {}), microstructure=formula | tables.pop("kind", {}), **tables
        )

    def true_error(self, store: Store, count: int = 200_000, floor: float = 0.0) -> float:
        """The largest relative error at random points of the domain, a tenth of them on its faces."""
        random = np.random.default_rng(1)
        points = random.random((count, self.dimension))
        points[: count // 10] = (1.5 * points[: count // 10] - 0.25).clip(0, 1)
        points = points[store.locator.nearest(points)[1] == 0]
        return float(errors_by_direction(store(points), self.exact(*points.T), floor).max())


def errors_by_direction(found: Floats, exact: Floats, floor: float = 0.0) -> Floats:
    """(n,): ‖A^-½ δA A^-½‖ as the manual defines it, computed apart from the product's own code."""
    eigenvalues, vectors = np.linalg.eigh((exact + exact.mT) / 2)
    conducting = np.where(eigenvalues > 1e-13 * eigenvalues[:, -1:], eigenvalues, np.inf)
    roots = (
        vectors / np.sqrt(np.maximum(eigenvalues, conducting.min(axis=1, keepdims=True)).clip(floor))[:, None]
    )
    return np.linalg.norm(roots.mT @ (found - exact) @ roots, 2, axis=(1, 2))


def diagonal(*entries: Any) -> Floats:
    return as_matrices(np.stack(np.broadcast_arrays(*entries), axis=-1), len(entries))


def waves(p: Any, q: Any, dimension: int = 2) -> Floats:
    return diagonal(np.sqrt(p**2 - q**2), *[p] * (dimension - 1))


def layers(share: Any, inside: Any, outside: Any) -> Floats:
    return diagonal(1 / (share / inside + (1 - share) / outside), share * inside + (1 - share) * outside)


def turned(angle: Floats, upright: Floats) -> Floats:
    rotations = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]).T
    return rotations @ upright @ rotations.mT


def b(t: Floats) -> Floats:
    return 2.5 + 1.5 * np.sin(2 * np.pi * t)


def c(t: Floats) -> Floats:
    return 2.5 + 1.5 * np.cos(2 * np.pi * t)


def example1(x1: Floats, x2: Floats) -> Floats:
    return diagonal(*[b(x1) * c(x2) / 5] * 2)


def _bump(x1: Floats, x2: Floats) -> Floats:
    return np.exp(-((x1 - 0.3) ** 2 + (x2 - 0.6) ** 2) / 0.01**2)


def _wave(y: Floats) -> Floats:
    return np.sin(2 * np.pi * y[:, 0])


_B, _C = "(2.5 + 1.5*sin(2*pi*{}))".format, "(2.5 + 1.5*cos(2*pi*{}))".format
_EXAMPLE1 = f"{_B('x1')} / {_B('y1')} * {_C('x2')} / {_B('y2')}"

MEDIA = {
    "Example 1": KnownMedium(
        f"s / ({_B('y1')} * {_B('y2')})",
        example1,
        1e-6,
        more={"parameters": {"s": f"{_B('x1')} * {_C('x2')}"}},
    ),
    "Example 1, x inside": KnownMedium(_EXAMPLE1, example1, 1e-6),
    "Example 1 as a callable": KnownMedium(
        lambda x, y: b(x[:, 0]) * c(x[:, 1]) / b(y).prod(axis=1), example1, 1e-6
    ),
    "Example 3, x inside": KnownMedium(
        f"{_EXAMPLE1} * {_C('x3')} / {_B('y3')}",
        lambda x1, x2, x3: diagonal(*[b(x1) * c(x2) * c(x3) / 10] * 3),
        1e-4,
        dimension=3,
        more={"domain": {"cutout": {"lower": [0, 0, 0], "upper": [0.5, 0.5, 0.5]}}},
    ),
    "kink": KnownMedium(
        f"2 + 4*abs(x1 - 0.37) + {WAVE}", lambda x1, _: waves(2 + 4 * abs(x1 - 0.37), 1), 1e-5
    ),
    "oblique kink": KnownMedium(
        f"2 + abs(x1 - x2/2 - 0.2) + {WAVE}", lambda x1, x2: waves(2 + abs(x1 - x2 / 2 - 0.2), 1), 1e-2
    ),
    "kink in a callable": KnownMedium(
        lambda x, y: 2 + 4 * abs(x[:, 0] - 0.37) + _wave(y),
        lambda x1, _: waves(2 + 4 * abs(x1 - 0.37), 1),
        1e-4,
    ),
    "jump": KnownMedium(
        f"where(x1 < 0.37, 2, 20) + x2 + {WAVE}",
        lambda x1, x2: waves(np.where(x1 < 0.37, 2, 20) + x2, 1),
        1e-4,
    ),
    "jump in a callable": KnownMedium(
        lambda x, y: np.where(x[:, 1] < 0.61, 2, 20) + _wave(y),
        lambda _, x2: waves(np.where(x2 < 0.61, 2.0, 20.0), 1),
        1e-4,
    ),
    "narrow bump": KnownMedium(
        f"2 + x1 + 5*exp(-((x1 - 0.3)^2 + (x2 - 0.6)^2) / 0.01^2) + {WAVE}",
        lambda x1, x2: waves(2 + x1 + 5 * _bump(x1, x2), 1),
        1e-4,
    ),
    "narrow bump in a callable": KnownMedium(
        lambda x, y: 2 + np.exp(-(((x[:, 0] - 0.43) / 0.02) ** 2)) + _wave(y),
        lambda x1, _: waves(2 + np.exp(-(((x1 - 0.43) / 0.02) ** 2)), 1),
        1e-3,
    ),
    "contrast 1 to 10⁶": KnownMedium(
        "where(y1 < 0.5, 10^(6*x1*x2), 1)", lambda x1, x2: layers(0.5, 10 ** (6 * x1 * x2), 1), 1e-4
    ),
    "moving interface": KnownMedium(
        "where(y1 < 0.2 + 0.3*(x1 + x2), 10, 1)", lambda x1, x2: layers(0.2 + 0.3 * (x1 + x2), 10, 1), 1e-3
    ),
    "anisotropy, turning": KnownMedium(
        [f"2 + x2 + {WAVE}", 1000],
        lambda x1, x2: turned(3 * x1, diagonal(np.sqrt((2 + x2) ** 2 - 1), 1000)),
        1e-5,
        more={"kind": {"axes": [["cos(3*x1)", "sin(3*x1)"], ["-sin(3*x1)", "cos(3*x1)"]]}},
    ),
    "not symmetric": KnownMedium(
        [[f"2 + x1 + {WAVE}", "3*x2"], ["-3*x2", f"2 + x1 + {WAVE}"]],
        lambda x1, x2: waves(2 + x1, 1) + np.multiply.outer(3 * x2, [[0, 1], [-1, 0]]),
        1e-5,
    ),
    "three parameters": KnownMedium(
        f"(2 + x1 + (0.5 + x2)*{WAVE}) * (2 + x3 + sin(2*pi*y2))",
        lambda x1, x2, x3: waves(2 + x1, 0.5 + x2, 3) @ diagonal(2 + x3, np.sqrt((2 + x3) ** 2 - 1), 2 + x3),
        1e-4,
        dimension=3,
    ),
    "invalid beside the part": KnownMedium(
        f"1 + 4*x1 + (0.5*x2 + 3.5*x1)*{WAVE}", lambda x1, x2: waves(1 + 4 * x1, 0.5 * x2 + 3.5 * x1), 1e-4
    ),
    "void layers": KnownMedium(
        "where(y1 < 0.25, 0, 1 + x1^2)", lambda x1, _: diagonal(0, 0.75 * (1 + x1**2)), 1e-5
    ),
    "two regions": KnownMedium(
        f"2 + x1 + {WAVE}",
        lambda x1, x2: waves(np.where(x2 > 0.83, 9 - x1 * x2, 2 + x1), 1),
        1e-5,
        more={
            "region": [
                {
                    "name": "skin",
                    "where": "x2 > 0.83",
                    "microstructure": {"kind": "formula", "coefficient": f"9 - x1*x2 + {WAVE}"},
                }
            ]
        },
    ),
}
