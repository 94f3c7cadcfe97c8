"""Eclipse's grids, .grdecl, as far as they are boxes."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from math import prod
from pathlib import Path

import numpy as np

from schemas.arrays import Floats, Ints
from schemas.errors import InputError, error_context, warn
from schemas.files import find_file, read_text
from schemas.readers.volumes.volume import Frame, Volume, choose_array, require_room

_WITHOUT_DATA = {"ECHO", "NOECHO", "GRID", "RUNSPEC", "METRIC", "FIELD", "LAB", "INIT", "NEWTRAN", "OLDTRAN"}
_WITHOUT_DATA |= {"ENDBOX", "END", "NONNC", "NOGGF"}
_EDITS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "EQUALS": lambda _, value: value,
    "ADD": np.add,
    "MULTIPLY": np.multiply,
    "COPY": lambda _, new: new,
}
_EDITS |= {"MINVALUE": np.maximum, "MAXVALUE": np.minimum}
_OF_RECORDS = {*_EDITS, "FAULTS"}
# These name, place or print the grid, and leave its flow alone.
_SKIPPED = {"MAPAXES", "MAPUNITS", "GRIDUNIT", "GDORIENT", "COORDSYS", "GRIDFILE", "RPTGRID", "FAULTS"}
_ALTERS_FLOW = re.compile(r"MULT|HM|TRAN|MINPV|MINPORV|PORV|PINCH|DZNET|PERM(?![XYZ]$)")
_PERMEABILITIES = ("PERMX", "PERMY", "PERMZ")
# As a share of the thinnest block: how far a corner may lie from its place in a box.
_CORNER_GAP = 1e-3
# Blocks of unequal width are split into at most this many equal ones along an axis.
_MOST_SPLITS = 4096
# For each block: its corners, a few properties and their copies. For each byte of text: its words.
_BYTES_PER_BLOCK, _BYTES_PER_BYTE = 200, 12
_DEEPEST_INCLUDE = 20
_BOX_SHAPED = "Only box-shaped grids are read: resample the properties on one"


def open_grdecl(path: Path, field: str | None) -> Volume:
    """The array `field`, or else the permeability along x1, x2, x3. Inactive blocks have the value 0."""
    deck = _Deck(path)
    for keyword, records in _keywords(path, 0):
        try:
            deck.apply(keyword, records)
        except InputError as error:
            error.cause = f"{keyword}: {error.cause}"
            raise
    edges, directions, corner = deck.geometry()
    repeats = [_splits(each, axis) for each, axis in zip(edges, "IJK", strict=True)]
    steps = directions * [[each[-1] / parts.sum()] for each, parts in zip(edges, repeats, strict=True)]
    frame = replace(Frame.of_steps(steps, corner + steps.sum(axis=0) / 2), downward=True)
    if field is None:
        arrays = deck.permeabilities([_PERMEABILITIES[axis] for axis in frame.nearest_axes(3)[0]])
    else:
        arrays = [deck.of_blocks(field.upper())]
    blocks = [np.repeat(np.arange(len(each)), each) for each in repeats[::-1]]
    shape, values = [len(each) for each in blocks], np.stack(arrays, axis=-1)
    volume = Volume.of_array(shape, lambda: values[np.ix_(*blocks)], 8, len(arrays), copies=1)
    return replace(volume, frame=frame)


def _keywords(path: Path, depth: int) -> Iterator[tuple[str, list[str]]]:
    """Each keyword with the text of its records, through included files."""
    require_room(_BYTES_PER_BYTE * path.stat().st_size, path)
    # What follows a slash on its line is a comment too. A slash within quotes ends nothing.
    text = re.sub(r"'[^'\n]*'|--.*|/.*", lambda m: {"'": m[0], "-": "", "/": "\0"}[m[0][0]], read_text(path))
    at, next_word = 0, re.compile(r"\s*([^\s\0]+|\0)")
    while word := next_word.match(text, at):
        keyword, at, records = word[1].upper(), word.end(), []
        if keyword == "END":
            return
        if keyword == "\0":
            continue
        if not keyword[0].isalpha():
            raise InputError(
                f"'{word[1][:40]}' stands where a keyword should", "Look for a stray slash", file=path
            )
        while keyword not in _WITHOUT_DATA:
            if (end := text.find("\0", at)) < 0:
                raise InputError(
                    f"{keyword[:40]} is not closed by a slash", "Check that the file is whole", file=path
                )
            record, at = text[at:end].strip(), end + 1
            records += [record] if record else []
            if keyword not in _OF_RECORDS or not record:
                break
        if keyword != "INCLUDE":
            yield keyword, records
        elif depth < _DEEPEST_INCLUDE:
            with error_context(file=path):
                yield from _keywords(find_file("".join(records).strip("'\""), path.parent), depth + 1)
        else:
            raise InputError("the files include each other without end", "Remove an INCLUDE", file=path)


def _numbers(text: str, count: int) -> Floats:
    """`3*2` is three twos. `3*` leaves three values out, which are NaN."""
    words = text.replace(",", " ").upper().replace("D", "E").split()
    repeats = np.ones(len(words), dtype=np.int64)
    try:
        for index in [index for index, word in enumerate(words) if "*" in word]:
            times, _, value = words[index].partition("*")
            repeats[index], words[index] = int(times or 1), value or "nan"
        values = np.array(words, dtype=float)
    except ValueError as error:
        remedy = (
            "Check that a slash ends its numbers. If it is no array, remove the keyword: it is not supported"
        )
        raise InputError(f"{error!s:.80}", remedy) from None
    if repeats.sum() != count:
        raise InputError(
            f"it has {repeats.sum():,} values, not {count:,}", "Check them against the grid's size"
        )
    return np.repeat(values, repeats)


def _items(record: str, count: int) -> list[str]:
    """The first words of a short record, with "" for those that are left out."""
    items = []
    for word in record.replace("'", " ").replace('"', " ").replace(",", " ").upper().split():
        times, star, value = word.partition("*")
        items += [value] * min(int(times or 1), count) if star else [word]
    return (items + [""] * count)[:count]


class _Deck:
    """The arrays, indexed [k, j, i], after the keywords so far. NaN is a value that is not given."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.arrays: dict[str, Floats] = {}
        self.whole: list[int] = []
        self.box: list[int] = []

    @property
    def shape(self) -> tuple[int, ...]:
        if not self.whole:
            raise InputError(
                "the grid's size is not known", "Start with SPECGRID or DIMENS, or INCLUDE the grid"
            )
        return tuple(self.whole[::-2])

    def apply(self, keyword: str, records: list[str]) -> None:
        text = "".join(records[:1])
        if keyword in ("SPECGRID", "DIMENS"):
            *counts, _, radial = _items(text, 5)
            if radial.startswith("T"):
                raise InputError("this is a radial grid", _BOX_SHAPED)
            self.box = self.whole = [end for count in counts for end in (1, int(count))]
            require_room(_BYTES_PER_BLOCK * prod(self.shape), self.path)
        elif keyword in ("BOX", "ENDBOX"):
            self.box = self._box(_items(text, 6), self.whole)
        elif keyword in _EDITS:
            self._edit(keyword, records)
        elif keyword in _WITHOUT_DATA | _SKIPPED or (keyword == "PINCH" and not text):
            pass
        elif keyword in ("COORD", "ZCORN", "DXV", "DYV", "DZV"):
            nz, ny, nx = self.shape
            shapes = {"COORD": (ny + 1, nx + 1, 2, 3), "ZCORN": (2 * nz, 2 * ny, 2 * nx)}
            shape = (shapes | {"DXV": (1, 1, nx), "DYV": (1, ny, 1), "DZV": (nz, 1, 1)})[keyword]
            values = _numbers(text, prod(shape)).reshape(shape)
            self.arrays[keyword.removesuffix("V")] = (
                values if keyword in shapes else values + np.zeros(self.shape)
            )
        else:
            part = self._array(keyword)[_cuts(self.box)]
            try:
                values = _numbers(text, part.size).reshape(part.shape)
            except InputError:
                if keyword != "TOPS":
                    raise
                part, values = part[:1], _numbers(text, part[0].size).reshape(part[:1].shape)
            np.copyto(part, values, where=~np.isnan(values))

    def _array(self, name: str) -> Floats:
        if name not in self.arrays:
            is_factor = name in ("ACTNUM", "NTG") or re.fullmatch("MULT(PV|[XYZ]-?)", name)
            if (_ALTERS_FLOW.match(name) and not is_factor) or name in ("COORD", "ZCORN"):
                raise InputError(f"{name} is not supported", "Remove it, or work it into the permeabilities")
            self.arrays[name] = np.full(self.shape, 1.0 if is_factor else np.nan)
        return self.arrays[name]

    def _box(self, items: list[str], previous: list[int]) -> list[int]:
        if not any(items):
            return previous
        if any(not item and last != end for item, last, end in zip(items, previous, self.whole, strict=True)):
            raise InputError(
                "simulators differ on a box that is partly left out", "Give all six of its indices"
            )
        box = [int(item or end) for item, end in zip(items, self.whole, strict=True)]
        if not all(1 <= box[at] <= box[at + 1] <= self.whole[at + 1] for at in (0, 2, 4)):
            raise InputError(f"the box {box} is no part of the grid", f"Keep within {self.whole}")
        return box

    def _edit(self, keyword: str, records: list[str]) -> None:
        box = self.box
        for record in records:
            first, second, *ends = _items(record, 8)
            target = self._array(second if keyword == "COPY" else first)
            cuts = _cuts(box := self._box(ends, box))
            if keyword != "EQUALS" and np.isnan(self._array(first)[cuts]).all():
                raise InputError(f"{first} has no values yet", "Give them before this keyword")
            operand = self._array(first)[cuts] if keyword == "COPY" else _numbers(second, 1)
            target[cuts] = _EDITS[keyword](target[cuts], operand)

    def of_blocks(self, name: str) -> Floats:
        values = self.arrays[
            choose_array([each for each in self.arrays if each not in ("COORD", "ZCORN")], name)
        ]
        for switch in {"ACTNUM", "PORO", "NTG", "MULTPV"} & set(self.arrays):
            values = np.where(self.arrays[switch] == 0, 0, values)
        if name in _PERMEABILITIES:
            self._refuse_multipliers()
        if name in ("PERMX", "PERMY"):
            # Only the net share of a layer conducts along it.
            values = values * self.arrays.get("NTG", 1)
        for index in np.argwhere(np.isnan(values))[:1]:
            cause = f"{name} is not given in the block {(index[::-1] + 1).tolist()}"
            raise InputError(cause, "Give it a value")
        return values

    def _refuse_multipliers(self) -> None:
        for name, factors in self.arrays.items():
            if re.match("MULT[XYZ]", name) and (factors != 1).any():
                remedy = "Remove it, or work it into the permeabilities"
                raise InputError(f"{name} scales the flow between blocks, which is not supported", remedy)

    def permeabilities(self, names: list[str]) -> list[Floats]:
        """The arrays `names`, or just one if they are equal. PERMX stands for those that are missing."""
        self.of_blocks("PERMX")
        missing = [name for name in names if name not in self.arrays]
        self.arrays |= dict.fromkeys(missing, self.arrays["PERMX"])
        if len(missing) == 1:
            warn(f"'{self.path.name}' has no {missing[0]}, so PERMX stands for it.")
        arrays = [self.of_blocks(name) for name in names]
        return arrays[:1] if all(np.array_equal(arrays[0], each) for each in arrays[1:]) else arrays

    def geometry(self) -> tuple[list[Floats], Floats, Floats]:
        """The blocks' edges along I, J and K from 0, the unit vectors of those axes, and the first corner."""
        if {"COORD", "ZCORN"} <= set(self.arrays):
            return _box_of_corners(self.arrays["COORD"], self.arrays["ZCORN"])
        widths = [self.arrays.get(name, np.full(self.shape, np.nan)) for name in ("DX", "DY", "DZ")]
        if any(np.isnan(each).any() for each in widths):
            raise InputError(
                "the blocks have no size", "Give COORD and ZCORN, or DX, DY and DZ for all blocks"
            )
        lines = [widths[0][:1, :1], widths[1][:1, :, :1], widths[2][:, :1, :1]]
        edges = [np.append(0, np.cumsum(line)) for line in lines]
        tops = self.arrays.get("TOPS", np.zeros((1, 1, 1)))
        gaps = [each - line for each, line in zip(widths, lines, strict=True)]
        gaps.append(np.nan_to_num(tops - tops.flat[0] - edges[2][: len(tops), None, None]))
        if not all(_is_small(gap, line) for gap, line in zip(gaps, [*edges, edges[2]], strict=True)):
            raise InputError(
                "the blocks do not line up in flat layers, as in a corner-point grid", _BOX_SHAPED
            )
        return edges, np.eye(3), np.array([0, 0, np.nan_to_num(tops.flat[0])])


def _cuts(box: list[int]) -> tuple[slice, ...]:
    return tuple(slice(box[at] - 1, box[at + 1]) for at in (4, 2, 0))


def _is_small(gaps: Floats, *edges: Floats) -> bool:
    return bool(np.abs(gaps).max() < _CORNER_GAP * min(np.diff(each).min() for each in edges))


def _box_of_corners(pillars: Floats, depths: Floats) -> tuple[list[Floats], Floats, Floats]:
    corner, levels = pillars[0, 0, 0, :2], np.append(depths[::2, 0, 0], depths[-1, 0, 0])
    along_i, along_j = pillars[0, :, 0, :2] - corner, pillars[:, 0, 0, :2] - corner
    offsets = [
        np.pad(along_i, ((0, 0), (0, 1))),
        np.pad(along_j, ((0, 0), (0, 1))),
        np.outer(levels - levels[0], [0, 0, 1]),
    ]
    with np.errstate(invalid="ignore"):
        directions = np.array([each[-1] / np.linalg.norm(each[-1]) for each in offsets])
    edges = [each @ direction for each, direction in zip(offsets, directions, strict=True)]
    places = corner + edges[0][:, None] * directions[0, :2] + edges[1][:, None, None] * directions[1, :2]
    if not _is_small(pillars[..., :2] - places[:, :, None], *edges[:2]):
        fault = "its pillars lean, or do not stand in straight rows"
    elif not _is_small(depths - np.repeat(levels, 2)[1:-1, None, None], edges[2]):
        fault = "its layers dip, are faulted, or pinch out"
    else:
        return edges, directions, np.append(corner, levels[0])
    raise InputError(f"this is a true corner-point grid: {fault}", _BOX_SHAPED)


def _splits(edges: Floats, axis: str) -> Ints:
    """Into how many equal voxels each block is split, so that they are the fewest that meet all edges."""
    for count in range(len(edges) - 1, max(_MOST_SPLITS, len(edges)) + 1):
        scaled = edges * count / edges[-1]
        if _is_small(scaled - np.round(scaled), scaled):
            return np.diff(np.round(scaled)).astype(np.int64)
    cause = (
        f"the blocks' widths along {axis} are no multiples of one step, of which {_MOST_SPLITS} span the grid"
    )
    raise InputError(cause, "Round the widths, or resample the properties on equal blocks")
