"""A Dirichlet cell of L periods is off by about 1/L: Example 1, and Example 4's way to its limit."""

from collections.abc import Iterator, Sequence

import numpy as np

from pipelines.studies.paper import examples
from pipelines.studies.paper.charts import Panel, curves, plot_panels
from pipelines.studies.paper.study import Study
from pipelines.studies.paper.tables import Table
from schemas.arrays import Floats
from schemas.store.contents import Values

# Example 4's cells differ from place to place, so its error is the largest of several.
PLACES = np.random.default_rng(0).random((8, 2))
# The paper's cell for its reference value, (−200, 200)², and the points in each of its periods.
LARGEST_SIZE, LARGEST_RESOLUTION = 400, 10


def periodic(study: Study, sizes: Sequence[int]) -> Table:
    rows = []
    for size in sizes:
        settings = ("cell.boundary=dirichlet", f"cell.size={size}", "cell.resolution_tolerance=1e-6")
        values, exact = _cells(study, 1, PLACES[:1], *settings)
        errors = {
            "error of A₁₁": values.tensors[0, 0, 0] / exact[0, 0, 0] - 1,
            "error of A": _error(values, exact),
        }
        rows.append({"L": size, **errors, "solver's error": values.errors.max()})
    return Table("Example 1: relative errors of one Dirichlet cell.", rows).with_rates(
        {"error of A₁₁": 1}, last=3
    )


def almost_periodic(study: Study, sizes: Sequence[int], places: Floats = PLACES) -> Table:
    rows = []
    for size in sizes:
        values, exact = _cells(study, 4, places, f"cell.size={size}", f"cell.resolution={LARGEST_RESOLUTION}")
        factors = examples.HARMONIC_MEAN * np.einsum("nii->ni", values.tensors) / exact[:, :1, 0]
        extremes = {"least A/s": factors.min(), "largest A/s": factors.max()}
        rows.append({"L": size, **extremes, "error of A": _error(values, exact)})
    caption = f"Example 4: Dirichlet cells at {len(places)} places. The limit is {examples.HARMONIC_MEAN}."
    footer = [{"L": "paper, 400", "least A/s": "7.00", "largest A/s": "7.00"}]
    return Table(caption, rows, dict.fromkeys(extremes, ".5f"), footer)


def run(study: Study) -> Iterator[Table]:
    first = periodic(study, (1, 2, 4, 8, 16))
    second = almost_periodic(study, (5, 10, 20, 40, 80, *study.choose((), (200, LARGEST_SIZE))))
    plot_panels(
        study.picture("dirichlet"),
        Panel("Example 1", "L", curves(first, ["error of A", "error of A₁₁"]), {"error of A₁₁": 1}),
        Panel("Example 4", "L", curves(second, ["error of A"]), {"error of A": 1}),
    )
    yield from (first, second)


def _cells(study: Study, example: int, points: Floats, *overrides: str) -> tuple[Values, Floats]:
    return study.cells_at(examples.medium(example, *overrides), points)[0], examples.effective(example)(
        points
    )


def _error(values: Values, exact: Floats) -> float:
    return float(
        np.max(np.linalg.norm(values.tensors - exact, axis=(1, 2)) / np.linalg.norm(exact, axis=(1, 2)))
    )
