"""Example 5: the error of u over many media, and how one store closes in on the effective matrix."""

from collections.abc import Iterator, Sequence

import numpy as np

from pipelines.studies.paper import examples
from pipelines.studies.paper.charts import Panel, curves, plot_panels
from pipelines.studies.paper.solving import NORMS, Square
from pipelines.studies.paper.stated_error import stated_errors
from pipelines.studies.paper.study import Study
from pipelines.studies.paper.sweep import ONLINE_DIVISIONS, sweep
from pipelines.studies.paper.tables import ResultTable

SIZES, DEGREES = (8, 10, 16), (1, 2)
# The paper's cells, but by Q1 in both forms: with P2, its 420,000 cells would take more than a day.
CELLS = ("cell.boundary=dirichlet", "cell.size=8", "microstructure.realizations=1")


def mean_errors(
    study: Study, sizes: Sequence[int], count: int, online_divisions: int
) -> dict[str, ResultTable]:
    square, sweeps = Square(5), []
    for seed in range(count):
        settings = (*CELLS, f"microstructure.seed={seed}", f"reconstruction.degree={DEGREES[0]}")
        stores = {
            size: study.build(examples.medium(5, *settings, f"sampling.divisions={size}"))[0]
            for size in sizes
        }
        sweeps.append(sweep(square, stores, DEGREES, online_divisions))
    tables = {}
    for norm in NORMS:
        rows: list[dict[str, float]] = [{"Q": size} for size in sizes]
        for name in sweeps[0][norm].columns[1:]:
            errors = np.array([each[norm][name] for each in sweeps])
            for row, column in zip(rows, errors.T, strict=True):
                row |= {name: column.mean(), f"standard error, {name}": column.std(ddof=1) / np.sqrt(count)}
        tables[norm] = ResultTable(
            f"Mean relative {norm} error in {count} media, P2 at N = {online_divisions}.", rows
        )
    return tables


def run(study: Study) -> Iterator[ResultTable]:
    tables = mean_errors(study, SIZES, *study.choose((8, 40), (1000, ONLINE_DIVISIONS)))
    yield from tables.values()
    media = {
        count: examples.medium(
            5, f"microstructure.realizations={count}", *study.choose(["cell.resolution=4"], [])
        )
        for count in study.choose((2, 4, 8), (2, 4, 16, 64))
    }
    stated = stated_errors(5, "realisations", {count: study.build(each)[0] for count, each in media.items()})
    names = [f"m = {degree}" for degree in DEGREES]
    panels = [
        Panel(f"Mean relative {norm} error", "Q", curves(table, names)) for norm, table in tables.items()
    ]
    last = Panel("Largest relative error of A_H", "realisations", curves(stated))
    plot_panels(study.picture("ensemble"), *panels, last)
    yield stated
