"""A Dirichlet cell of L periods is off by about 1/L: Example 1, and Example 4's way to its limit."""

from collections.abc import Iterator, Sequence

import numpy as np

from pipelines.studies.known_media import errors_by_direction
from pipelines.studies.paper import examples
from pipelines.studies.paper.charts import Panel, curves, plot_panels
from pipelines.studies.paper.study import Study
from pipelines.studies.paper.tables import ResultTable
from schemas.arrays import Floats
from schemas.errors import silenced

# The paper's cell for its reference value, (−200, 200)², has so many periods and squares along a side.
PAPER_SIZE, PAPER_SQUARES = 400, 4000
# With fewer points in a period, the grid's error would hide that of the size.
RESOLUTION = 24
ERRORS = ("true error", "stated error")


def periodic(study: Study, sizes: Sequence[int]) -> ResultTable:
    rows = []
    for size in sizes:
        settings = ("cell.boundary=dirichlet", f"cell.size={size}", "cell.resolution_tolerance=1e-6")
        ratios, errors = _cells(study, 1, "sampling.divisions=1", *settings)
        rows.append({"L": size, "error of A₁₁": ratios[0, 0] - 1, **errors})
    table = ResultTable("Example 1: relative errors of one Dirichlet cell.", rows)
    return table.with_rates({"error of A₁₁": 1, ERRORS[0]: 1}, last=3)


def almost_periodic(study: Study, sizes: Sequence[int]) -> ResultTable:
    rows, formats = [], dict.fromkeys(("least A/s", "largest A/s"), ".5f")
    for size in sizes:
        resolution = min(RESOLUTION, PAPER_SQUARES // size)
        # The cells differ from place to place.
        settings = ("sampling.divisions=[2, 3]", f"cell.size={size}", f"cell.resolution={resolution}")
        ratios, errors = _cells(study, 4, *settings)
        extremes = examples.HARMONIC_MEAN * np.array([ratios.min(), ratios.max()])
        rows.append({"L": size, **dict(zip(formats, extremes, strict=True)), **errors})
    caption = f"Example 4: Dirichlet cells at {len(ratios)} places. The limit is {examples.HARMONIC_MEAN}."
    return ResultTable(
        caption, rows, formats, [{"L": f"paper, {PAPER_SIZE}", **dict.fromkeys(formats, "7.00")}]
    )


def run(study: Study) -> Iterator[ResultTable]:
    tables = {
        "Example 1": periodic(study, (1, 2, 4, 8, 16)),
        "Example 4": almost_periodic(study, (5, 10, 20, 40, *study.choose((), (80, 200, PAPER_SIZE)))),
    }
    panels = [Panel(name, "L", curves(table, ERRORS), {ERRORS[0]: 1}) for name, table in tables.items()]
    plot_panels(study.picture("dirichlet"), *panels)
    yield from tables.values()


def _cells(study: Study, example: int, *overrides: str) -> tuple[Floats, dict[str, float]]:
    """The samples' diagonals over the exact ones (n, d), and their largest relative errors."""
    with silenced():  # The fit to so few samples is not used.
        samples = study.build(examples.medium(example, *overrides))[0].samples
    tensors, exact = samples.values.tensors, examples.effective(example)(samples.points)
    errors = errors_by_direction(tensors, exact)
    ratios = np.einsum("nii->ni", tensors) / np.einsum("nii->ni", exact)
    return ratios, dict(zip(ERRORS, (errors.max(), samples.values.errors.max()), strict=True))
