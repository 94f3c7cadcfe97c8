"""What to change first: the source that moves a reported number most, and a key that lowers it."""

from collections.abc import Iterator, Mapping
from itertools import chain, compress
from typing import NamedTuple

import numpy as np

from online.verify.numbers import CaseNumbers
from schemas.arrays import Bools, Floats, Ints
from schemas.inputs.problem import MAX_DEGREE, Problem
from schemas.store import Store
from schemas.store.parts import Errors
from schemas.store.report import ZoneReport

# Against the scale of its number, a ± below the first is rounding, and one below the second rarely matters.
NEGLIGIBLE, SMALL = 1e-9, 1e-3
# From this error of A_H on, the truth may be many times the store's value.
LARGE_STORE_ERROR = 0.5
MOST_NAMES = 4
MISSED_PULSE = (
    "Reduce the time step's error first: lower time.step below the length of the shortest pulse. A load acts "
    "between the steps, where the run does not see it, so no number has a ±."
)
_SOURCES = {
    "structure": "mesh",
    "averages": "averages'",
    "cells": "cell",
    "time": "time step's",
    "solver": "linear solver's",
    "scalar": "temperature's",
}


class Findings(NamedTuple):
    """By source: the `parts` of each number's ±, and for the store's the `zones` that add most to them."""

    numbers: CaseNumbers
    parts: Mapping[str, Floats]
    zones: Mapping[str, Ints]
    is_unknown: Bools


def advise(errors: Errors, findings: Findings) -> str:
    shares = _shares(findings)
    sentences = (_first_step(findings, shares), _caveats(errors, findings, shares))
    return " ".join(chain(*sentences, findings.numbers.caveats()))


def _shares(findings: Findings) -> dict[str, Floats]:
    """The parts against their scales."""
    numbers = findings.numbers
    counts = ~numbers.is_unbounded & numbers.matters
    scales = np.where(counts & (numbers.scales > findings.parts["rounding"]), numbers.scales, np.inf)
    return {source: part / scales for source, part in findings.parts.items()}


def _first_step(findings: Findings, shares: Mapping[str, Floats]) -> Iterator[str]:
    numbers, layout = findings.numbers, findings.numbers.layout
    source = max(shares, key=lambda each: shares[each].max())
    row, worst = shares[source].argmax(), np.sum([*shares.values()], axis=0).max()
    if worst < NEGLIGIBLE or numbers.spread <= NEGLIGIBLE * numbers.level:
        yield "No error that is known is above rounding."
        return
    if source == "scalar":
        remedy = "follow the advice for the scalar problem"
    elif source in findings.zones:
        remedy = _store_remedy(layout.store, source, findings.zones[source][row])
    else:
        remedy = _problem_remedy(layout.model.problem, source)
    name, effect = (
        _SOURCES.get(source, source),
        f"{findings.parts[source][row]:.2g} to the ± of {numbers.spell(numbers.keys[row])}",
    )
    if worst < SMALL:
        yield (
            f"Each known ± is below {100 * SMALL:g} % of {numbers.scale_words}. "
            f"The {name} error leads, and adds {effect}. To lower it: {remedy}."
        )
    else:
        yield f"Reduce the {name} error first: {remedy}. It adds {effect}."


def _caveats(errors: Errors, findings: Findings, shares: Mapping[str, Floats]) -> Iterator[str]:
    numbers, store = findings.numbers, findings.numbers.layout.store
    sources = (
        ("fit", "fit", errors.fit, store.fit_error_kind),
        ("cells", "cell", errors.cells, store.cell_error_kind),
    )
    for source, name, sizes, kind in sources:
        if shares[source].max() > NEGLIGIBLE:
            if np.nanmax(sizes, initial=0) >= LARGE_STORE_ERROR:
                yield f"The store's {name} error reaches {np.nanmax(sizes):.2g}, so the ± is rough."
            elif kind == "rough":
                yield f"The store's {name} error was not checked, so its share of the ± is rough."
    if findings.is_unknown.any():
        names = [
            name
            for name, each in (("fit", errors.fit_rms), ("cell", errors.cells))
            if not np.isfinite(each).all()
        ]
        known = np.sum([*findings.parts.values()], axis=0) * ~numbers.is_unbounded
        sums = [f"{known[rows].max(initial=0):.2g} for {words}" for words, rows in numbers.kinds.items()]
        yield (
            f"The store does not know its {' or '.join(names)} error, so numbers that depend on it have "
            f"no ±. All other errors add up to {', and '.join(sums)}."
        )
    if keys := list(map(numbers.spell, compress(numbers.keys, numbers.is_unbounded))):
        listed = ", ".join(keys[:MOST_NAMES]) + (", …" if len(keys) > MOST_NAMES else "")
        yield (
            f"These have no ±, since {numbers.unbounded_words} they grow without limit as "
            f"the mesh is refined: {listed}."
        )


def _problem_remedy(problem: Problem, source: str) -> str:
    if source == "time" and problem.time and problem.time.tolerance:
        return f"lower time.tolerance below {problem.time.tolerance:g}"
    if source == "time" and problem.time and problem.time.step:
        return f"lower time.step below {min(problem.time.step, problem.time.end):g}"
    if source == "solver":
        return f"lower solver.tolerance below {problem.solver.tolerance:g}"
    if source == "rounding":
        return "measure u from a level near its own, and give a value in place of a huge transfer"
    if problem.adapt:
        return "lower adapt.tolerance (adapt.max_dofs must leave room)"
    ways = ["refine the mesh in mesh.file" if problem.mesh.file else "raise mesh.divisions"]
    if source == "structure" and problem.mesh.file:
        ways = ["put lines of the mesh in mesh.file on the store's jumps and thin layers"]
    if not problem.time:
        ways.append("add [adapt]")
    if problem.degree < MAX_DEGREE and source == "mesh":
        ways.append("raise degree")
    return ", or ".join(ways)


def _store_remedy(store: Store, source: str, index: int) -> str:
    zones, errors = store.provenance.report.zones, store.with_directional_errors().evaluated_errors
    zone = zones[index] if zones else ZoneReport(name="")
    if source != "cells":
        return f"in the medium file, {_fit_remedy(store, zone)}"
    where = f"for region '{zone.name}' of the medium file" if zone.name else "in the medium file"
    return f"{where}, {_cell_remedy(store, errors, zone, store.patches.zones == index)}"


def _fit_remedy(store: Store, zone: ZoneReport) -> str:
    settings, tolerance = store.provenance.settings, store.provenance.report.tolerance
    if tolerance and not tolerance.met and tolerance.advice:
        return f"do what `offline run` advised ({' '.join(tolerance.advice).removesuffix('.')})"
    if tolerance:
        # The polynomials of a card are exact, and say nothing of its law.
        reached = np.nanmax(store.evaluated_errors.fit) if store.has_law else tolerance.fit_error
        return f"lower sampling.tolerance below {min(tolerance.asked, reached or 1):.2g}"
    if zone.cell is None:
        return "give the table more rows, or try another reconstruction.degree with `offline refit`"
    if (settings.get("sampling") or {}).get("divisions") or not (settings.get("domain") or {}).get("file"):
        return "raise sampling.divisions"
    return "refine the mesh in domain.file"


def _cell_remedy(store: Store, errors: Errors, zone: ZoneReport, elements: Bools) -> str:
    if zone.cell is None:
        return "give the table more accurate values"
    values = store.samples.values.take(np.flatnonzero(elements[store.samples.elements]))
    noise = store.physics.noise(values.standard_errors, values.tensors).max(axis=-1).mean()
    if noise > np.nan_to_num(values.errors).mean():
        return "raise microstructure.realizations or cell.size"
    if zone.size_error > np.nan_to_num(errors.cells[elements]).mean() / 2:
        if zone.voxels or zone.scans:
            return "use a larger scan, since this one is too small to stand for the material"
        periodic = (
            ""
            if zone.cell.boundary == "periodic"
            else ', or for a periodic medium set cell.boundary = "periodic"'
        )
        return f"raise cell.size above {zone.cell.size}{periodic}"
    if zone.cell.resolution:
        return f"raise cell.resolution above {zone.cell.resolution}"
    return f"set cell.resolution_tolerance below {np.nanmax(errors.cells[elements]) / 2:.1g}"
