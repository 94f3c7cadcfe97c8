"""Abaqus input files: nodes, elements, sets and surfaces, flat or in parts and instances."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeVar

import numpy as np

from schemas.arrays import Floats, Ints
from schemas.errors import InputError, suggest
from schemas.meshes.shapes import LINE, SHAPES, label_rows, padded, shape_of
from schemas.readers.element_types import abaqus_type
from schemas.readers.keywords import GENERATORS, Card, fields, read_cards, spelled_out
from schemas.readers.listing import EXPORT_AGAIN, Listing, index_corners, look_up

T = TypeVar("T")


@dataclass
class _Instance:
    """Its nodes and elements, as their numbers in the file and their rows in the whole model."""

    name: str
    numbers: dict[str, Ints] = field(default_factory=dict)
    starts: dict[str, int] = field(default_factory=dict)
    sets: dict[tuple[str, str], Ints] = field(default_factory=dict)


def read_abaqus(path: Path) -> Listing:
    parts: dict[str, list[Card]] = {}
    instances: list[list[Card]] = []
    current = outer = list[Card]()
    for card in read_cards(path):
        if (card.keyword in GENERATORS and card.lines) or (
            card.options.get("SYSTEM", "R").upper() != "R" and card.keyword == "NODE"
        ):
            remedy = "List every node in global Cartesian coordinates, and every element"
            raise InputError(f"{card.place}: this *{card.keyword} is not read", remedy)
        if card.keyword == "PART":
            current = parts.setdefault(card.options.get("NAME", "").upper(), [])
        elif card.keyword == "INSTANCE":
            instances.append(current := [card, *_named(parts, "part", card)])
        elif card.keyword in ("ENDPART", "ENDINSTANCE"):
            current = outer
        else:
            current.append(card)
    instances = instances or [[Card("INSTANCE", {"NAME": name}, [], ""), *own] for name, own in parts.items()]
    model = _Model(is_qualified=len(instances) > 1)
    for head, *cards in instances:
        model.add(head.options.get("NAME", ""), cards, _placement(head))
    model.add("", outer, [])
    is_plain = len(instances) == 1 and len(_placement(instances[0][0])) < 2
    return model.listing("part" if is_plain else "assembly" if instances else "flat")


class _Model:
    def __init__(self, *, is_qualified: bool) -> None:
        self.is_qualified = is_qualified
        self.instances: dict[str, _Instance] = {}
        self.points, self.node_numbers = np.empty((0, 3)), np.empty(0, dtype=np.int64)
        # Shape, number, entity and the padded corners of each element.
        self.elements = np.empty((0, 11), dtype=np.int64)
        self.named: dict[str, dict[str, list[Ints]]] = {"NSET": defaultdict(list), "ELSET": defaultdict(list)}
        self.spellings: dict[str, str] = {}

    def add(self, name: str, cards: Sequence[Card], placement: Sequence[str]) -> None:
        own = self.instances[name.upper()] = _Instance(name)
        own.starts = {"NSET": len(self.points), "ELSET": len(self.elements)}
        node_cards = [(card, _nodes(card)) for card in cards if card.keyword == "NODE"]
        element_cards = [(card, _elements(card)) for card in cards if card.keyword == "ELEMENT"]
        nodes = np.concatenate([np.empty((0, 4)), *(rows for _, rows in node_cards)])
        elements = np.concatenate([self.elements[:0], *(rows for _, rows in element_cards)])
        own.numbers = {"NSET": nodes[:, 0].astype(np.int64), "ELSET": elements[:, 1]}
        corners = index_corners(own.numbers["NSET"], elements[:, 3:])
        elements[:, 3:] = np.where(corners < 0, -1, corners + len(self.points))
        counts = [len(rows) for _, rows in element_cards]
        elements[:, 2] = len(self.elements) + np.repeat(np.arange(len(counts)), counts)
        self.points = np.concatenate([self.points, _placed(nodes[:, 1:], placement)])
        self.node_numbers = np.concatenate([self.node_numbers, own.numbers["NSET"]])
        self.elements = np.concatenate([self.elements, elements])
        for kind, defining in (("NSET", node_cards), ("ELSET", element_cards)):
            start = own.starts[kind]
            for card, rows in defining:
                self._define(own, kind, card, np.arange(start, start := start + len(rows)))
        for card in cards:
            if card.keyword in ("NSET", "ELSET"):
                self._define(own, card.keyword, card, self._set(own, card))
        for card in cards:
            if card.keyword == "SURFACE":
                self._surface(own, card)

    def _define(self, own: _Instance, kind: str, card: Card, rows: Ints) -> None:
        name = card.options.get("NAME" if card.keyword == "SURFACE" else kind, "")
        if name and card.keyword != "SURFACE":
            earlier = own.sets.get((kind, name.upper()), rows[:0])
            own.sets[kind, name.upper()] = np.concatenate([earlier, rows])
        if name and "INTERNAL" not in card.options:
            for each in (name, f"{own.name}.{name}") if own.name and self.is_qualified else (name,):
                self.named[kind][self.spellings.setdefault(each.upper(), each)].append(rows)

    def _set(self, own: _Instance, card: Card) -> Ints:
        kind = card.keyword
        if "INSTANCE" in card.options:
            own = _named(self.instances, "instance", card)
        if kind == "NSET" and "ELSET" in card.options:
            corners = self.elements[self._members(own, "ELSET", [card.options["ELSET"]], card), 3:]
            return np.unique(corners[corners >= 0])
        if "GENERATE" not in card.options:
            return self._members(own, kind, card.words(), card)
        numbers, chosen = own.numbers[kind], np.zeros(len(own.numbers[kind]), dtype=bool)
        for line in card.lines:
            first, last, step = [*(int(word) for word in fields(line) if word), 1][:3]
            chosen |= (first <= numbers) & (numbers <= last) & ((numbers - first) % max(step, 1) == 0)
        return own.starts[kind] + np.flatnonzero(chosen)

    def _members(self, own: _Instance, kind: str, words: Sequence[str], card: Card) -> Ints:
        """The rows that `words` name: numbers or sets, each perhaps after its instance and a point."""
        rows, numbers = [np.empty(0, dtype=np.int64)], defaultdict(list)
        for word in map(str.upper, words):
            prefix, _, rest = word.rpartition(".")
            is_qualified = prefix and prefix in self.instances
            owner, name = (self.instances[prefix], rest) if is_qualified else (own, word)
            if name.isdecimal():
                numbers[owner.name.upper()].append(int(name))
            elif (kind, name) in owner.sets:
                rows.append(owner.sets[kind, name])
            else:
                valid = [each for each_kind, each in owner.sets if each_kind == kind]
                raise InputError(f"{card.place}: there is no set '{word}'", suggest(name, valid))
        for name, wanted in numbers.items():
            owner, what = self.instances[name], "node" if kind == "NSET" else "element"
            rows.append(owner.starts[kind] + look_up(owner.numbers[kind], np.array(wanted), what))
        return np.unique(np.concatenate(rows))

    def _surface(self, own: _Instance, card: Card) -> None:
        kind = spelled_out(card.options.get("TYPE", "ELEMENT"), ("NODE", "ELEMENT"))
        if kind not in ("NODE", "ELEMENT") or card.options.keys() & {"COMBINE", "CROP"}:
            return
        sides = defaultdict(list)
        for line in card.lines:
            word, side = [*fields(line), ""][:2]
            sides[side.upper() if kind == "ELEMENT" else ""].append(word)
        members = "NSET" if kind == "NODE" else "ELSET"
        for side, words in sides.items():
            rows = self._members(own, members, words, card)
            if kind == "ELEMENT" and side not in ("SPOS", "SNEG"):
                rows = self._append(_faces(self.elements[rows], side, card)) if side else self._exposed(rows)
            self._define(own, members, card, rows)

    def _exposed(self, rows: Ints) -> Ints:
        """A surface without sides: the faces of `rows` that no other element shares. A skin is its own."""
        shapes = self.elements[:, 0]
        dimensions = {code: SHAPES[code].dimension for code in np.unique(shapes)}
        solids = [code for code, each in dimensions.items() if each == max(2, *dimensions.values())]
        if not solids:
            return rows
        # Only an element that touches a chosen one can cover its face.
        chosen = self.elements[rows, 3:]
        is_near = np.isin(self.elements[:, 3:], chosen[chosen >= 0]).any(axis=1)
        faces, owners = [self.elements[:0]], [rows[:0]]
        for code in solids:
            near = np.flatnonzero(is_near & (shapes == code))
            faces += [_face(self.elements[near], dimensions[code], facet) for facet in SHAPES[code].facets]
            owners += [near] * len(SHAPES[code].facets)
        records = np.concatenate(faces)
        _, labels, counts = np.unique(label_rows(records[:, 3:7]), return_inverse=True, return_counts=True)
        is_free = (counts[labels] == 1) & np.isin(np.concatenate(owners), rows)
        return np.concatenate([rows[~np.isin(shapes[rows], solids)], self._append([records[is_free]])])

    def _append(self, records: Iterable[Ints]) -> Ints:
        start = len(self.elements)
        self.elements = np.concatenate([self.elements, *records])
        return np.arange(start, len(self.elements))

    def listing(self, nesting: Literal["flat", "part", "assembly"]) -> Listing:
        node_sets, groups = (
            {name: np.concatenate(rows) for name, rows in self.named[kind].items()}
            for kind in ("NSET", "ELSET")
        )
        shapes, numbers, entities = self.elements[:, :3].T
        corners = self.elements[:, 3:]
        return Listing(
            self.points, self.node_numbers, shapes, corners, numbers, entities, groups, node_sets, nesting
        )


def _named(known: dict[str, T], what: str, card: Card) -> T:
    """The part or instance that an option of `card` names."""
    if (name := card.options.get(what.upper(), "").upper()) not in known:
        raise InputError(f"{card.place}: there is no {what} '{name}'", suggest(name, known))
    return known[name]


def _reals(line: str, count: int) -> list[float]:
    """Abaqus reads a blank field as 0, and a D as an exponent."""
    words = line.upper().replace("D", "E").split(",") + [""] * count
    return [float(word.strip() or 0) for word in words[:count]]


def _nodes(card: Card) -> Floats:
    try:
        return np.array([_reals(line, 4) for line in card.lines]).reshape(-1, 4)
    except ValueError as error:
        raise InputError(f"the *NODE at {card.place} is damaged ({error})", EXPORT_AGAIN) from None


def _elements(card: Card) -> Ints:
    shape, nodes = abaqus_type(card.options.get("TYPE", "").upper(), card.place)
    words = card.words()
    if len(words) % (1 + nodes) or not all(map(str.isdecimal, words)):
        cause = f"the *ELEMENT at {card.place} lacks rows of a number and {nodes} nodes"
        raise InputError(cause, EXPORT_AGAIN)
    rows = np.array(words, dtype=np.int64).reshape(-1, 1 + nodes)
    # Only a line has a node in the middle before its last corner.
    corners = rows[:, [1, -1]] if shape == LINE else rows[:, 1 : 1 + SHAPES[shape].corners]
    return _records(shape, rows[:, 0], corners)


def _records(shape: int, numbers: Ints, corners: Ints) -> Ints:
    return np.column_stack([np.full_like(numbers, shape), numbers, np.zeros_like(numbers), padded(corners)])


def _faces(elements: Ints, side: str, card: Card) -> Iterator[Ints]:
    for code in np.unique(elements[:, 0]):
        shape, rows = SHAPES[code], elements[elements[:, 0] == code]
        facets = {f"{letter}{index + 1}": each for letter in "SE" for index, each in enumerate(shape.facets)}
        if side not in facets:
            raise InputError(f"{card.place}: element {rows[0, 1]} has no side {side}", EXPORT_AGAIN)
        yield _face(rows, shape.dimension, facets[side])


def _face(elements: Ints, dimension: int, facet: tuple[int, ...]) -> Ints:
    return _records(shape_of(dimension - 1, len(facet)), elements[:, 1], elements[:, 3:][:, facet])


def _placement(instance: Card) -> list[str]:
    """The shift, and perhaps the rotation. A shift that was left blank is gone from the card's lines."""
    starts_with_rotation = len(instance.lines) == 1 and any(fields(instance.lines[0])[3:])
    return ["", *instance.lines] if starts_with_rotation else instance.lines


def _placed(points: Floats, placement: Sequence[str]) -> Floats:
    """An instance is shifted, and then rotated by degrees about the line through two points."""
    if placement:
        points = points + _reals(placement[0], 3)
    if len(placement) > 1:
        from scipy.spatial.transform import Rotation

        start, end, (degrees,) = np.split(np.array(_reals(placement[1], 7)), [3, 6])
        rotation = Rotation.from_rotvec(degrees * (end - start) / np.linalg.norm(end - start), degrees=True)
        points = start + (points - start) @ rotation.as_matrix().T
    return points
