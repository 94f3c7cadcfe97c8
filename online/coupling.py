"""Equations that follow the scalar problem without acting on it, as thermal stress follows a temperature."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

from online.fem.assembly import refuse_recording
from online.model.fields import SOLUTION
from online.model.inactive import lay_out_active
from online.model.layout import Layout
from online.result import Progress, silent
from online.solving import solve_layouts
from online.state import CaseState


@dataclass(frozen=True, eq=False)
class SolvedCase:
    """One equation's case: its layout as `planned`, before u was put in, and what its summary gains."""

    planned: Any
    state: Any
    extra: dict[str, Any] = field(default_factory=dict)


def solve_in_turn(
    layouts: Sequence[Layout], progress: Progress = silent, *, keep: bool = False
) -> list[SolvedCase]:
    """`layouts` are the cases of each equation in turn. `keep` leaves a steady matrix for `verify`."""
    time, scalar, solved = layouts[0].model.problem.time, list[CaseState](), list[SolvedCase]()
    for equation, group in groupby(layouts, lambda layout: layout.equation):
        cases = list(group)
        if scalar and time:
            states = solve_over_time(cases, scalar)
        else:
            coupled = with_scalar(cases, scalar) if scalar else cases
            is_kept = keep and not time and not any(each.is_nonlinear for each in coupled)
            states = solve_layouts(coupled, progress=progress, keep=is_kept)
        if not equation.table:
            scalar = states
        solved += map(SolvedCase, cases, states)
    return solved


def with_scalar(
    layouts: Sequence[Any], scalar: Sequence[CaseState], times: Sequence[float | None] = (None,)
) -> list[Any]:
    """Each case at each of the saved `times` in turn, with its `scalar` solution in place of u."""
    if not any(layout.names & {SOLUTION, "t"} for layout in layouts):
        return [layout for layout in layouts for _ in times]
    if any(SOLUTION in layout.names for layout in layouts):
        refuse_recording(f"how [{layouts[0].equation.table}] depends on u")
    models = [
        layout.model.with_solution(state.interpolant(time), time)
        for layout, state in zip(layouts, scalar, strict=True)
        for time in times
    ]
    return lay_out_active(models, layouts[0].mesh, type(layouts[0])).layouts


def solve_over_time(layouts: Sequence[Any], scalar: Sequence[CaseState]) -> list[Any]:
    """A steady solve at each saved time. Each case's state is that at the end, with the seconds of all."""
    times = list(scalar[0].saved)
    moments = with_scalar(layouts, scalar, times)
    distinct = list(dict.fromkeys(moments))
    solved, states = dict(zip(distinct, solve_layouts(distinct), strict=True)), []
    for start in range(0, len(moments), len(times)):
        own = {time: solved[moments[start + index]] for index, time in enumerate(times)}
        last, spent = own[times[-1]], [each.summary["seconds"] for each in set(own.values())]
        seconds = {key: sum(each[key] for each in spent) for key in spent[0]}
        states.append(replace(last, summary=last.summary | {"seconds": seconds}).with_moments(own))
    return states
