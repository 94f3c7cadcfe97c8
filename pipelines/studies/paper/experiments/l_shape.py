"""Example 2: adaptive P1 converges as unknowns^(−1/2), until the error of A_H takes over."""

from collections.abc import Iterator
from pathlib import Path

from offline.refit import refit
from pipelines.offline_commands.exact import modelling_error
from pipelines.plots.figure import drawing
from pipelines.studies.paper import examples
from pipelines.studies.paper.adaptive import adapt, curve, outcome, refine_uniformly
from pipelines.studies.paper.charts import Panel, plot_panels
from pipelines.studies.paper.study import Study
from pipelines.studies.paper.tables import ResultTable
from schemas.meshes import Mesh

# By the divisions of the enclosing square, the paper's e(MOD).
PUBLISHED = {36: 1.54e-2, 76: 9.48e-4}
# With more unknowns, a picture of the mesh is solid black.
DRAWN_UNKNOWNS = 5000


def run(study: Study) -> Iterator[ResultTable]:
    fits, runs, panels, stores = [], [], [], []
    for divisions, published in PUBLISHED.items():
        store, cost = study.build(
            examples.medium(2, *study.paper_solver(50), f"sampling.divisions={divisions}")
        )
        stores.append(store)
        ours, uniform = (
            modelling_error(each, examples.effective(2))[0]
            for each in (store, refit(store, [examples.UNIFORM]))
        )
        fits.append(
            {
                "cells": cost.cells,
                "paper's e(MOD)": published,
                "e(MOD)": ours,
                "with uniform weights": uniform,
            }
        )
        start = f"mesh.divisions={divisions}"
        methods = {
            "adaptive P1": adapt(2, store, study.choose(50_000, 300_000), start)[1],
            "adaptive P2": adapt(2, store, study.choose(50_000, 300_000), "mesh.divisions=8", "degree=2")[1],
            "uniform P1": refine_uniformly(2, store, (32, 64, 128, 256, *study.choose((), (512,)))),
        }
        for name, steps in methods.items():
            published_rate = {"paper's rate": "0.5"} if name == "adaptive P1" else {}
            runs.append({"cells": cost.cells, "method": name, **outcome(steps), **published_rate})
        lines = {name: curve(steps) for name, steps in methods.items()}
        title = f"Relative H¹ error, {cost.cells} cells"
        panels.append(Panel(title, "unknowns", lines, {"adaptive P1": 1 / 2, "adaptive P2": 1}))
    state, steps = adapt(2, stores[0], DRAWN_UNKNOWNS)
    meshes = {"Sampling mesh": stores[0].mesh, f"Online mesh after {len(steps) - 1} steps": state.layout.mesh}
    _plot_meshes(study.picture("l-shape-meshes"), meshes)
    plot_panels(study.picture("l-shape"), *panels)
    yield ResultTable("The fit of degree 3.", fits)
    yield ResultTable("The last step, and p in error ∝ unknowns^(−p) over the last factor 8.", runs)


def _plot_meshes(path: Path, meshes: dict[str, Mesh]) -> None:
    from matplotlib.collections import PolyCollection

    with drawing(path, (8.0, 4.0)) as figure:
        for axes, (title, mesh) in zip(figure.subplots(1, 2), meshes.items(), strict=True):
            outlines = list(mesh.vertices[mesh.elements])
            axes.add_collection(PolyCollection(outlines, facecolor="none", edgecolor="k", linewidth=0.2))
            axes.autoscale(tight=True)
            axes.set(
                title=f"{title}: {len(outlines):,} elements", aspect=1, xticks=[-1, 0, 1], yticks=[-1, 0, 1]
            )
