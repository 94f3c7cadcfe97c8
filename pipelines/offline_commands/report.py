"""What a command has to say, for programs and for people."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import typer

from pipelines.terminal import print_table, to_json

Rows: TypeAlias = list[tuple[str, Any]]


@dataclass(frozen=True)
class Report:
    fields: Mapping[str, Any]
    rows: Sequence[tuple[str, Any]]
    status: int = 0

    def show(self, as_json: bool) -> None:
        if as_json:
            print(to_json(self.fields))
        else:
            print_table(self.rows)
        if self.status:
            raise typer.Exit(self.status)


def under(label: str, lines: Sequence[str]) -> Rows:
    """Several lines with one label."""
    return [(label if index == 0 else "", line) for index, line in enumerate(lines)]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
