"""The data lines of Abaqus's nodes and elements, and the frames that place the nodes."""

from collections.abc import Iterator, Sequence

import numpy as np

from schemas.arrays import Floats, Ints
from schemas.errors import InputError, warn
from schemas.meshes.shapes import LINE, SHAPES, VERTEX, padded
from schemas.readers.element_types import abaqus_type
from schemas.readers.keywords import Card, fields
from schemas.readers.listing import EXPORT_AGAIN

# Directions closer than this sine give a *System no plane.
_PARALLEL = 1e-9


def _reals(line: str, count: int) -> list[float]:
    """Abaqus reads a blank field as 0, and a D as an exponent."""
    words = line.upper().replace("D", "E").split(",") + [""] * count
    return [float(word.strip() or 0) for word in words[:count]]


def read_nodes(cards: Sequence[Card]) -> Iterator[tuple[Card, Floats]]:
    """Each *Node with its rows of a number and three coordinates, moved by the last *System before it."""
    system = None
    for card in cards:
        if card.keyword not in ("NODE", "SYSTEM"):
            continue
        try:
            if card.keyword == "SYSTEM":
                system = _system(card) if card.lines else None
                continue
            rows = np.array([_reals(line, 4) for line in card.lines]).reshape(-1, 4)
        except ValueError as error:
            raise InputError(
                f"the *{card.keyword} at {card.place} is damaged ({error})", EXPORT_AGAIN
            ) from None
        if system:
            rows[:, 1:] = system[0] + rows[:, 1:] @ system[1]
        yield card, rows


def _system(card: Card) -> tuple[Floats, Floats]:
    """The origin and the axes, as rows. One point shifts, two turn about z, and three give any frame."""
    origin, on_axis = np.reshape(_reals(card.lines[0], 6), (2, 3))
    if len(card.lines) == 1 and not any(fields(card.lines[0])[3:]):
        return origin, np.eye(3)
    first = on_axis - origin
    if len(card.lines) == 1:
        first[2], second = 0, np.cross([0, 0, 1], first)
    else:
        second = _reals(card.lines[1], 3) - origin
    normal = np.cross(first, second)
    if np.linalg.norm(normal) <= _PARALLEL * np.linalg.norm(first) * np.linalg.norm(second):
        raise ValueError("its points give no axes")
    axes = np.array([first, np.cross(normal, first), normal])
    return origin, axes / np.linalg.norm(axes, axis=1, keepdims=True)


def read_elements(card: Card, file: str) -> Ints:
    shape, nodes = abaqus_type(card.options.get("TYPE", "").upper(), card.place)
    words, surplus = _element_words(card, 1 + nodes)
    if len(words) % (1 + nodes) or not all(map(str.isdecimal, words)):
        raise _short_rows(card, nodes)
    # A beam may name one more node, which turns its section.
    if surplus and shape not in (VERTEX, LINE):
        warn(
            f"{file}: the *Element at {card.place} has more than the {nodes} nodes of a "
            f"{card.options['TYPE']} in {surplus:,} of its rows. The surplus numbers were skipped."
        )
    rows = np.array(words, dtype=np.int64).reshape(-1, 1 + nodes)
    # Only a line has a node in the middle before its last corner.
    corners = rows[:, [1, -1]] if shape == LINE else rows[:, 1 : 1 + SHAPES[shape].corners]
    return element_records(shape, rows[:, 0], corners)


def _element_words(card: Card, width: int) -> tuple[list[str], int]:
    """The first `width` words of each row, which may take several lines, and how many rows had more."""
    words: list[str] = []
    surplus = 0
    for line in card.lines:
        own, begun = [word for word in fields(line) if word], len(words) % width
        is_several = width > 3 and not begun and len(own) % width == 0 and "0" not in own
        if begun + len(own) > width and not is_several:
            # A whole row after a short one is not the rest of it.
            if begun and len(own) >= width:
                raise _short_rows(card, width - 1)
            own, surplus = own[: width - begun], surplus + 1
        words += own
    return words, surplus


def _short_rows(card: Card, nodes: int) -> InputError:
    return InputError(f"the *ELEMENT at {card.place} lacks rows of a number and {nodes} nodes", EXPORT_AGAIN)


def element_records(shape: int, numbers: Ints, corners: Ints) -> Ints:
    """Rows of the shape, the number, a place for the entity, and the padded corners."""
    return np.column_stack([np.full_like(numbers, shape), numbers, np.zeros_like(numbers), padded(corners)])


def placement_of(instance: Card) -> list[str]:
    """The shift, and perhaps the rotation. A shift that was left blank is gone from the card's lines."""
    starts_with_rotation = len(instance.lines) == 1 and any(fields(instance.lines[0])[3:])
    return ["", *instance.lines] if starts_with_rotation else instance.lines


def placed(points: Floats, placement: Sequence[str]) -> Floats:
    """An instance is shifted, and then rotated by degrees about the line through two points."""
    if placement:
        points = points + _reals(placement[0], 3)
    if len(placement) > 1:
        from scipy.spatial.transform import Rotation

        start, end, (degrees,) = np.split(np.array(_reals(placement[1], 7)), [3, 6])
        rotation = Rotation.from_rotvec(degrees * (end - start) / np.linalg.norm(end - start), degrees=True)
        points = start + (points - start) @ rotation.as_matrix().T
    return points
