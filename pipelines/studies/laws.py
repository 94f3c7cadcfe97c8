"""Laws of free parameters against closed forms: their stated error, and their derivatives.

python -m pipelines.studies.laws [TOLERANCE ...]
"""

import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

import offline
from pipelines.studies.known_media import WAVE, errors_by_direction, layers, waves
from pipelines.studies.multipoles import discs
from pipelines.terminal import print_table
from schemas import Medium, Store
from schemas.arrays import Floats
from schemas.physics import MAIN_BLOCK

DISC = "(y1 - 0.5)^2 + (y2 - 0.5)^2"
# Values are drawn from a range that is this much wider on each side, and clipped: corners are worst.
OVERSHOOT = 0.2


@dataclass(frozen=True)
class KnownLaw:
    """`exact` takes arrays of the parameters, in the order of their `ranges`."""

    coefficient: Any
    ranges: Mapping[str, tuple[float, float]]
    exact: Callable[..., Floats]
    cell: Mapping[str, Any] = field(default_factory=dict)

    def card(self, tolerance: float) -> Store:
        tables: dict[str, Any] = {
            "domain": {"dimension": 2},
            "parameters": {name: {"range": list(ends)} for name, ends in self.ranges.items()},
            "microstructure": {"kind": "formula", "coefficient": self.coefficient},
            "cell": dict(self.cell),
            "sampling": {"tolerance": tolerance},
        }
        return offline.build(Medium(**tables))

    def true_error(self, store: Store, count: int) -> float:
        shares = np.random.default_rng(0).uniform(-OVERSHOOT, 1 + OVERSHOOT, (len(self.ranges), count))
        free = {
            name: np.interp(each, [0, 1], ends)
            for (name, ends), each in zip(self.ranges.items(), shares, strict=True)
        }
        true = self.exact(*free.values())
        return float(errors_by_direction(store(np.zeros((count, 2)), **free), true).max())

    def derivative_error(self, store: Store) -> float:
        """The largest relative one of A11 over the whole range of a single parameter."""
        ((name, ends),) = self.ranges.items()
        values, step = np.linspace(*ends, 41), 1e-6
        true = (self.exact(values + step) - self.exact(values - step)) / (2 * step)
        found = store.at(np.zeros((len(values), 2)), {name: values}).block(MAIN_BLOCK, by=name)
        return float(np.abs(found[:, 0, 0] / true[:, 0, 0] - 1).max())


def _graded_discs(squared_radius: str, ends: tuple[float, float], contrast: float) -> KnownLaw:
    def exact(values: Floats) -> Floats:
        areas = np.pi * values**2 if squared_radius == "p^2" else values
        return np.array([discs(area, contrast) for area in areas])[:, None, None] * np.eye(2)

    coefficient = f"where({DISC} < {squared_radius}, {contrast}, 1)"
    return KnownLaw(coefficient, {"p": ends}, exact, {"resolution": 64})


def _fibres(area: Floats, inside: Floats, outside: Floats) -> Floats:
    values = [k * discs(share, own / k) for share, own, k in zip(area, inside, outside, strict=True)]
    return np.array(values)[:, None, None] * np.eye(2)


def _two_waves(mean: Floats, height: Floats, across: Floats, swing: Floats) -> Floats:
    tensors = waves(mean, height)
    tensors[:, 1, 1] = across + swing**2 * mean / 2
    return tensors


LAWS = {
    "waves": KnownLaw(f"a + {WAVE}", {"a": (1.1, 30)}, lambda a: waves(a, 1)),
    "a kink": KnownLaw(
        f"2 + max(a, 0.37)*{WAVE} + 0.1*a", {"a": (0, 1)}, lambda a: waves(2 + 0.1 * a, np.maximum(a, 0.37))
    ),
    "two parameters": KnownLaw(f"a + b*{WAVE}", {"a": (1.2, 5), "b": (-1, 1)}, waves),
    "layers": KnownLaw("where(y1 < f, a, b)", {"f": (0.2, 0.8), "a": (1, 20), "b": (0.5, 2)}, layers),
    "four parameters": KnownLaw(
        [f"a + b*{WAVE}", f"c + a*(d*{WAVE})^2"],
        {"a": (2, 5), "b": (0, 1), "c": (1, 2), "d": (0.5, 1)},
        _two_waves,
    ),
    "discs by area": _graded_discs("p/pi", (0.1, 0.6), 10),
    "discs by radius": _graded_discs("p^2", (0.15, 0.42), 10),
    "small discs": _graded_discs("p^2", (0.1, 0.4), 10),
    "holes": _graded_discs("p/pi", (0.05, 0.5), 0),
    "discs of any contrast": KnownLaw(
        f"where({DISC} < p/pi, a, b)",
        {"p": (0.1, 0.5), "a": (5, 400), "b": (0.2, 0.3)},
        _fibres,
        {"resolution": 32},
    ),
}


def rows(tolerances: list[float]) -> Iterator[tuple[Any, ...]]:
    yield "Law", "Tolerance", "Cells", "Stated error", "True error", "Error of the derivative"
    for (name, known), tolerance in product(LAWS.items(), tolerances):
        store = known.card(tolerance)
        report = store.provenance.report.tolerance
        assert report is not None
        # The multipoles of discs take milliseconds each.
        errors = store.estimated_error, known.true_error(store, 200 if known.cell else 20_000)
        derivative = f"{100 * known.derivative_error(store):.2g} %" if len(known.ranges) == 1 else ""
        yield name, f"{tolerance:g}", report.cells, *(f"{each:.1e}" for each in errors), derivative


if __name__ == "__main__":
    print_table(rows([float(each) for each in sys.argv[1:]] or [1e-2]))
