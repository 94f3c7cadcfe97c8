"""Benchmarks. Each public module has a `run()` that yields `Figure`s, measured beside a peer or baseline."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    """`value` is None when it could not be measured, and `detail` then says why."""

    work: str
    value: float | None
    unit: str
    detail: str = ""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def verdict(self) -> str:
        if self.value is None:
            return "not measured"
        if self.at_least is not None:
            return f"{'met' if self.value >= self.at_least else 'MISSED'} (≥ {self.at_least:g})"
        if self.at_most is not None:
            return f"{'met' if self.value <= self.at_most else 'MISSED'} (≤ {self.at_most:g})"
        return ""
