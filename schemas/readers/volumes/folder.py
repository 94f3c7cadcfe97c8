"""The slices in a folder, and their order."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from schemas.errors import InputError, warn
from schemas.readers.volumes.pictures import PICTURES


def _natural(path: Path) -> list[Any]:
    """slice2 comes before slice10."""
    return [
        int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", path.stem.lower()))
    ]


def _refuse_decimals(slices: Sequence[Path]) -> None:
    """z1.25 and z1.5 may be heights or counters, which come in opposite orders."""
    heights = [[float(each) for each in re.findall(r"\d+(?:\.\d+)?", path.stem)] for path in slices]
    for at in range(len(slices) - 1):
        if heights[at] > heights[at + 1]:
            cause = f"the order of '{slices[at].name}' and '{slices[at + 1].name}' is unclear"
            raise InputError(cause, "Name the slices with whole numbers, or with equally many decimals")


def list_slices(path: Path) -> list[Path]:
    """The pictures whose names differ only in their numbers. The others are named in a warning."""
    groups: dict[tuple[str, ...], list[Path]] = {}
    for each in sorted(path.iterdir(), key=_natural):
        if each.suffix.lower() in (*PICTURES, ".npy") and each.is_file() and not each.name.startswith("."):
            groups.setdefault(tuple(_natural(each)[::2]), []).append(each)
    if not groups:
        raise InputError(f"the folder '{path.name}' holds no slices", "Put .tif, .png or .bmp slices in it")
    slices, *others = sorted(groups.values(), key=len, reverse=True)
    if others and (len(others[0]) > 1 or len(slices) == 1):
        cause = f"'{path.name}' holds several series, such as '{slices[0].name}' and '{others[0][0].name}'"
        raise InputError(cause, "Keep one series in the folder, with names that differ only in a number")
    if others:
        warn(f"'{path.name}': left out {', '.join(each[0].name for each in others)}, by name no slices.")
    numbers = np.array([[min(number, 2**62) for number in _natural(each)[1::2]] for each in slices])
    steps = np.diff(numbers, axis=0)
    for at in np.flatnonzero(~steps.any(axis=1))[:1]:
        cause = f"'{slices[at].name}' and '{slices[at + 1].name}' in '{path.name}' have the same number"
        raise InputError(cause, "Remove one of them")
    for at in np.flatnonzero((steps != steps[:1]).any(axis=1))[:1]:
        _refuse_decimals(slices)
        warn(f"'{path.name}': the slices are numbered unevenly near '{slices[at + 1].name}'. Is one missing?")
    return slices
