"""The one way from a run to its cells."""

import math
import time
from collections import Counter
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace

import numpy as np

from offline.cells import BareOptions
from offline.dispatch.keys import CellTable, Keys, cell_keys, distinct_states, solved_cells, with_averages
from offline.dispatch.scheduler import BatchScheduler
from offline.dispatch.tally import Tally
from offline.dispatch.workers import Outcome, Workers
from offline.job.zones import Zone
from offline.media.microstructure import Plan
from schemas.arrays import Floats
from schemas.errors import EffmatError, logger, with_subject
from schemas.physics import Physics
from schemas.store import SolvedCells
from schemas.values import Values

# How often the clock is read while cells are running.
WATCH_SECONDS = 0.25
# Warnings that differ from cell to cell would bury the terminal.
MOST_WARNINGS = 10
# Quick checks are not worth another job in the queue.
GRACE_SECONDS = 10.0


class OutOfTime(Exception):
    """The deadline has passed. Every finished cell has gone to the dispatcher's `finished`."""


class Dispatcher:
    """Solves each distinct cell of a run once.

    `progress(done, total)` counts distinct cells; the total grows with each request. `known` cells, from a
    journal or an older store, are taken where their keys match. `finished(cells, warnings)` gets each batch
    as it arrives. Past `deadline`, on the clock of `time.monotonic`, `solve` raises `OutOfTime`, but never
    before it has solved a cell. `choose_workers(zone, states)` replaces `executor`, for each request.

    Of the `cells` of a physics, `checks` only serve to measure an error, and the rest are `asked`. Checks
    count neither as `solved` nor as progress, and may run for `GRACE_SECONDS` in spite of the deadline.
    """

    def __init__(
        self,
        executor: Executor | None = None,
        progress: Callable[[int, int], None] | None = None,
        *,
        known: Sequence[SolvedCells] = (),
        finished: Callable[[SolvedCells, Sequence[str]], None] | None = None,
        deadline: float = math.inf,
        choose_workers: Callable[[Zone, Floats], Workers] | None = None,
    ) -> None:
        self.solved = 0
        self.checks: Counter[Physics] = Counter()
        self.asked: Counter[Physics] = Counter()
        #: The unit cells that were `asked` and `solved`, for whatever properties.
        self.needed, self.finished_now = Tally(), Tally()
        #: By zone: the sites at which an earlier property's law was checked.
        self.checked_sites: dict[str, Floats] = {}
        self.seconds = 0.0
        self.count = (0, 0)
        self._choose_workers = choose_workers or (lambda *_: Workers.of(executor))
        self._progress = progress or (lambda *_: None)
        self._finished = finished or (lambda *_: None)
        self._deadline = deadline
        self._given = known
        self._known: dict[Physics, CellTable] = {}
        # By physics, and by whether a key holds beyond this run. That of a callable's cell does not.
        self._asked: dict[tuple[Physics, bool], CellTable] = {}
        self._schedulers: dict[int, BatchScheduler] = {}
        self._warned: set[str] = set()
        self._executor_started = False
        self._has_checked = False

    def cells(self, physics: Physics) -> SolvedCells:
        """Every cell that was asked for, apart from those of callables, in the order of their keys."""
        return (self._asked.get((physics, True)) or CellTable.of([], physics)).cells

    def solve(
        self, zone: Zone, states: Floats, points: Floats | None = None, *, is_check: bool = False
    ) -> Values:
        """One row for each of `states` (n, k). `points` (n, d) only say where a cell failed."""
        start, medium = time.perf_counter(), zone.microstructure
        count, kind = len(medium.average_names), (medium.physics, bool(medium.fingerprint))
        if len(states) == 0:
            return with_averages(Values.of(medium.physics.unknown(0)), count)
        if id(zone) not in self._schedulers:
            self._schedulers[id(zone)] = BatchScheduler(zone)
        states = np.asarray(states, dtype=float) + 0.0  # Makes -0 and 0 one state.
        first, inverse = distinct_states(states)
        table = self._asked.get(kind) or CellTable.of([], medium.physics)
        keys = self._keys(zone, states[first], table)
        new = ~table.find(keys)[0]
        if new.any():
            rows = first[new]
            places = None if points is None else points[rows]
            try:
                parts = self._obtain(zone, keys[new], states[rows], places, is_check=is_check)
            except EffmatError:
                self.seconds += time.perf_counter() - start
                raise
            table = self._asked[kind] = CellTable.of([table.cells, *parts], medium.physics)
            if is_check and medium.fingerprint:
                self.checks[medium.physics] += len(rows)
        self.seconds += time.perf_counter() - start
        return with_averages(table.values.take(table.find(keys)[1][inverse]), count)

    def warn(self, notes: Sequence[str]) -> None:
        """Log those warnings about cells that are new."""
        for note in notes:
            if note not in self._warned and len(self._warned) <= MOST_WARNINGS:
                more = len(self._warned) == MOST_WARNINGS
                logger.warning("%s", "Further warnings about cells are not shown." if more else note)
                self._warned.add(note)

    def _keys(self, zone: Zone, states: Floats, asked: CellTable) -> Keys:
        """A known cell serves for its bare self too."""
        medium, cell = zone.microstructure, zone.cell
        name = medium.fingerprint or f"object {id(medium)}"
        keys = cell_keys(name, cell, states)
        if not isinstance(cell, BareOptions):
            return keys
        judged = cell_keys(name, cell.judged, states)
        return np.where(asked.find(judged)[0] | self._known_of(medium.physics).find(judged)[0], judged, keys)

    def _known_of(self, physics: Physics) -> CellTable:
        if physics not in self._known:
            self._known[physics] = CellTable.of(self._given, physics)
        return self._known[physics]

    def _obtain(
        self, zone: Zone, keys: Keys, states: Floats, points: Floats | None, *, is_check: bool
    ) -> list[SolvedCells]:
        known = self._known_of(physics := zone.microstructure.physics)
        found, rows = known.find(keys)
        values = with_averages(known.values.take(rows), len(zone.microstructure.average_names))
        parts = [solved_cells(keys[found], values)]
        if not is_check:
            self.asked[physics] += len(keys)
            if zone.microstructure.fingerprint:
                self.needed.add(zone, states)
            self._advance(len(rows), len(keys))
        if found.all():
            return parts
        keys, states = keys[~found], states[~found]
        try:
            with closing(self._outcomes(zone, states, is_check=is_check)) as outcomes:
                for batch, outcome in outcomes:
                    parts.append(solved_cells(keys[batch], outcome.values))
                    notes = [] if is_check else [with_subject(each) for each in outcome.notes]
                    if zone.microstructure.fingerprint:
                        self._finished(parts[-1], notes)
                    if is_check:
                        self._has_checked = True
                    else:
                        self.solved += len(outcome.values)
                        self.finished_now.add(zone, states[batch])
                        self.warn(notes)
                        self._advance(len(outcome.values), 0)
        except OutOfTime:
            # A run that has to go on must not say that no cell is left.
            if is_check:
                self._advance(0, len(keys) - sum(len(part.keys) for part in parts[1:]))
            raise
        except EffmatError as error:
            if (row := getattr(error, "row", None)) is not None:
                error.key = error.key or zone.microstructure.key
                if points is not None:
                    error.cause += f", in the cell at {zone.describe(points[~found][row])}"
            raise
        return parts

    def _outcomes(
        self, zone: Zone, states: Floats, *, is_check: bool
    ) -> Generator[tuple[slice, Outcome], None, None]:
        scheduler, workers = self._schedulers[id(zone)], self._choose_workers(zone, states)
        start = time.perf_counter()
        scheduler.load(states, workers)
        # Set if time runs out before any cell is done: then the batches under way may all end.
        overtime = False
        deadline = max(self._deadline, time.monotonic() + GRACE_SECONDS) if is_check else self._deadline
        try:
            while scheduler.waiting or scheduler.running:
                if time.monotonic() >= deadline:
                    has_gained = bool(self.solved) or (is_check and self._has_checked)
                    overtime = overtime or not has_gained
                    if has_gained and not (overtime and scheduler.running):
                        raise OutOfTime
                if not (overtime and scheduler.running):
                    spent = self.seconds + time.perf_counter() - start
                    scheduler.submit(here=self._stays_here(workers, scheduler, spent))
                finished, failure = scheduler.collect(WATCH_SECONDS)
                yield from finished
                if failure:
                    raise failure
        finally:
            scheduler.abandon()

    def _stays_here(self, workers: Workers, scheduler: BatchScheduler, spent: float) -> bool:
        """Start the executor once the time spent, or the time that it would save, pays for that."""
        if workers.executor is None or workers.startup_seconds == math.inf:
            return True
        saving = scheduler.seconds_left * (1 - 1 / workers.count)
        shared = scheduler.waiting + scheduler.running > 1
        if not workers.startup_seconds or (shared and max(spent / 2, saving) > workers.startup_seconds):
            self._executor_started = True
        return not self._executor_started

    def _advance(self, done: int, total: int) -> None:
        self.count = (self.count[0] + done, self.count[1] + total)
        self._progress(*self.count)


def solve_plan(
    zone: Zone,
    plan: Plan,
    points: Floats | None,
    dispatcher: Dispatcher,
    *,
    noise_in_fit: bool = False,
    is_check: bool = False,
) -> Values:
    """The upright values of the samples that `plan` describes. `points` serve messages.

    With `noise_in_fit`, their errors leave out random noise, which the fit's error will hold.
    """
    rows, columns = np.nonzero(plan.weights)
    places = None if points is None else points[rows]
    solved = dispatcher.solve(zone, plan.states[rows, columns], places, is_check=is_check)
    values = mix(plan, solved, random=zone.microstructure.random and not noise_in_fit)
    return replace(values, errors=values.errors + zone.size_error)


def mix(plan: Plan, solved: Values, *, random: bool) -> Values:
    """Weighted means of `solved`, which has a row for each weight of `plan` that is not zero."""
    rows, columns = np.nonzero(plan.weights)
    weights, starts = plan.weights[rows, columns], np.flatnonzero(np.diff(rows, prepend=-1))

    def mean(values: Floats) -> Floats:
        return np.add.reduceat((values.T * weights).T, starts)

    draws = plan.weights.shape[1]
    if draws == 1:
        # One draw says nothing about the spread, which is then the larger part of the error.
        return replace(solved, errors=np.full(len(solved), np.nan)) if random else solved
    tensors = mean(solved.tensors)
    known = {name: mean(getattr(solved, name)) for name in ("lower", "upper", "averages")}
    if random:
        known["standard_errors"] = np.sqrt(mean((solved.tensors - tensors[rows]) ** 2) / (draws - 1))
    return Values.of(tensors, errors=np.abs(mean(solved.errors)), **known)
