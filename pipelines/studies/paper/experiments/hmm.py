"""Example 2 on one adapted mesh: HMM solves a cell in every triangle, for the same error."""

from collections.abc import Iterator, Sequence

from pipelines.studies.paper import baselines, examples
from pipelines.studies.paper.adaptive import adapt
from pipelines.studies.paper.solving import timed_solve, with_exact_matrix, with_polynomials
from pipelines.studies.paper.study import Study
from pipelines.studies.paper.tables import ResultTable

PUBLISHED = {
    "offline–online": {"paper's cells": 576, "paper's H¹ error": 3.53e-5, "paper's seconds": 295.95},
    "HMM": {"paper's cells": 34_394, "paper's H¹ error": 3.62e-5, "paper's seconds": 12_020.6},
}
# 588 cells. No mesh of equal squares on the L has the paper's 576.
DIVISIONS = 28
# The last step below this has nearly as many triangles as the paper's mesh.
UNKNOWNS = 20_000


def measure(study: Study, divisions: int, unknowns: int, settings: Sequence[str]) -> ResultTable:
    medium = examples.medium(2, *settings, f"sampling.divisions={divisions}")
    store, our_cost = study.build(medium)
    layout = adapt(2, store, unknowns, f"mesh.divisions={divisions}")[0].layout
    polynomials, cost = study.baseline(baselines.hmm, medium, layout.mesh, layout.model.problem.degree)
    methods = {"offline–online": (layout, our_cost), "HMM": (with_polynomials(layout, polynomials), cost)}
    rows = []
    for name, (each, cost) in methods.items():
        state, seconds = timed_solve(each)
        rows.append(
            {"method": name, "H¹ error": state.summary["h1_error"], **cost.columns(seconds)} | PUBLISHED[name]
        )
    exact, _ = timed_solve(with_exact_matrix(layout, 2))
    rows.append({"method": "exact matrix", "H¹ error": exact.summary["h1_error"]})
    ours, theirs = rows[:2]
    ratios = {name: f"{theirs[name] / ours[name]:.2f}×" for name in ours if name != "method"}
    caption = f"Table 3, on {len(layout.mesh.elements):,} triangles."
    return ResultTable(caption, rows, {"H¹ error": ".4e"}, footer=[{"method": "HMM over ours", **ratios}])


def run(study: Study) -> Iterator[ResultTable]:
    yield measure(study, DIVISIONS, UNKNOWNS, study.paper_solver(50))
