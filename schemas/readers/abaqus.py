"""Abaqus input files: nodes, elements, sets and surfaces, flat or in parts and instances."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from schemas.arrays import Ints
from schemas.errors import InputError, suggest, warn
from schemas.meshes.shapes import SHAPES, VERTEX, label_rows, shape_of
from schemas.readers.abaqus_rows import element_records, placed, placement_of, read_elements, read_nodes
from schemas.readers.element_types import may_mark_boundary
from schemas.readers.keywords import GENERATORS, Card, fields, read_cards, spelled_out
from schemas.readers.listing import (
    EXPORT_AGAIN,
    Listing,
    dimensions_of,
    index_corners,
    listed,
    look_up,
    warn_of_skipped,
    without_repeats,
)

T = TypeVar("T")


@dataclass
class _Instance:
    """Its nodes and elements, as their numbers in the file and their rows in the whole model."""

    name: str
    part: str
    numbers: dict[str, Ints] = field(default_factory=dict)
    starts: dict[str, int] = field(default_factory=dict)
    sets: dict[tuple[str, str], Ints] = field(default_factory=dict)


class _Group(NamedTuple):
    """A set or a surface, whose `rows` are nodes if `kind` is NSET, and else elements."""

    owner: _Instance
    name: str
    kind: str
    is_surface: bool
    rows: Ints

    @property
    def key(self) -> tuple[str, bool]:
        """Groups compete for a name if both give a boundary, or neither does."""
        return self.name.upper(), self.is_surface or self.kind == "NSET"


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
    model = _Model(path.name)
    for head, *cards in instances:
        name = head.options.get("NAME", "")
        model.add(_Instance(name, head.options.get("PART", name).upper()), cards, placement_of(head))
    model.add(_Instance("", ""), outer, [])
    model.warn_of_skipped()
    is_plain = len(instances) == 1 and len(placement_of(instances[0][0])) < 2
    return model.listing("part" if is_plain else "assembly" if instances else "flat")


class _Model:
    def __init__(self, file: str) -> None:
        self.file = file
        self.instances: dict[str, _Instance] = {}
        self.points, self.node_numbers = np.empty((0, 3)), np.empty(0, dtype=np.int64)
        # Shape, number, entity and the padded corners of each element.
        self.elements = np.empty((0, 11), dtype=np.int64)
        self.groups: list[_Group] = []
        self.types: list[tuple[str, Ints]] = []
        self.with_section = [np.empty(0, dtype=np.int64)]
        self.stale: list[str] = []

    def add(self, own: _Instance, cards: Sequence[Card], placement: Sequence[str]) -> None:
        self.instances[own.name.upper()] = own
        own.starts = {"NSET": len(self.points), "ELSET": len(self.elements)}
        node_cards = list(read_nodes(cards))
        element_cards = [
            (card, read_elements(card, self.file)) for card in cards if card.keyword == "ELEMENT"
        ]
        nodes = np.concatenate([np.empty((0, 4)), *(rows for _, rows in node_cards)])
        elements = np.concatenate([self.elements[:0], *(rows for _, rows in element_cards)])
        own.numbers = {"NSET": nodes[:, 0].astype(np.int64), "ELSET": elements[:, 1]}
        corners = index_corners(own.numbers["NSET"], elements[:, 3:])
        elements[:, 3:] = np.where(corners < 0, -1, corners + len(self.points))
        counts = [len(rows) for _, rows in element_cards]
        elements[:, 2] = len(self.elements) + np.repeat(np.arange(len(counts)), counts)
        self.points = np.concatenate([self.points, placed(nodes[:, 1:], placement)])
        self.node_numbers = np.concatenate([self.node_numbers, own.numbers["NSET"]])
        self.elements = np.concatenate([self.elements, elements])
        for kind, defining in (("NSET", node_cards), ("ELSET", element_cards)):
            start = own.starts[kind]
            for card, rows in defining:
                self._define(own, kind, card, span := np.arange(start, start := start + len(rows)))
                if kind == "ELSET":
                    self.types.append((card.options["TYPE"].upper(), span))
        for card in cards:
            if card.keyword in ("NSET", "ELSET"):
                self._define(own, card.keyword, card, self._set(own, card))
        for card in cards:
            if card.keyword == "SURFACE":
                self._surface(own, card)
            elif card.keyword.endswith("SECTION"):
                key = "ELSET", card.options.get("ELSET", "").upper()
                self.with_section.append(own.sets.get(key, self.with_section[0]))

    def _define(self, own: _Instance, kind: str, card: Card, rows: Ints) -> None:
        name = card.options.get("NAME" if card.keyword == "SURFACE" else kind, "")
        if name and card.keyword != "SURFACE":
            earlier = own.sets.get((kind, name.upper()), rows[:0])
            own.sets[kind, name.upper()] = np.concatenate([earlier, rows])
        if name and "INTERNAL" not in card.options:
            self.groups.append(_Group(own, name, kind, card.keyword == "SURFACE", rows))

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
            given = np.array(wanted)
            is_known = np.isin(given, owner.numbers[kind])
            if not is_known.all():
                title = card.options.get(card.keyword) or card.options.get("NAME", "")
                more = f" and {count - 1:,} more" if (count := np.count_nonzero(~is_known)) > 1 else ""
                self.stale.append(f"{what} {given[~is_known][0]}{more} in '{title}' ({card.place})")
            rows.append(owner.starts[kind] + look_up(owner.numbers[kind], given[is_known], what))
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
                # The end of a beam, and anything on a spring, is skipped with its element.
                rows = rows[:0] if side.startswith("END") else rows[self.elements[rows, 0] != VERTEX]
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
        labels = label_rows(without_repeats(records[:, 3:7]))
        _, labels, counts = np.unique(labels, return_inverse=True, return_counts=True)
        is_free = (counts[labels] == 1) & np.isin(np.concatenate(owners), rows)
        return np.concatenate([rows[~np.isin(shapes[rows], solids)], self._append([records[is_free]])])

    def _append(self, records: Iterable[Ints]) -> Ints:
        start = len(self.elements)
        self.elements = np.concatenate([self.elements, *records])
        return np.arange(start, len(self.elements))

    def warn_of_skipped(self) -> None:
        dimensions = dimensions_of(self.elements[:, 0])
        is_skipped = dimensions < dimensions.max(initial=0)
        has_section = np.isin(np.arange(len(dimensions)), np.concatenate(self.with_section))
        counts = Counter[str]()
        for kind, rows in self.types:
            counts[kind] += int(
                (is_skipped[rows] & (has_section[rows] | (not may_mark_boundary(kind)))).sum()
            )
        warn_of_skipped(self.file, counts)
        if self.stale:
            warn(f"{self.file}: members of sets that are not defined were skipped: {listed(self.stale)}.")

    def _by_name(self) -> dict[str, list[_Group]]:
        """A name is the assembly's if it has one. An instance's own is then known as instance.name."""
        outer = {group.key for group in self.groups if not group.owner.name}
        outer_names = {name for name, _ in outer}
        named, spellings = defaultdict(list), dict[str, str]()
        for group in self.groups:
            names = [] if group.owner.name and group.key in outer else [group.name]
            # The assembly counts as one of the instances.
            if group.owner.name and (len(self.instances) > 2 or group.name.upper() in outer_names):
                names.append(f"{group.owner.name}.{group.name}")
            for name in names:
                named[spellings.setdefault(name.upper(), name)].append(group)
        shared = [
            f"'{name}'"
            for name, groups in named.items()
            if len({(each.key, each.owner.part) for each in groups}) > len({each.key for each in groups})
        ]
        if shared:
            warn(
                f"{self.file}: different parts use the same names: {listed(shared)}. "
                "Such a name means all of them together; write instance.name for one."
            )
        return named

    def listing(self, nesting: Literal["flat", "part", "assembly"]) -> Listing:
        dimensions = dimensions_of(self.elements[:, 0])
        is_solid = dimensions == dimensions.max(initial=0)
        found: dict[str, dict[str, list[Ints]]] = {"NSET": defaultdict(list), "ELSET": defaultdict(list)}
        for name, named in self._by_name().items():
            has_surface = any(group.is_surface for group in named)
            has_outer_nodes = any(group.kind == "NSET" and not group.owner.name for group in named)
            for group in named:
                # One boundary has the name, but an element set beside it may still be a region.
                if group.is_surface or not (has_surface or (has_outer_nodes and group.owner.name)):
                    found[group.kind][name].append(group.rows)
                elif group.kind == "ELSET":
                    found[group.kind][name].append(group.rows[is_solid[group.rows]])
        node_sets, groups = (
            {name: np.concatenate(rows) for name, rows in found[kind].items()} for kind in ("NSET", "ELSET")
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


def _faces(elements: Ints, side: str, card: Card) -> Iterator[Ints]:
    for code in np.unique(elements[:, 0]):
        shape, rows = SHAPES[code], elements[elements[:, 0] == code]
        facets = {f"{letter}{index + 1}": each for letter in "SE" for index, each in enumerate(shape.facets)}
        if side not in facets:
            raise InputError(f"{card.place}: element {rows[0, 1]} has no side {side}", EXPORT_AGAIN)
        yield _face(rows, shape.dimension, facets[side])


def _face(elements: Ints, dimension: int, facet: tuple[int, ...]) -> Ints:
    return element_records(shape_of(dimension - 1, len(facet)), elements[:, 1], elements[:, 3:][:, facet])
