"""The whole stage: medium → samples → patches and fit → store."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from os import PathLike

from offline.dispatch import Dispatcher
from offline.dispatch.keys import with_averages
from offline.job.preparation import prepare
from offline.job.zones import Job
from offline.provenance import describe
from offline.sampling.pilots import settle_zones
from schemas.errors import blaming
from schemas.inputs.medium import Medium
from schemas.notes import collecting
from schemas.store.contents import Store


def build(
    medium: Medium | str | PathLike[str],
    *,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Store:
    """Solve the cells of `medium`, a model or the path of its file, and fit A_H.

    Cells run on `executor`, or else in this process. `progress` is called with the number of cells done and
    the number known to be needed.
    """
    job = prepare(medium if isinstance(medium, Medium) else Medium.read(medium))
    return run_job(job, Dispatcher(executor, progress))


def run_job(job: Job, dispatcher: Dispatcher) -> Store:
    if job.tolerance is None:
        from offline.sampling.divisions import sample_by_divisions as sample
    else:
        from offline.sampling.tolerance.run import sample_to_tolerance as sample

    with blaming(file=job.medium.origin), collecting() as notes:
        sampled = sample(settle_zones(job, dispatcher), dispatcher)
    provenance = describe(sampled, dispatcher.checks, [*job.notes, *notes])
    cells = dispatcher.cells(job.physics)
    if len(cells.keys) == 0:
        cells = replace(cells, values=with_averages(cells.values, len(job.average_names)))
    return Store(
        physics=job.physics,
        mesh=sampled.mesh,
        samples=sampled.samples,
        average_names=job.average_names,
        cells=cells,
        provenance=provenance,
        **sampled.fit.store_parts(provenance.report.zones),
    )
