"""The syntax of Abaqus input files: keyword lines with options, each followed by data lines."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from schemas.errors import InputError
from schemas.files import find_file, read_text

# Real models include a few files. This many means that one includes itself.
_MOST_INCLUDES = 200
# These make or move nodes and elements, so to skip them would give another mesh.
GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY")
# The options of a set that have no value.
_FLAGS = ("GENERATE", "INTERNAL", "UNSORTED")
# The keywords that describe a mesh, and their options. Abaqus lets any of them be cut short.
_OPTIONS: dict[str, tuple[str, ...]] = {
    "NODE": ("INPUT", "NSET", "SYSTEM"),
    "ELEMENT": ("ELSET", "INPUT", "TYPE"),
    "NSET": ("NSET", "ELSET", "INSTANCE", *_FLAGS),
    "ELSET": ("ELSET", "INSTANCE", *_FLAGS),
    "SURFACE": ("NAME", "TYPE", "COMBINE", "CROP", "INTERNAL"),
    "PART": ("NAME",),
    "INSTANCE": ("NAME", "PART"),
    "INCLUDE": ("INPUT",),
    **dict.fromkeys(("ENDPART", "ENDINSTANCE", "SYSTEM", *GENERATORS), ()),
}


class Card(NamedTuple):
    """`keyword` and the keys of `options` are in capitals, without spaces, and spelled out."""

    keyword: str
    options: dict[str, str]
    lines: list[str]
    place: str

    def words(self) -> list[str]:
        return [word for line in self.lines for word in fields(line) if word]


def fields(line: str) -> list[str]:
    parts = re.split(r',(?=(?:[^"]*"[^"]*")*[^"]*$)', line) if '"' in line else line.split(",")
    return [part.strip().replace('"', "") for part in parts]


def spelled_out(word: str, known: Iterable[str]) -> str:
    """In capitals and without spaces: the only one of `known` that starts with `word`, or else `word`."""
    word = word.upper().replace(" ", "")
    found = [each for each in known if word and each.startswith(word)]
    return found[0] if len(found) == 1 else word


def read_cards(path: Path) -> list[Card]:
    cards: list[Card] = []
    files, includes = [_lines(path)], 0
    while files:
        for line, file, number in files[-1]:
            if not line.startswith("*"):
                if cards:
                    cards[-1].lines.append(line)
                continue
            card = _card(line, f"line {number}" if file == path else f"line {number} of {file.name}")
            if card.keyword != "INCLUDE":
                cards.append(card)
            if "INPUT" in card.options and card.keyword in ("INCLUDE", "NODE", "ELEMENT"):
                if (includes := includes + 1) > _MOST_INCLUDES:
                    cause = f"{card.place}: more than {_MOST_INCLUDES} files are included"
                    raise InputError(cause, "Check that no file includes itself")
                files.append(_lines(_included(card, path)))
                break
        else:
            files.pop()
    return cards


def _included(card: Card, deck: Path) -> Path:
    """Abaqus looks from the job's folder, however deeply the file that names another is nested."""
    try:
        return find_file(card.options["INPUT"], deck.parent)
    except InputError as error:
        rule = f"As in Abaqus, paths are relative to the folder of {deck.name}, also in an included file"
        remedy = ". ".join([rule, *error.remedy.split(". ", 1)[1:]])
        raise InputError(f"{card.place}: {error.cause}", remedy) from None


def _lines(path: Path) -> Iterator[tuple[str, Path, int]]:
    pending = ""
    for number, written in enumerate(read_text(path).split("\n"), start=1):
        line = written.strip()
        if not line or line.startswith("**"):
            continue
        # A keyword line that ends in a comma goes on, if options follow.
        if pending and not line.startswith("*") and ("=" in line or fields(line)[0].upper() in _FLAGS):
            line = pending + line
        elif pending:
            yield pending, path, number - 1
        pending = line if line.startswith("*") and line.endswith(",") else ""
        if not pending:
            yield line, path, number


def _card(line: str, place: str) -> Card:
    keyword, *written = fields(line[1:])
    keyword = spelled_out(keyword, _OPTIONS)
    options = {
        spelled_out(key, _OPTIONS.get(keyword, ())): value.strip()
        for key, _, value in (each.partition("=") for each in written)
    }
    return Card(keyword, options, [], place)
