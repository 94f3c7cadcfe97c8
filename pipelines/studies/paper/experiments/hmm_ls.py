"""Example 1 with P2: HMM-LS solves N² cells, where the offline–online method needs N^(4/3) or N."""

from collections.abc import Iterator, Sequence

from offline.refit import refit
from pipelines.studies.paper import baselines, examples
from pipelines.studies.paper.charts import Panel, plot_panels
from pipelines.studies.paper.solving import Square, with_polynomials
from pipelines.studies.paper.study import Study
from pipelines.studies.paper.tables import ResultTable

# By m, the paper's c in Q = c·N^(2/(m+1)).
FACTORS = {2: 2.0, 3: 2.5}
BASELINE = "HMM-LS, m = 1"


def measure(study: Study, sizes: Sequence[int]) -> ResultTable:
    settings, rows = study.paper_solver(50), []
    store, _ = study.build(examples.without_cells())
    square = Square(1)
    # The first solve loads compiled code, which no method should pay for.
    square.errors(square.layout(store, sizes[0]))
    for size in sizes:
        layout = square.layout(store, size)
        polynomials, cost = study.baseline(baselines.hmm_ls, examples.medium(1, *settings), layout.mesh, 1)
        errors = square.errors(with_polynomials(layout, polynomials))
        rows.append({"N": size, "method": BASELINE, "H¹ error": errors["H¹"]})
        rows[-1] |= {"with uniform weights": errors["H¹"], **cost.columns(errors["seconds"])}
        for degree, factor in FACTORS.items():
            divisions = round(factor * size ** (2 / (degree + 1)))
            store, cost = study.build(examples.medium(1, *settings, *examples.fit(divisions, degree)))
            errors, uniform = (
                square.errors(square.layout(each, size)) for each in (store, refit(store, [examples.UNIFORM]))
            )
            rows.append({"N": size, "method": f"offline–online, m = {degree}", "H¹ error": errors["H¹"]})
            rows[-1] |= {"with uniform weights": uniform["H¹"], **cost.columns(errors["seconds"])}
    return ResultTable("P2, with Q = 2·N^(2/3) for m = 2, and Q = 2.5·N^(1/2) for m = 3.", rows)


def run(study: Study) -> Iterator[ResultTable]:
    table = measure(study, study.choose((10, 20, 40, 80), (10, 20, 40, 60, 80, 100)))
    methods = {row["method"]: table.where("method", row["method"]) for row in table.rows}
    titles = {"H¹ error": "Relative H¹ error", "cells": "Cell problems", "total seconds": "Seconds"}
    panels = [
        Panel(title, "N", {name: (each["N"], each[column]) for name, each in methods.items()})
        for column, title in titles.items()
    ]
    plot_panels(study.picture("hmm-ls"), *panels)
    yield table
