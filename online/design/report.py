"""What a search says while it runs, and what its summary says of the end."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from online.design.goals import Goal
from online.design.search import DesignPoint, Search
from schemas.arrays import Floats
from schemas.inputs.optimize import Optimize, describe_limit

_AGAIN = "To go on, start from its design.vtu under [medium]."


class SearchReport:
    """`initial` is the summary of the problem as it was given."""

    def __init__(self, table: Optimize, goals: Sequence[Goal], initial: Mapping[str, Any]) -> None:
        self.table, self.goals, self.history = table, goals, list[dict[str, Any]]()
        self.initial = self._read(initial)
        self._cases = len(initial.get("cases", [None]))
        self.lower, self.upper = np.repeat(np.reshape([*table.limits.values()], (-1, 2)), self._cases, 0).T

    @property
    def iterations(self) -> int:
        """The first design is the start."""
        return len(self.history) - 1

    def add(self, point: DesignPoint) -> str:
        """Returns a line of progress."""
        limits = self._worst(point.exact)
        self.history.append({"objective": float(point.exact[0]), "limits": limits})
        parts = [
            f"{path} = {value:.6g} ({describe_limit(*self.table.limits[path])})"
            for path, value in limits.items()
        ]
        return ", ".join(
            [f"iteration {self.iterations}: {self.table.objective} = {point.exact[0]:.7g}", *parts]
        )

    def finish(
        self, summary: Mapping[str, Any], search: Search, reason: str, smoothing: float
    ) -> tuple[dict[str, Any], list[str]]:
        """The entry `optimize` for the `summary` of the final design, and warnings."""
        table, final = self.table, self._read(summary)
        is_met = (search.excess(final) <= search.margins(search.best)[1]).reshape(-1, self._cases).all(axis=1)
        limits = {
            path: {
                "lower": _finite(lower),
                "upper": _finite(upper),
                "initial": before,
                "final": after,
                "met": met,
            }
            for (path, (lower, upper)), before, after, met in zip(
                table.limits.items(),
                self._worst(self.initial).values(),
                self._worst(final).values(),
                is_met.tolist(),
                strict=True,
            )
        }
        entry = {
            "objective": table.objective,
            "initial": float(self.initial[0]),
            "final": float(final[0]),
            "iterations": self.iterations,
            "converged": reason == "converged" and bool(is_met.all()),
            "stopped": reason,
            "smoothing": smoothing,
            "limits": limits,
            "history": self.history,
        }
        return entry, self._notes(entry, search)

    def _notes(self, entry: Mapping[str, Any], search: Search) -> list[str]:
        table, reason = self.table, entry["stopped"]
        missed = "; ".join(
            f"{path} = {each['final']:.6g} should be {describe_limit(*table.limits[path])}"
            for path, each in entry["limits"].items()
            if not each["met"]
        )
        reached = f"The best design has {table.objective} = {entry['final']:.6g}" + (
            f", but {missed}." if missed else "."
        )
        unfinished = f"The optimisation did not converge in {self.iterations} iterations"
        notes = {
            "converged": missed and f"On the final mesh, {missed}. Optimise on a finer mesh.",
            "infeasible": f"The limits cannot be met together, by any design near the one found: {missed}. "
            "Loosen a limit, or widen the ranges.",
            "interrupt": f"{unfinished}, since it was interrupted. {reached} {_AGAIN}",
            "max_iterations": f"{unfinished}. {reached} Raise optimize.max_iterations. {_AGAIN}",
            "stalled": f"{unfinished}: no step gains what the gradient promises. {reached} Look for "
            "a jump in a formula of the design, or refine the mesh.",
            "flat": f"The optimisation stopped, since {table.objective} = {entry['final']:.6g} does not "
            "change with the design, as a peak on a fixed value does not. Choose a number that does.",
            "failure": f"{unfinished}: nearby designs cannot be solved ({search.failure}). {reached}",
        }
        found = [notes[reason]] if notes[reason] else []
        loss = search.sign * (entry["final"] - entry["initial"])
        was_allowed = (search.excess(self.initial) <= 0).all()
        if was_allowed and loss > table.tolerance * search.best.swings[0]:
            found.append(
                f"The start was better, with {table.objective} = {entry['initial']:.6g}. It is steeper than "
                "optimize.smoothing or the mesh allows."
            )
        return found

    def _read(self, summary: Mapping[str, Any]) -> Floats:
        """As the numbers of a `DesignPoint`."""
        cases = summary.get("cases", {"": summary}).values()
        values = np.array([[goal.read(case) for case in cases] for goal in self.goals])
        return np.append(values[0].mean(), values[1:])

    def _worst(self, values: Floats) -> dict[str, float]:
        """Of each limit, the value in the case that is nearest to an end, or furthest beyond it."""
        rows = values[1:].reshape(-1, self._cases)
        return {
            path: float(own[np.maximum(own - upper, lower - own).argmax()])
            for (path, (lower, upper)), own in zip(self.table.limits.items(), rows, strict=True)
        }


def _finite(value: float) -> float | None:
    return value if np.isfinite(value) else None
