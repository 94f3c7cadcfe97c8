"""python -m pipelines.studies.uncertainty [SEED [COUNT]]: the ± over the true error."""

import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from typing import Any
from unittest.mock import patch

import numpy as np

import offline
import online
from online.verify import budget
from online.verify.numbers import Key, Numbers, spell
from pipelines.studies.known_parts import ELASTIC_FAMILIES
from pipelines.studies.known_problems import FAMILIES, KnownProblem, Tables, unit_medium
from pipelines.terminal import print_table
from schemas import Medium, Problem
from schemas.errors import silenced

PER_FAMILY = 20
EVERY = (*FAMILIES, *ELASTIC_FAMILIES)
# The closed forms are good to this share of the largest number of their kind. Smaller errors are not judged.
FLOOR = 1e-9


def ratios(family: Callable[..., KnownProblem], seed: int, index: int) -> dict[Key, float]:
    """The ± over the true error, for each number of one problem that has an error. NaN if it has no ±."""
    with TemporaryDirectory() as folder, silenced():
        known = family(np.random.default_rng([seed, EVERY.index(family), index]), Path(folder))
        store = offline.build(Medium(**known.medium))
        summary = online.solve(store, Problem(**known.problem), verify=True).summary
    found = {}
    for key, truth in known.truth.items():
        value, stated = (Numbers(each, [key]).values[0] for each in (summary, summary["uncertainty"]))
        kin = (each for other, each in known.truth.items() if _kind(other) == _kind(key))
        if abs(value - truth) > FLOOR * max(map(abs, kin)):
            found[key] = stated / abs(value - truth)
    return found


def _kind(key: Key) -> Key:
    return key[:2] if key[0] == "elasticity" else (key[0] in ("boundary_flux", "balance"),)


def _row(name: str, problems: Sequence[dict[Key, float]]) -> tuple[Any, ...]:
    every = np.array([ratio for each in problems for ratio in each.values()])
    whole = np.mean([all(ratio >= 1 for ratio in each.values()) for each in problems])
    shares = (f"{100 * each:.1f} %" for each in (np.mean(every >= 1), whole))
    spread = (f"{each:.3g}" for each in np.nanquantile(every, [0, 0.5, 0.9]))
    return (name, len(problems), len(every), *shares, *spread)


def _costs() -> Iterator[tuple[Any, ...]]:
    """The processor time that `verify` adds, over that of the run without it."""
    time = {"time": {"end": 0.1, "step": 0.005, "capacity": 1}}
    for name, d, divisions, probes, tables in (
        ("2D", 2, 100, 2, {}),
        ("2D", 2, 100, 500, {}),
        ("2D, transient", 2, 60, 2, time),
        ("3D", 3, 15, 2, {}),
    ):
        store = offline.build(Medium(**unit_medium("2 + sin(5*x1)", d)))
        problem: Tables = {"source": 1, "boundary": [{"on": ["x1min", "x1max"], "value": 0}], **tables}
        problem["output"] = {"probes": np.random.default_rng(0).random((probes, d)).tolist()}
        # The first, tiny run loads the kernels.
        seconds = []
        for count, verify in ((2, True), (divisions, False), (divisions, True)):
            start = process_time()
            problem["mesh"] = {"divisions": count}
            summary = online.solve(store, Problem(**problem), verify=verify).summary
            seconds.append(process_time() - start)
        yield name, summary["dofs"], probes, f"{seconds[1]:.2g}", f"{seconds[2] / seconds[1] - 1:.1f}"


def _report(families: Sequence[Callable[..., KnownProblem]], seed: int, count: int) -> None:
    results = {family.__name__: [ratios(family, seed, i) for i in range(count)] for family in families}
    rows = [
        _row(*each)
        for each in (*results.items(), ("all", [each for part in results.values() for each in part]))
    ]
    print_table(
        [("family", "problems", "numbers", "covered", "problems covered", "least", "median", "90 %"), *rows]
    )
    for name, problems in results.items():
        for index, found in enumerate(problems):
            if missed := [f"{spell(key)} {ratio:.2g}" for key, ratio in found.items() if not ratio >= 1]:
                print(f"not covered in {name} {index}: {', '.join(missed)}")


def _report_all(seed: int, count: int) -> None:
    for families in (FAMILIES, ELASTIC_FAMILIES):
        _report(families, seed, count)
    print_table([("cost", "unknowns", "probes", "seconds to solve", "solves added"), *_costs()])


def main(seed: int = 4, count: int = PER_FAMILY) -> None:
    _report_all(seed, count)
    print("\nThe same, as if each problem were too large for a solve with the next degree:")
    with patch.object(budget, "LARGEST_COMPARISON", 0):
        _report_all(seed, count)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
