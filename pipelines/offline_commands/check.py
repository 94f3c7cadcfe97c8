"""offline check: what a run would cost."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from offline.cells import method_of
from offline.checks.cells import checks_of
from offline.dispatch import Dispatcher, OutOfTime
from offline.dispatch.keys import distinct_states
from offline.job.preparation import prepare
from offline.job.zones import Job, Zone
from offline.sampling.single import SingleCell, cell_at, check_cell, middle_of
from pipelines.offline_commands import wording
from pipelines.offline_commands.cell import describe_cell
from pipelines.offline_commands.report import Report, Rows, counted
from pipelines.running import memory
from pipelines.running.progress import format_seconds
from schemas.errors import error_context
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


def check_medium(medium: Medium, workers: int | None) -> Report:
    job, free = prepare(medium), free_memory()
    cell_bytes = memory.require_room_for_cells(job, free)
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
    workers = max(1, min(workers or allowed_cores(), memory.workers_that_fit(cell_bytes, free), cells))
    seconds = work / cells * math.ceil(cells / workers) if cells else 0.0
    checking = sum(
        each * math.ceil(min(counts[index], checks_of(zones[index])) / workers)
        for index, each in checks.items()
    )
    if job.tolerance is None:
        from offline.checks.spots import spot_cells_of

        checking += sum(each * math.ceil(spot_cells_of(zones[i]) / workers) for i, each in costs.items())
    store_bytes = _store_bytes(job, cells)
    peak = max(
        workers * (cell_bytes + memory.WORKER_BYTES),
        memory.WORKER_BYTES + FIT_OVER_STORE * (store_bytes or 0),
    )
    fields: dict[str, Any] = {
        "cells": cells,
        "elements": len(job.mesh.elements) if job.tolerance is None else None,
        "workers": workers,
        "cell_seconds": work / cells if cells else None,
        "seconds": seconds + checking,
        "cell_memory_bytes": cell_bytes,
        "memory_bytes": peak,
        "store_bytes": store_bytes,
        "zones": [zone.report().as_json() for zone in job.zones],
        "warnings": job.notes,
    }
    if job.tolerance is None:
        count = f"{cells:,}, for {counted(fields['elements'], 'element')}"
    else:
        count = f"roughly {cells:,} for a tolerance of {job.tolerance:g}; more if A has kinks or jumps"
    rows.append(("cells", count))
    if cells:
        pace = f"{format_seconds(work / cells)} a cell, {counted(workers, 'worker')}"
        more = f", and {format_seconds(checking)} to check their error" if checking > seconds / 10 else ""
        rows.append(("time", f"about {format_seconds(seconds)} for the cells ({pace}){more}"))
    share = f"about {format_bytes(peak)} of {format_bytes(free)} free"
    rows.append(("memory", f"{share} ({format_bytes(cell_bytes)} a cell)"))
    unknown = "not known before the run has chosen its mesh"
    rows.append(("store", f"about {format_bytes(store_bytes)}" if store_bytes else unknown))
    return Report(fields, rows)


def _try_cell(job: Job, index: int, zone: Zone, *, brief: bool) -> tuple[float, float, Rows]:
    """The seconds on one core to solve a cell of the zone and to check its error, and that cell in words."""
    point = middle_of(job, index)
    cell, seconds = _timed(lambda: cell_at(job, point))
    seconds /= len(cell.states)
    if seconds < QUICK_SECONDS:
        dispatcher, start = Dispatcher(deadline=time.monotonic() + TIMING_SECONDS), time.perf_counter()
        with error_context(file=job.medium.origin), suppress(OutOfTime):
            dispatcher.solve(zone, *memory.states_of(job, index, zone, TIMING_SAMPLES))
        seconds = (time.perf_counter() - start) / dispatcher.solved
    checked, checking = _timed(lambda: check_cell(job, cell, brief=brief, room=memory.require_room_here))
    return seconds, checking, describe_cell(checked, point)[1]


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
