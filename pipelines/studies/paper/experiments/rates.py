"""Example 1: P_l keeps its rates if Q grows as N^(l/(m+1)) for H¹, and as N^((l+1)/(m+1)) for L²."""

from collections.abc import Iterator, Sequence

from pipelines.studies.paper import examples
from pipelines.studies.paper.charts import Panel, curves, plot_panels
from pipelines.studies.paper.solving import NORMS, Square
from pipelines.studies.paper.study import Study
from pipelines.studies.paper.tables import ResultTable

# (l, m). The paper names neither its pairs nor the constant in Q.
PAIRS = ((1, 1), (1, 2), (2, 2), (2, 3))
# Q equals N here: the coarsest mesh on which every fit follows s.
START = 8


def measure(
    study: Study, norm: str, sizes: Sequence[int], pairs: Sequence[tuple[int, int]] = PAIRS
) -> ResultTable:
    square = Square(1)
    rows: list[dict[str, float]] = [{"N": size} for size in sizes]
    rates = {}
    for element_degree, degree in pairs:
        name, rate = f"P{element_degree}, m = {degree}", element_degree + NORMS.index(norm)
        rates[name] = rate
        for size, row in zip(sizes, rows, strict=True):
            divisions = round(START * (size / START) ** (rate / (degree + 1)))
            store, _ = study.build(examples.without_cells(*examples.fit(divisions, degree)))
            row[name] = square.errors(square.layout(store, size, element_degree))[norm]
    power = "l" if norm == "H¹" else "(l + 1)"
    caption = f"Relative {norm} error with Q = {START}·(N/{START})^({power}/(m + 1))."
    return ResultTable(caption, rows).with_rates(rates, last=3)


def run(study: Study) -> Iterator[ResultTable]:
    panels = []
    for norm in NORMS:
        table = measure(study, norm, study.choose((8, 16, 32, 64), (8, 16, 32, 64, 128, 256)))
        guides = {f"P{each}, m = {each + 1}": each + NORMS.index(norm) for each in (1, 2)}
        panels.append(Panel(f"Relative {norm} error", "N", curves(table), guides))
        yield table
    plot_panels(study.picture("rates"), *panels)
