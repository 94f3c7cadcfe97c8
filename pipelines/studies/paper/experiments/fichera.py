"""Example 3: adaptive P1 converges as unknowns^(−1/3)."""

from collections.abc import Iterator

from pipelines.offline_commands.exact import modelling_error
from pipelines.plots.solution import plot_mesh
from pipelines.studies.paper import examples
from pipelines.studies.paper.adaptive import adapt, curve, outcome, refine_uniformly
from pipelines.studies.paper.charts import Panel, plot_panels
from pipelines.studies.paper.study import Study
from pipelines.studies.paper.tables import ResultTable


def run(study: Study) -> Iterator[ResultTable]:
    # The paper solves its cells by a Fourier method on 25³ points.
    store, cost = study.build(examples.medium(3, *study.choose([], ["cell.resolution=25"])))
    error, _ = modelling_error(store, examples.effective(3))
    yield ResultTable(
        "The fit of degree 3.",
        [{"paper's cells": 7623, "cells": cost.cells, "solved": cost.solved, "e(MOD)": error}],
    )

    state, steps = adapt(3, store, study.choose(40_000, 200_000))
    uniform = refine_uniformly(3, store, (4, 8, 16, 24, *study.choose((), (32, 48))))
    lines = {"adaptive P1": curve(steps), "uniform P1": curve(uniform)}
    plot_panels(
        study.picture("fichera"), Panel("Relative H¹ error", "unknowns", lines, {"adaptive P1": 1 / 3})
    )
    plot_mesh(study.picture("fichera-mesh"), next(state.solution()._snapshots()))
    rows = [
        {"method": "adaptive P1", **outcome(steps), "paper's rate": "0.333"},
        {"method": "uniform P1", **outcome(uniform)},
    ]
    yield ResultTable("The last step, and p in error ∝ unknowns^(−p) over the last factor 8.", rows)
