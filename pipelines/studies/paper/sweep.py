"""The error on one online mesh, against Q and m."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from offline.refit import refit
from pipelines.studies.paper import examples
from pipelines.studies.paper.charts import Panel, curves
from pipelines.studies.paper.solving import NORMS, Square
from pipelines.studies.paper.study import Study
from pipelines.studies.paper.tables import ResultTable
from schemas import Store

# N, as in all of the paper's runs on a fixed mesh.
ONLINE_DIVISIONS = 100


@dataclass(frozen=True)
class Published:
    """A row of the paper's Table 2 or 4."""

    degree: int
    divisions: int
    error: float
    seconds: float


def sweep(
    square: Square, stores: Mapping[int, Store], degrees: Sequence[int], online_divisions: int
) -> dict[str, ResultTable]:
    """A table for each norm. `stores` has one for each Q, whose samples serve all `degrees`."""
    rows: dict[str, list[dict[str, float]]] = {norm: [] for norm in NORMS}
    for divisions, store in stores.items():
        fits = {f"m = {degree}": refit(store, [f"reconstruction.degree={degree}"]) for degree in degrees}
        errors = {name: square.errors(square.layout(each, online_divisions)) for name, each in fits.items()}
        for norm in NORMS:
            rows[norm].append({"Q": divisions} | {name: each[norm] for name, each in errors.items()})
    return {
        norm: ResultTable(f"Relative {norm} error of P2 at N = {online_divisions}.", rows[norm])
        for norm in NORMS
    }


def panels(tables: Mapping[str, ResultTable], floors: Mapping[str, float]) -> list[Panel]:
    """`floors` are the errors with the exact matrix."""
    return [
        Panel(f"Relative {norm} error", "Q", curves(table), levels={"exact matrix": floors[norm]})
        for norm, table in tables.items()
    ]


def beside_the_paper(
    study: Study, square: Square, published: Sequence[Published], settings: Sequence[str]
) -> list[dict[str, float]]:
    """The rows of Table 2 or 4, with our weights and with the paper's."""
    rows = []
    for row in published:
        medium = examples.medium(square.example, *settings, *examples.fit(row.divisions, row.degree))
        store, cost = study.build(medium)
        ours, uniform = (
            square.errors(square.layout(each, ONLINE_DIVISIONS))
            for each in (store, refit(store, [examples.UNIFORM]))
        )
        errors = {
            "paper's H¹ error": row.error,
            "H¹ error": ours["H¹"],
            "with uniform weights": uniform["H¹"],
        }
        costs = cost.columns(ours["seconds"]) | {"paper's seconds": row.seconds}
        rows.append({"m": row.degree, "Q": row.divisions, **errors, **costs})
    return rows
