"""The results as rows for the terminal."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import repeat
from typing import Any

from online.model.equation import EQUATIONS, FLOW
from schemas.errors import format_point
from schemas.inputs.optimize import describe_limit
from schemas.inputs.problem import Problem

# More cases than this, side by side, would not fit a terminal.
MOST_COLUMNS = 4
# summary.json has the rest.
MOST_ROWS_OF_A_KIND = 12

# As for numbers without a ±.
MOST_DIGITS = 7
# With more zeros before the point, a rounded number is easier to read with an exponent.
MOST_PADDING = 3
# A smaller share of a solution, or of the largest component of a vector, is the solver's error.
UNSEEN = 1e-8

_NOTHING = (0, "0 ± 0")
_BALANCE = {
    "source": "sources",
    "wells": "wells",
    "exchange": "exchange, inward",
    "stored": "stored, per time",
}
# By the table of each equation.
_OF_MANY_CASES = {
    "": ("integral", "min", "max", "h1_seminorm"),
    "elasticity": ("compliance", "max_displacement", "max_solid_stress"),
    "flow": ("pressure_drop",),
}


def result_rows(summary: Mapping[str, Any], problem: Problem) -> Iterator[Sequence[Any]]:
    cases = summary.get("cases", {"": summary})
    cases = {
        name: _with_uncertainty(case, case.get("uncertainty", {}), case.get("model_error"))
        for name, case in cases.items()
    }
    tables = [each.table for each in EQUATIONS if each.is_stated(problem)]
    if len(cases) > MOST_COLUMNS:
        keys = [(table, key) for table in tables for key in _OF_MANY_CASES.get(table, ())]
        yield ("case", "unknowns", *(key for _, key in keys))
        for name, case in cases.items():
            yield (name, case["dofs"], *(_part(case, table)[key] for table, key in keys))
    else:
        if problem.case:
            yield ("case", *cases)
        columns = [dict(_figures(case, tables, problem)) for case in cases.values()]
        for label in dict.fromkeys(label for column in columns for label in column):
            yield (label, *(column.get(label, "") for column in columns))
    for name, case in cases.items():
        for table in tables:
            if advice := _part(case, table).get("advice"):
                yield (", ".join(filter(None, ("advice", table, name))), advice)
    if "optimize" in summary:
        yield from _optimize_rows(summary["optimize"], problem)
    yield ("seconds", round(summary["seconds"]["total"], 2))


def _optimize_rows(found: Mapping[str, Any], problem: Problem) -> Iterator[tuple[str, str]]:
    assert problem.optimize
    aim, mean = "minimised" if problem.optimize.minimize else "maximised", ", mean" if problem.case else ""
    yield f"{aim}: {found['objective']}{mean}", f"{found['final']:.7g}, from {found['initial']:.7g}"
    for path, each in found["limits"].items():
        limit = f"{describe_limit(*problem.optimize.limits[path])}: {'met' if each['met'] else 'NOT MET'}"
        yield f"limit: {path}", f"{each['final']:.7g}, from {each['initial']:.7g} ({limit})"
    yield "iterations", f"{found['iterations']}, {'converged' if found['converged'] else 'NOT CONVERGED'}"


def _part(case: Mapping[str, Any], table: str) -> Mapping[str, Any]:
    return case[table] if table else case


def _figures(case: Mapping[str, Any], tables: Sequence[str], problem: Problem) -> Iterator[tuple[str, Any]]:
    for table in tables:
        # The rows that all equations have are told apart by the table, from the second on.
        part, prefix = _part(case, table), "" if table == tables[0] else f"{table}: "
        yield f"{prefix}unknowns", part["dofs"]
        yield from _OWN_FIGURES[table](part, problem)
        yield from ((prefix + label, value) for label, value in _error_figures(part, problem))
    yield from _at_most(
        [(f"integral: {name}", each) for name, each in case.get("integrals", {}).items()], "integrals"
    )


def _scalar_figures(case: Mapping[str, Any], problem: Problem) -> Iterator[tuple[str, Any]]:
    if "time" in case:
        yield "time", case["time"]
    if problem.time and problem.time.tolerance:
        yield "time steps", len(case["history"]) - 1
    if "newton" in case:
        yield "Newton iterations", case["newton"]["iterations"]
    yield from (("integral of u", case["integral"]), ("min", case["min"]), ("max", case["max"]))
    yield from (("max at", case["max_at"]), ("H¹ seminorm", case["h1_seminorm"]))
    if peak := case.get("peak"):
        yield from (("peak", peak["value"]), ("peak time", peak["time"]), ("peak at", peak["at"]))
    yield from _at_most(_at_probes("u", case["probes"], problem), "probes")
    yield from _at_most([(f"u at {name}", value) for name, value in case.get("wells", {}).items()], "wells")
    named = {name for boundary in problem.boundary for name in (*boundary.on, boundary.name)}
    fluxes = sorted(case["boundary_flux"].items(), key=lambda item: item[0] not in named)
    # Of the sides that the problem never names, only those that let something through.
    rows = [
        (f"flux in through {name}", each) for name, each in fluxes if name in named or each not in _NOTHING
    ]
    yield from _at_most(rows, "boundaries")
    terms = ((label, case["balance"].get(key, 0)) for key, label in _BALANCE.items())
    yield from ((label, term) for label, term in terms if term not in _NOTHING)
    if "h1_error" in case:
        yield from (("relative H¹ error", case["h1_error"]), ("relative L² error", case["l2_error"]))


def _elastic_figures(case: Mapping[str, Any], problem: Problem) -> Iterator[tuple[str, Any]]:
    yield "compliance", case["compliance"]
    for key in ("max_displacement", "max_stress", "max_solid_stress"):
        label, place = key.replace("_", " "), format_point(case[f"{key}_at"])
        yield label, case[key]
        yield (
            f"{label} at",
            f"{place}, a singular point" if key in case["singular"] else place,
        )
    if peak := case.get("peak"):
        yield from (("peak solid stress", peak["value"]), ("peak solid stress time", peak["time"]))
    yield from _vectors(_at_probes("displacement", case["probes"], problem), "displacements")
    yield from _at_most(_at_probes("solid stress", case["probe_solid_stress"], problem), "stresses")
    reactions = [(f"reaction at {name}", each) for name, each in case["reactions"].items()]
    yield from _vectors([*reactions, ("total load", case["load"])], "forces")


def _at_probes(quantity: str, values: Any, problem: Problem) -> list[tuple[str, Any]]:
    return [
        (f"{quantity} at {key if isinstance(key, str) else format_point(point)}", values[key])
        for key, point in problem.output.points.items()
    ]


def _vectors(rows: list[tuple[str, Any]], kind: str) -> Iterator[tuple[str, str]]:
    """With 0 for a component that is only rounding. Components with a ± get a row each."""
    largest = max(
        (abs(each) for _, vector in rows for each in vector if not isinstance(each, str)), default=0
    )
    for label, vector in _at_most(rows, kind):
        if isinstance(vector, str):
            yield label, vector
        elif any(isinstance(each, str) for each in vector):
            yield from ((f"{label}, along x{axis}", each) for axis, each in enumerate(vector, start=1))
        else:
            yield (
                label,
                f"({', '.join(f'{each if abs(each) > UNSEEN * largest else 0:.6g}' for each in vector)})",
            )


def _flow_figures(case: Mapping[str, Any], problem: Problem) -> Iterator[tuple[str, Any]]:
    yield "pressure drop", case["pressure_drop"]
    named = (name for key, port in FLOW.boundaries(problem).items() for name in (*port.names, key))
    ends = [name for name in dict.fromkeys(named) if name in case["pressure"]]
    yield from _at_most([(f"mean pressure on {name}", case["pressure"][name]) for name in ends], "pressures")
    yield from _at_most([(f"flow in through {name}", case["boundary_flux"][name]) for name in ends], "flows")
    probes = _at_probes("pressure", case["probes"], problem)
    rows = [(label, "no fluid" if each is None else each) for label, each in probes]
    yield from _at_most(rows, "pressure probes")
    if "reynolds" in case:
        yield "pore Reynolds number", f"{case['reynolds']:.3g}, and at most {case['max_reynolds']:.3g}"


_OWN_FIGURES = {"": _scalar_figures, "elasticity": _elastic_figures, "flow": _flow_figures}


def _error_figures(case: Mapping[str, Any], problem: Problem) -> Iterator[tuple[str, Any]]:
    if "steps" in case:
        yield from (
            ("adaptive steps", len(case["steps"])),
            ("estimated error", case["steps"][-1]["estimate"]),
        )
    for part, error in case.get("errors", {}).items():
        if part != "time" or problem.time:
            yield f"error from the {'time step' if part == 'time' else part}", _share(error, part)


def _share(error: float | None, part: str) -> str:
    if error is None or math.isnan(error):
        return "not known"
    if error < UNSEEN:
        return "negligible"
    percent = f"{float(f'{100 * error:.2g}'):g} %"
    return f"roughly {percent}" if part == "model" else f"{percent} (energy norm)"


def plus_minus(value: float, uncertainty: float | None) -> str:
    """Such as "83.9 ± 0.3". The ± is rounded up, and also covers the rounding of the value."""
    if not uncertainty:
        return f"{value:.{MOST_DIGITS}g} ± {'not known' if uncertainty is None else 0}"
    leading = math.floor(math.log10(max(abs(value), uncertainty)))
    # The last place shown: a ± below 3 in its first digit gets a second one.
    last = max(math.floor(math.log10(uncertainty / 2.5)), leading + 1 - MOST_DIGITS)
    shown = round(value, -last)
    units = math.ceil((uncertainty + abs(shown - value)) / 10.0**last * (1 - 1e-9))
    if -4 < leading < MOST_DIGITS and last <= MOST_PADDING:
        return " ± ".join(f"{each + 0.0:.{max(-last, 0)}f}" for each in (shown, units * 10.0**last))
    text = f"{shown:.{leading - last}e}" if shown else "0"
    return f"{text} ± {units * 10.0**last:.{len(str(units)) - 1}e}"


def _with_uncertainty(figures: Any, uncertainty: Any, model: Any) -> Any:
    """`figures`, with text in place of each number that has a ±, and beside that the `model`'s error."""
    if isinstance(uncertainty, Mapping):
        return {
            **figures,
            **{
                key: _with_uncertainty(figures[key], each, (model or {}).get(key))
                for key, each in uncertainty.items()
            },
        }
    if isinstance(uncertainty, list):
        return list(map(_with_uncertainty, figures, uncertainty, model or repeat(None)))
    if figures is None:
        return None
    return plus_minus(figures, uncertainty) + (f" (model: roughly {_rough(model)})" if model else "")


def _rough(size: float) -> str:
    """One digit, or two below 3, as for a ±."""
    return f"{round(size, -math.floor(math.log10(size / 2.5))):g}"


def _at_most(rows: list[tuple[str, Any]], kind: str) -> Iterator[tuple[str, Any]]:
    yield from rows[:MOST_ROWS_OF_A_KIND]
    if len(rows) > MOST_ROWS_OF_A_KIND:
        yield f"{len(rows) - MOST_ROWS_OF_A_KIND} more {kind}", "in summary.json"
