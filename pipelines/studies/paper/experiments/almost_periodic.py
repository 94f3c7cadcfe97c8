"""Example 4 on one online mesh, with Dirichlet cells of 10 periods."""

from collections.abc import Iterator

from pipelines.studies.paper import examples
from pipelines.studies.paper.charts import plot_panels
from pipelines.studies.paper.solving import Square, with_exact_matrix
from pipelines.studies.paper.stated_error import stated_errors
from pipelines.studies.paper.study import Study
from pipelines.studies.paper.sweep import ONLINE_DIVISIONS, Published, beside_the_paper, panels, sweep
from pipelines.studies.paper.tables import ResultTable

TABLE_4 = (Published(1, 20, 6.08e-3, 1083.08), Published(2, 14, 4.95e-3, 546.24))
PAPER_FACTOR = 7.00


def run(study: Study) -> Iterator[ResultTable]:
    settings = study.choose(["cell.resolution=12"], study.paper_solver(12))
    square = Square(4)
    sizes = study.choose((8, 14, 20, 28), (8, 10, 14, 20, 28))
    stores = {
        size: study.build(examples.medium(4, *settings, f"sampling.divisions={size}"))[0] for size in sizes
    }
    floors = square.errors(with_exact_matrix(square.layout(stores[sizes[0]], ONLINE_DIVISIONS), 4))
    tables = sweep(square, stores, (1, 2, 3), ONLINE_DIVISIONS)
    plot_panels(study.picture("almost-periodic"), *panels(tables, floors))
    yield from tables.values()
    yield stated_errors(4, "Q", stores)
    floor = 1 - examples.HARMONIC_MEAN / PAPER_FACTOR
    caption = (
        f"Table 4. The paper's reference solution, with {PAPER_FACTOR:.2f}·s, is itself off by {floor:.2e}."
    )
    yield ResultTable(caption, beside_the_paper(study, square, TABLE_4, settings))
