"""offline check: what a run would cost."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from offline.cells import method_of
from offline.checks.cells import checks_of
from offline.dispatch import Dispatcher, OutOfTime
from offline.dispatch.keys import distinct_states
from offline.job.cards import without_place
from offline.job.preparation import prepare_all
from offline.job.zones import Job, Zone
from offline.sampling.single import SingleCell, cell_at, check_cell, middle_of
from pipelines.offline_commands import wording
from pipelines.offline_commands.cell import describe_cell
from pipelines.offline_commands.report import Report, Rows, counted
from pipelines.running import memory
from pipelines.running.progress import format_seconds
from schemas.errors import concerning, error_context
from schemas.inputs.medium import Medium
from schemas.resources import allowed_cores, format_bytes, free_memory

# A cell that is quicker than this is timed again among others, without its imports.
QUICK_SECONDS = 1.5
TIMING_SECONDS, TIMING_SAMPLES = 0.2, 256
# Samples in a patch for each monomial, as the rings of neighbours usually come out.
PATCH_SAMPLES = {2: 2.5, 3: 6.0}
# The file's own structure, and the provenance.
STORE_OVERHEAD_BYTES = 25_000
# Fitting and writing hold a few copies of what the store will hold.
FIT_OVER_STORE = 4


@dataclass(frozen=True)
class Cost:
    """Of one property. `work` is the seconds of all its cells on one core, `seconds` on `workers`."""

    cells: int
    workers: int
    work: float
    seconds: float
    checking: float
    cell_bytes: int
    store_bytes: int | None

    @property
    def peak_bytes(self) -> int:
        return self.workers * (self.cell_bytes + memory.WORKER_BYTES)


def check_medium(medium: Medium, workers: int | None) -> Report:
    jobs, free = prepare_all(medium), free_memory()
    needs = [memory.require_room_for_cells(job, free) for job in jobs]
    rows: Rows = []
    costs = []
    for job, needed in zip(jobs, needs, strict=True):
        rows += wording.property_rows(job.physics, medium.domain.plane, several=len(jobs) > 1)
        with concerning(job.physics.name if len(jobs) > 1 else ""):
            cost, described = _cost(
                job, needed, min(workers or allowed_cores(), memory.workers_that_fit(needed, free))
            )
        costs.append(cost)
        rows += described + _cost_rows(job, cost)
    first, cells = jobs[0], max(cost.cells for cost in costs)
    store_bytes = None if first.tolerance else sum(cost.store_bytes or 0 for cost in costs)
    peak = max(
        memory.WORKER_BYTES + FIT_OVER_STORE * (store_bytes or 0), *(cost.peak_bytes for cost in costs)
    )
    fields: dict[str, Any] = {
        "cells": cells,
        "elements": len(first.mesh.elements) if first.tolerance is None else None,
        "workers": max(cost.workers for cost in costs),
        "cell_seconds": sum(cost.work for cost in costs) / cells if cells else None,
        "seconds": sum(cost.seconds + cost.checking for cost in costs),
        "cell_memory_bytes": max(needs),
        "memory_bytes": peak,
        "store_bytes": store_bytes,
        "zones": [zone.report().as_json() for zone in first.zones],
        "warnings": first.notes,
        "properties": {
            job.physics.name: {"cells": cost.cells, "seconds": cost.seconds + cost.checking}
            for job, cost in zip(jobs, costs, strict=True)
        },
    }
    if len(jobs) > 1:
        rows.append(("in all", f"{counted(cells, 'cell')}, about {format_seconds(fields['seconds'])}"))
    share = f"about {format_bytes(peak)} of {format_bytes(free)} free"
    rows.append(("memory", f"{share} ({format_bytes(max(needs))} a cell)"))
    unknown = "not known before the run has chosen its mesh"
    rows.append(("store", f"about {format_bytes(store_bytes)}" if store_bytes else unknown))
    return Report(fields, rows)


def _cost(job: Job, cell_bytes: int, workers: int) -> tuple[Cost, Rows]:
    """And one cell of each zone, in words."""
    rows: Rows = []
    zones = job.zones_with_cells
    counts, costs, checks = _cell_counts(job), {}, {}
    for index, zone in enumerate(job.zones):
        if isinstance(zone, Zone):
            costs[index], checks[index], described = _try_cell(job, index, zone, brief=counts[index] > 1)
            rows += described
        else:
            rows += wording.zone_rows(zone.report())
    cells, work = sum(counts.values()), sum(counts[index] * costs[index] for index in costs)
    workers = max(1, min(workers, cells))
    seconds = work / cells * math.ceil(cells / workers) if cells else 0.0
    checking = sum(
        each * math.ceil(min(counts[index], checks_of(zones[index])) / workers)
        for index, each in checks.items()
    )
    if job.tolerance is None:
        from offline.checks.spots import spot_cells_of

        checking += sum(each * math.ceil(spot_cells_of(zones[i]) / workers) for i, each in costs.items())
    return Cost(cells, workers, work, seconds, checking, cell_bytes, _store_bytes(job, cells)), rows


def _cost_rows(job: Job, cost: Cost) -> Rows:
    if job.tolerance is None:
        count = f"{cost.cells:,}, for {counted(len(job.mesh.elements), 'element')}"
    else:
        count = f"roughly {cost.cells:,} for a tolerance of {job.tolerance:g}; more if A has kinks or jumps"
    if not cost.cells:
        return [("cells", count)]
    pace = f"{format_seconds(cost.work / cost.cells)} a cell, {counted(cost.workers, 'worker')}"
    more = (
        f", and {format_seconds(cost.checking)} to check their error"
        if cost.checking > cost.seconds / 10
        else ""
    )
    return [("cells", count), ("time", f"about {format_seconds(cost.seconds)} for the cells ({pace}){more}")]


def _try_cell(job: Job, index: int, zone: Zone, *, brief: bool) -> tuple[float, float, Rows]:
    """The seconds on one core to solve a cell of the zone and to check its error, and that cell in words."""
    is_card = job.medium.domain.is_everywhere
    job, point = without_place(job)[0] if is_card else job, middle_of(job, index)
    site = job.free.sites(point)
    with error_context(file=job.medium.origin, key="parameters"):
        job.free.require_in_range(site[None])
    cell, seconds = _timed(lambda: cell_at(job, point))
    seconds /= len(cell.states)
    if seconds < QUICK_SECONDS:
        dispatcher, start = Dispatcher(deadline=time.monotonic() + TIMING_SECONDS), time.perf_counter()
        with error_context(file=job.medium.origin), suppress(OutOfTime):
            dispatcher.solve(zone, *memory.states_of(job, index, zone, TIMING_SAMPLES))
        seconds = (time.perf_counter() - start) / dispatcher.solved
    checked, checking = _timed(lambda: check_cell(job, cell, brief=brief, room=memory.require_room_here))
    place = job.free.describe(site, with_place=not is_card) or "any x"
    return seconds, checking, [("at", place), *describe_cell(checked, point)[1]]


def _timed(solve: Callable[[], SingleCell]) -> tuple[SingleCell, float]:
    """The cell and its seconds, without those of compiling."""
    from numba.core.event import install_timer

    start, compiling = time.perf_counter(), [0.0]
    with install_timer("numba:compiler_lock", compiling.append):
        cell = solve()
    return cell, time.perf_counter() - start - sum(compiling)


def _cell_counts(job: Job) -> dict[int, int]:
    zones = job.zones_with_cells
    if job.tolerance is not None:
        from offline.sampling.tolerance.run import forecast

        return {index: forecast(job, zone) for index, zone in zones.items()}
    everywhere = len(job.mesh.elements)
    with error_context(file=job.medium.origin):
        return {
            index: len(distinct_states(memory.states_of(job, index, zone, everywhere)[0] + 0.0)[0])
            for index, zone in zones.items()
        }


def _store_bytes(job: Job, cells: int) -> int | None:
    if job.tolerance is not None:
        return None
    d, averages = job.mesh.dimension, len(job.average_names)
    numbers: float = job.mesh.vertices.size + job.mesh.elements.size
    values = job.physics.size + averages + 1
    for index, zone in enumerate(job.zones):
        elements, degree = len(job.elements_of(index)), job.fit_options(zone).degree
        if isinstance(zone, Zone):
            has_bounds = zone.cell.bounds or method_of(zone.microstructure, zone.cell).takes_middle
            samples, bounds = elements, 2 * job.physics.size * has_bounds
        else:
            samples, bounds = len(zone.points), 0
        monomials = math.comb(degree + d, d)
        patch = monomials * PATCH_SAMPLES[d] if degree else 1
        numbers += elements * (monomials * (job.physics.size + averages) + patch + 2 * d + 10)
        numbers += samples * (values + bounds + d + 1)
    return int(8 * (numbers + cells * (values + 4))) + STORE_OVERHEAD_BYTES
