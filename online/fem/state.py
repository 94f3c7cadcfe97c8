"""Solving laid-out cases on one mesh."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any

from online.fem.loads import Loads
from online.fem.norms import h1_seminorm, relative_errors
from online.fem.operator import Operator
from online.fem.snapshots import gather_snapshots
from online.fem.space import Space
from online.fem.steady import Answer, solve_steady
from online.fem.summary import check_transfers, find_maximum, measure, observe
from online.fem.transient import advance, initial_state
from online.model.case import blaming_case
from online.model.layout import Layout
from online.model.steps import plan_steps
from online.result import Solution
from schemas.arrays import Floats

Progress = Callable[[str], None]


@dataclass(frozen=True, eq=False)
class State:
    """A solved case. With `[time]`, `function` is the final state and `saved` has one for each saved time."""

    layout: Layout
    space: Space
    function: Any
    saved: Mapping[float, Any]
    summary: dict[str, Any]

    @property
    def values(self) -> Floats:
        """(C, N): u at the nodes of this rank's cells. Collective."""
        return self.space.with_halo(self.function.dat.data_ro)[self.space.nodes]

    def solution(self, **extra: Any) -> Solution:
        functions: Mapping[Any, Any] = self.saved if self.layout.model.problem.time else {None: self.function}
        snapshots = partial(gather_snapshots, self.space, self.layout, functions)
        return Solution(self.function, self.summary | extra, saved=self.saved, _snapshots=snapshots)


class _Laps:
    def __init__(self) -> None:
        self._last, self._seconds = (
            perf_counter(),
            dict.fromkeys(("mesh", "assemble", "solve", "summary"), 0.0),
        )

    def end(self, name: str) -> None:
        before, self._last = self._last, perf_counter()
        self._seconds[name] += self._last - before

    def take(self) -> dict[str, float]:
        taken, self._seconds = self._seconds, dict.fromkeys(self._seconds, 0.0)
        return taken | {"total": sum(taken.values())}


def solve_layout(layout: Layout, degree: int | None = None) -> State:
    return solve_layouts([layout], degree)[0]


def solve_layouts(
    layouts: Sequence[Layout], degree: int | None = None, progress: Progress | None = None
) -> list[State]:
    """Cases on one mesh. Those with one matrix are solved together, and the first of them pays for it."""
    laps, problem = _Laps(), layouts[0].model.problem
    space = Space(layouts[0].mesh, degree or problem.degree)
    laps.end("mesh")
    groups: dict[Hashable, list[Layout]] = {}
    for layout in layouts:
        groups.setdefault(layout.matrix_identity if len(layouts) > 1 else None, []).append(layout)
    states = {}
    for group in groups.values():
        with blaming_case(problem, group[0].model.name):
            operator = Operator(space, group[0])
        for layout in group:
            with blaming_case(problem, layout.model.name):
                states[layout] = _solve_case(operator, layout, laps, progress)
        operator.release()
    return [states[layout] for layout in layouts]


def _solve_case(operator: Operator, layout: Layout, laps: _Laps, progress: Progress | None) -> State:
    space, time = operator.space, layout.model.problem.time
    loads = Loads(space, operator.boundary, operator.well_numbers, layout)
    saved: dict[float, Any] = {}
    history = []
    if time:
        stretches, saves = plan_steps(time)
        u = initial_state(space, layout)
        saved = {0.0: space.function(u)} if 0.0 in saves else {}
        history.append({"time": 0.0, **observe(operator, layout, u)})
        laps.end("assemble")
        for times in stretches:
            for now, answer in advance(operator, layout, loads, u, times):
                history.append({"time": now, **measure(operator, layout, answer)})
                if now in saves:
                    saved[now] = space.function(answer.u)
                    if progress:
                        progress(f"t = {now:.6g} of {time.end:.6g}")
            u = answer.u
    else:
        load = loads.at(0.0)
        laps.end("assemble")
        answer = solve_steady(operator, layout, load)
    laps.end("solve")
    summary = _summarise(operator, layout, answer) | ({"time": time.end, "history": history} if time else {})
    function = saved[time.end] if time else space.function(answer.u)
    laps.end("summary")
    return State(layout, space, function, saved, summary | {"seconds": laps.take()})


def _summarise(operator: Operator, layout: Layout, answer: Answer) -> dict[str, Any]:
    space, time = operator.space, layout.model.problem.time
    u = space.with_halo(answer.u)
    summary = {"dofs": space.dofs, **measure(operator, layout, answer)}
    summary["max_at"] = find_maximum(space, layout, u, summary)
    summary["h1_seminorm"] = h1_seminorm(space, u)
    if not time:
        check_transfers(operator, summary)
    if layout.exact:
        summary |= relative_errors(space, u, layout.exact, time.end if time else 0.0)
    return summary
