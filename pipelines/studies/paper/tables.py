"""The results of an experiment, as Markdown and as curves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from schemas.arrays import Floats


@dataclass(frozen=True)
class ResultTable:
    """A row may leave out columns. `formats` has a specification for each column that needs its own."""

    caption: str
    rows: Sequence[Mapping[str, Any]]
    formats: Mapping[str, str] = field(default_factory=dict)
    footer: Sequence[Mapping[str, Any]] = ()

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for row in self.rows for name in row))

    def __getitem__(self, column: str) -> Floats:
        return np.array([row.get(column, np.nan) for row in self.rows], dtype=float)

    def where(self, column: str, value: Any) -> "ResultTable":
        return replace(self, rows=[row for row in self.rows if row[column] == value])

    def rate(self, column: str, last: int = 0) -> float:
        """p in `column` ∝ (first column)^(−p), fitted to the `last` rows, or to all."""
        sizes, errors = np.log([self[self.columns[0]][-last:], self[column][-last:]])
        return -float(np.polyfit(sizes, errors, 1)[0])

    def with_rates(self, theory: Mapping[str, float], last: int = 0) -> "ResultTable":
        """With a footer that sets the rate of each column in `theory` beside its own."""
        first = self.columns[0]
        ours = {first: "rate"} | {column: f"{self.rate(column, last):.2f}" for column in theory}
        expected = {first: "theory"} | {column: f"{rate:.3g}" for column, rate in theory.items()}
        return replace(self, footer=[ours, expected])

    def markdown(self) -> str:
        columns = self.columns
        lines = [
            [self._text(name, row.get(name, "")) for name in columns] for row in (*self.rows, *self.footer)
        ]
        widths = [max(len(line[index]) for line in (columns, *lines)) for index in range(len(columns))]
        lines = [columns, ["-" * width for width in widths], *lines]
        padded = ("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)
        return "\n".join([self.caption, "", *padded, ""])

    def _text(self, column: str, value: Any) -> str:
        if isinstance(value, str):
            return value
        if column in self.formats:
            return format(value, self.formats[column])
        if isinstance(value, int | np.integer):
            return f"{value:,}"
        if column.endswith("seconds"):
            return f"{value:,.2f}"
        return f"{value:.2f}" if abs(value) >= 1 or value == 0 else f"{value:.2e}".replace("e-0", "e-")
