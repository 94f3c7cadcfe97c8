"""Example 5 at three points: the mean of its cells, and their scatter, which falls as 1/L."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pipelines.studies.paper import examples
from pipelines.studies.paper.charts import Panel, curves, plot_panels
from pipelines.studies.paper.study import Study
from pipelines.studies.paper.tables import ResultTable
from schemas.arrays import Floats

POINTS = {"A": (1 / 4, 0), "B": (3 / 4, 1 / 2), "C": (1, 1 / 4)}
# The paper's diagonal and off-diagonal entry at each.
TABLE_5 = ((20.78, -2.58e-4), (5.20, -9.47e-4), (10.84, -4.86e-4))


def draw(study: Study, sizes: Sequence[int], count: int, settings: Sequence[str]) -> dict[int, Floats]:
    """By L, the tensors (points, `count`, 2, 2)."""
    points, draws = np.array(list(POINTS.values())), {}
    for size in sizes:
        medium = examples.medium(5, *settings, f"cell.size={size}", f"microstructure.realizations={count}")
        draws[size] = study.cells_at(medium, points)[0].tensors.reshape(len(points), count, 2, 2)
    return draws


def means(tensors: Floats) -> ResultTable:
    exact, count, rows = examples.effective(5)(np.array(list(POINTS.values()))), tensors.shape[1], []
    for name, drawn, truth, published in zip(POINTS, tensors, exact, TABLE_5, strict=True):
        mean, error = drawn.mean(axis=0), drawn.std(axis=0, ddof=1) / np.sqrt(count)
        rows.append({"point": name, "exact": truth[0, 0], "paper": published[0]})
        rows[-1] |= {"A₁₁": mean[0, 0], "A₂₂": mean[1, 1], "standard error": error[0, 0]}
        rows[-1] |= {"paper's A₁₂": published[1], "A₁₂": mean[0, 1], "its standard error": error[0, 1]}
    formats = dict.fromkeys(("exact", "A₁₁", "A₂₂", "standard error"), ".4f")
    return ResultTable(f"Table 5: means of {count} cells of the largest size.", rows, formats)


def scatter(draws: Mapping[int, Floats]) -> dict[str, ResultTable]:
    """As in the paper, the diagonal scatters around its mean in the largest cells, and A₁₂ around 0."""
    centres = draws[max(draws)].mean(axis=1, keepdims=True) * np.eye(2)
    squares = {size: np.mean((tensors - centres) ** 2, axis=1) for size, tensors in draws.items()}
    tables = {}
    for name, entries in (("σ of the diagonal", np.eye(2)), ("σ of A₁₂", np.eye(2, k=1))):
        rows = [
            {"L": size, **dict(zip(POINTS, np.sqrt(np.sum(each * entries, axis=(1, 2))), strict=True))}
            for size, each in squares.items()
        ]
        tables[name] = ResultTable(f"{name} in one cell.", rows).with_rates(dict.fromkeys(POINTS, 1), last=3)
    return tables


def run(study: Study) -> Iterator[ResultTable]:
    draws = draw(study, (4, 8, 12, 16), study.choose(300, 1000), study.paper_solver(10))
    tables = scatter(draws)
    panels = [Panel(name, "L", curves(table), {"A": 1}) for name, table in tables.items()]
    plot_panels(study.picture("checkerboard"), *panels)
    yield from (means(draws[max(draws)]), *tables.values())
