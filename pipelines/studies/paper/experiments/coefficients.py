"""Pictures of a^ε over the whole domain, with an ε large enough to see."""

from collections.abc import Iterator

import numpy as np

from offline.job.preparation import prepare
from offline.job.zones import Zone, plan_at
from pipelines.plots.figure import AXIS_NAMES, drawing
from pipelines.studies.paper import examples
from pipelines.studies.paper.study import Study
from pipelines.studies.paper.tables import ResultTable
from schemas.arrays import Floats

PIXELS = 400


def almost_periodic(epsilon: float, *overrides: str) -> Floats:
    """(PIXELS, PIXELS): a₁₁(x, x/ε) of Example 4, with x₁ along the last axis."""
    medium, points = examples.medium(4, *overrides), _centres(PIXELS)
    matrix = examples.compile_matrix(medium, getattr(medium.microstructure, "coefficient", None), epsilon)
    return matrix(points)[:, 0, 0].reshape(PIXELS, PIXELS)


def checkerboard(squares: int) -> Floats:
    """(squares, squares): a₁₁ in one draw of Example 5, with each square's own s."""
    job = prepare(examples.medium(5, f"cell.size={squares}", "microstructure.realizations=1"))
    (zone,), points = job.zones, _centres(squares)
    assert isinstance(zone, Zone)
    states = plan_at(job, zone, points, np.zeros(len(points), dtype=int)).states[:, 0]
    # The last entries of a state choose its draw.
    states[:, -2:] = 0
    sample = zone.microstructure.sample
    values = [
        sample(state[None], list(point[:, None]))[0, 0, 0]
        for state, point in zip(states, points, strict=True)
    ]
    return np.reshape(values, (squares, squares))


def run(study: Study) -> Iterator[ResultTable]:
    fields = {
        "Example 4: a₁₁/s, ε = 0.1": almost_periodic(0.1, "parameters.s=1"),
        "Example 4: a₁₁, ε = 0.1": almost_periodic(0.1),
        "Example 5: a₁₁, ε = 0.02": checkerboard(50),
    }
    with drawing(study.picture("coefficients"), (9.6, 2.8)) as figure:
        for axes, (title, values) in zip(figure.subplots(1, len(fields)), fields.items(), strict=True):
            figure.colorbar(axes.imshow(values, origin="lower", extent=(0, 1, 0, 1), interpolation="nearest"))
            axes.set(title=title, xlabel=AXIS_NAMES[0], ylabel=AXIS_NAMES[1])
    rows = [
        {"field": name, "least": each.min(), "mean": each.mean(), "largest": each.max()}
        for name, each in fields.items()
    ]
    yield ResultTable("The fields in the picture.", rows)


def _centres(count: int) -> Floats:
    line = (np.arange(count) + 0.5) / count
    return np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
