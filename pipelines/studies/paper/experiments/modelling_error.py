"""Example 1: e(MOD) falls as Q^−(m+1)."""

from collections.abc import Iterator, Sequence

from offline.refit import refit
from pipelines.offline_commands.exact import modelling_error
from pipelines.studies.paper import examples
from pipelines.studies.paper.charts import Panel, curves, plot_panels
from pipelines.studies.paper.study import Study
from pipelines.studies.paper.tables import ResultTable

DEGREES = (1, 2, 3)
RATES = {f"m = {degree}": degree + 1 for degree in DEGREES}


def measure(study: Study, sizes: Sequence[int]) -> dict[str, ResultTable]:
    stores = {size: study.build(examples.without_cells(f"sampling.divisions={size}"))[0] for size in sizes}
    tables = {}
    for weights in ("distance", "uniform"):
        rows: list[dict[str, float]] = []
        for size, store in stores.items():
            rows.append({"Q": size})
            for name, degree in zip(RATES, DEGREES, strict=True):
                fitted = refit(
                    store, [f"reconstruction.degree={degree}", f"reconstruction.weights={weights}"]
                )
                rows[-1][name] = modelling_error(fitted, examples.effective(1))[0]
        tables[weights] = ResultTable(f"e(MOD) with {weights} weights.", rows).with_rates(RATES, last=3)
    return tables


def run(study: Study) -> Iterator[ResultTable]:
    tables = measure(study, study.choose((8, 16, 32, 64, 128), (8, 16, 32, 64, 128, 256, 512)))
    panels = [Panel(f"e(MOD), {name} weights", "Q", curves(table), RATES) for name, table in tables.items()]
    plot_panels(study.picture("modelling-error"), *panels)
    yield from tables.values()
