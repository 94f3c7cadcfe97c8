"""The syntax of Abaqus input files: keyword lines with options, each followed by data lines."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from schemas.errors import InputError
from schemas.files import find_file, read_text

# Real models include a few files. This many means that one includes itself.
_MOST_INCLUDES = 200


class Card(NamedTuple):
    """`keyword` and the keys of `options` are in capitals, without spaces."""

    keyword: str
    options: dict[str, str]
    lines: list[str]
    place: str

    def words(self) -> list[str]:
        return [word for line in self.lines for word in fields(line) if word]


def fields(line: str) -> list[str]:
    parts = re.split(r',(?=(?:[^"]*"[^"]*")*[^"]*$)', line) if '"' in line else line.split(",")
    return [part.strip().replace('"', "") for part in parts]


def read_cards(path: Path) -> list[Card]:
    cards: list[Card] = []
    files, includes = [_lines(path)], 0
    while files:
        for line, file, number in files[-1]:
            if not line.startswith("*"):
                if cards:
                    cards[-1].lines.append(line)
                continue
            card = _card(line, f"line {number}" + f" of {file.name}" * (file != path))
            if card.keyword != "INCLUDE":
                cards.append(card)
            if "INPUT" in card.options and card.keyword in ("INCLUDE", "NODE", "ELEMENT"):
                if (includes := includes + 1) > _MOST_INCLUDES:
                    cause = f"{card.place}: more than {_MOST_INCLUDES} files are included"
                    raise InputError(cause, "Check that no file includes itself")
                files.append(_lines(find_file(card.options["INPUT"], path.parent)))
                break
        else:
            files.pop()
    return cards


def _lines(path: Path) -> Iterator[tuple[str, Path, int]]:
    pending = ""
    for number, written in enumerate(read_text(path).split("\n"), start=1):
        line = written.strip()
        if not line or line.startswith("**"):
            continue
        # A keyword line that ends in a comma goes on, if options follow.
        if pending and "=" in line and not line.startswith("*"):
            line = pending + line
        elif pending:
            yield pending, path, number - 1
        pending = line if line.startswith("*") and line.endswith(",") else ""
        if not pending:
            yield line, path, number


def _card(line: str, place: str) -> Card:
    keyword, *written = fields(line[1:])
    options = {
        key.upper().replace(" ", ""): value.strip()
        for key, _, value in (each.partition("=") for each in written)
    }
    return Card(keyword.upper().replace(" ", ""), options, [], place)
