"""Example 1 on one online mesh: a higher degree reaches the mesh's own error with fewer cells."""

from collections.abc import Iterator

from pipelines.studies.paper import examples
from pipelines.studies.paper.charts import plot_panels
from pipelines.studies.paper.solving import Square, with_exact_matrix
from pipelines.studies.paper.study import Study
from pipelines.studies.paper.sweep import ONLINE_DIVISIONS, Published, beside_the_paper, panels, sweep
from pipelines.studies.paper.tables import ResultTable

TABLE_2 = (
    Published(1, 45, 6.03e-4, 363.27),
    Published(2, 25, 5.92e-4, 110.76),
    Published(3, 18, 5.92e-4, 58.23),
)


def run(study: Study) -> Iterator[ResultTable]:
    store, _ = study.build(examples.without_cells())
    square = Square(1)
    floors = square.errors(with_exact_matrix(square.layout(store, ONLINE_DIVISIONS), 1))
    sizes = study.choose((8, 16, 32, 64), (8, 12, 16, 24, 32, 48, 64, 128))
    stores = {size: study.build(examples.without_cells(f"sampling.divisions={size}"))[0] for size in sizes}
    tables = sweep(square, stores, (1, 2, 3), ONLINE_DIVISIONS)
    plot_panels(study.picture("fixed-mesh"), *panels(tables, floors))
    yield from tables.values()
    caption = f"Table 2, with solved cells. The exact matrix gives an H¹ error of {floors['H¹']:.3e}."
    yield ResultTable(caption, beside_the_paper(study, square, TABLE_2, study.paper_solver(50)))
