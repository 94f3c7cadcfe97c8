"""Abaqus materials: one for each bin of nearly equal properties, with its elements and its section."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

import numpy as np

from pipelines.export.abaqus_cards import FORMS, thermal_cards
from pipelines.export.binning import bin_rows
from pipelines.export.sites import Elements, SiteValues
from schemas.arrays import Floats, Ints
from schemas.errors import InputError, warn
from schemas.files import replacing
from schemas.meshes.shapes import SHAPES
from schemas.readers.mesh import read_mesh
from schemas.store import Store

# What Abaqus takes: entries on a line of a set, characters on a line of an element, and any number.
_PER_LINE, _ELEMENT_WIDTH, _LARGEST_NUMBER = 16, 80, 999_999_999
# A name may have 80 characters. It is cut to fewer, which leaves room for what sets it apart.
_LONGEST_NAME, _NAME_LENGTH = 80, 70
_PREFIX = "EFFMAT_"
_HEADING = "** The effective properties at each element's centre, from effmat."
# The most numbers on a line of a material's card.
_CARD_WIDTH = 8


def with_cards(parts: list[Store], path: Path) -> list[Store]:
    """Those of a store's properties that Abaqus can take."""
    known = [part for part in parts if part.physics.name in FORMS]
    for name in (part.physics.name for part in parts if part.physics.name not in FORMS):
        cause = f"effmat has no Abaqus card for the store's {name}"
        remedy = "Export to .csv or .vtu, which keep every property"
        if not known:
            raise InputError(cause, remedy, file=path)
        warn(f"{cause}, which is left out. {remedy}.")
    return known


def write_materials(path: Path, sites: SiteValues, scale: float) -> tuple[list[Path], int, float]:
    """For an Abaqus mesh, cards to include in it. For any other, the mesh comes first.

    It gives the files, the number of materials, and the largest error of binning them.
    """
    assert sites.elements is not None
    listing, source = sites.elements.listing, sites.elements.file
    if listing.nesting == "assembly":
        cause = "the model has several instances, or a turned one, so numbers and axes are not global"
        raise InputError(cause, "Write the input file without parts and assemblies", file=source)
    target, d = sites.target, sites.points.shape[1]
    forms = [FORMS[part.physics.name] for part in target.parts]
    materials, owners, error = bin_rows(
        target, target.properties(sites.points), target.tolerances(sites.points)
    )
    values, averages = target.split(materials[owners])
    cards: dict[str, Floats] = {}
    for form, part, own in zip(forms, target.parts, values, strict=True):
        cards |= form.cards(part, own, sites.points)
    cards |= thermal_cards(dict(zip(target.thermal, averages.T, strict=True)), target.store, len(owners))
    firsts = np.unique(owners, return_index=True)[1]
    distinct = {keyword: entries[firsts] for keyword, entries in cards.items()}
    numbers = _from_one(listing.numbers[sites.elements.rows], "element", source)
    is_abaqus = sites.elements.is_from(".inp")
    if source and not is_abaqus:
        read_mesh(source)  # Refuses flat and inverted elements before they are copied.
    if is_abaqus and scale != 1:
        warn(
            f"The materials are in the store's units, but the nodes of the model are not. Multiply those by "
            f"{scale:g}, or convert the materials, before you solve."
        )
    mesh = [] if is_abaqus else _mesh(sites.elements, numbers, d, forms[-1].elements(target.parts[-1]))
    outside = np.delete(numbers, sites.covered)
    unset = _set("ELSET", f"{_PREFIX}OUTSIDE", outside) if len(outside) else []
    files = {path: chain(mesh, unset, _sections(numbers[sites.covered], owners, d))}
    if listing.nesting == "part":
        beside = path.with_stem(f"{path.stem}-materials")
        warn(
            f"Include {path.name} inside the *Part or *Instance that lists the elements, "
            f"and {beside.name} after the *End Assembly."
        )
        files[beside] = chain(_materials(distinct))
    else:
        files[path] = chain(files[path], _materials(distinct))
    with ExitStack() as drafts:
        for name, lines in files.items():
            with drafts.enter_context(replacing(name)).open("w", encoding="ascii") as file:
                heading = [_HEADING, *(form.remark for form in forms)]
                file.writelines(f"{line}\n" for line in chain(heading, lines))
    return list(files), len(materials), error


def _from_one(numbers: Ints, what: str, source: Path | None) -> Ints:
    """Abaqus counts from 1, where VTU files and the store count from 0."""
    raised: Ints = numbers + (numbers.min() == 0)
    if (is_invalid := (raised < 1) | (raised > _LARGEST_NUMBER)).any():
        cause = f"there is {what} {numbers[is_invalid][0]}, but Abaqus numbers from 1 to {_LARGEST_NUMBER:,}"
        raise InputError(cause, "Renumber the mesh", file=source)
    return raised


def _sections(numbers: Ints, owners: Ints, d: int) -> Iterator[str]:
    # Abaqus wants an orientation for every anisotropic material, even if it is the global one.
    yield f"*ORIENTATION, NAME={_PREFIX}AXES\n1., 0., 0., 0., 1., 0."
    groups = np.split(numbers[np.argsort(owners, kind="stable")], np.cumsum(np.bincount(owners))[:-1])
    for index, members in enumerate(groups, start=1):
        name = f"{_PREFIX}{index}"
        yield from _set("ELSET", name, members)
        yield f"*SOLID SECTION, ELSET={name}, MATERIAL={name}, ORIENTATION={_PREFIX}AXES"
        # The thickness of plane elements.
        if d == 2:
            yield "1."


def _materials(cards: Mapping[str, Floats]) -> Iterator[str]:
    for index, rows in enumerate(zip(*cards.values(), strict=True), start=1):
        yield f"*MATERIAL, NAME={_PREFIX}{index}"
        for keyword, row in zip(cards, rows, strict=True):
            yield keyword
            yield from (_reals(row[i : i + _CARD_WIDTH].tolist()) for i in range(0, len(row), _CARD_WIDTH))


def _mesh(elements: Elements, numbers: Ints, d: int, family: str) -> Iterator[str]:
    listing, rows = elements.listing, elements.rows
    shapes, corners = listing.shapes[rows], elements.right_handed(d)
    nodes, used = _from_one(listing.node_numbers, "node", elements.file), np.unique(corners[corners >= 0])
    yield "*NODE"
    for number, point in zip(nodes[used].tolist(), listing.points[used, :d].tolist(), strict=True):
        yield f"{number}, {_reals(point)}"
    for shape in np.unique(shapes):
        own, count = shapes == shape, SHAPES[shape].corners
        yield f"*ELEMENT, TYPE={family}{count}"
        yield from map(_element, np.column_stack([numbers[own], nodes[corners[own, :count]]]).tolist())
    taken: set[str] = set()
    for name, members in elements.regions.items():
        yield from _set("ELSET", _label(name, taken), numbers[members])
    is_facet = listing.dimensions() == d - 1
    facets = {name: listing.corners[members[is_facet[members]]] for name, members in listing.groups.items()}
    taken = set()
    for name, members in (facets | dict(listing.node_sets)).items():
        if len(members := np.intersect1d(members, used)):
            yield from _set("NSET", _label(name, taken), nodes[members])


def _element(row: Sequence[int]) -> str:
    """A line that ends in a comma goes on in the next. Two are enough for nine numbers of nine digits."""
    line = ", ".join(map(str, row))
    return line if len(line) <= _ELEMENT_WIDTH else f"{_element(row[:5])},\n{_element(row[5:])}"


def _set(kind: str, name: str, members: Ints) -> Iterator[str]:
    yield f"*{kind}, {kind}={name}"
    for start in range(0, len(members), _PER_LINE):
        yield ", ".join(map(str, members[start : start + _PER_LINE].tolist()))


def _label(name: str, taken: set[str]) -> str:
    """A name of letters, digits and _ that starts with a letter, and is none of ours."""
    label = re.sub("[^A-Za-z0-9_]", "_", name)[:_NAME_LENGTH]
    is_free = label[:1].isalpha() and not label.upper().startswith(_PREFIX)
    label = stem = label if is_free else f"SET_{label}"
    while label.upper() in taken and len(label) < _LONGEST_NAME:
        label += "_"
    count = len(taken)
    while label.upper() in taken:
        label, count = f"{stem[:_NAME_LENGTH]}_{count}", count + 1
    taken.add(label.upper())
    return label


def _reals(values: Sequence[float]) -> str:
    """Abaqus reads at most 20 characters of a number."""
    return ", ".join(f"{value:.12e}" for value in values)
