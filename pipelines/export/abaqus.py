"""A_H as Abaqus materials: one for each bin of nearly equal properties, with its elements and its section."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

import numpy as np

from pipelines.export.accuracy import Target
from pipelines.export.binning import bin_rows
from pipelines.export.sites import Elements, SiteValues
from schemas.arrays import Floats, Ints
from schemas.errors import InputError, format_point, warn
from schemas.files import replacing
from schemas.meshes.shapes import SHAPES
from schemas.readers.mesh import read_mesh
from schemas.tensors import eigenvalues, frobenius, ratio, symmetric_part

# The order of *CONDUCTIVITY, TYPE=ANISO: k11, k12, k22, k13, k23, k33.
_ROWS, _COLUMNS = (0, 0, 1, 0, 1, 2), (0, 1, 1, 2, 2, 2)
# A relative skew part below the first is a solver's rounding, and below the second a table's.
_SILENT_SKEW, _MOST_SKEW = 1e-7, 1e-3
# What Abaqus takes: entries on a line of a set, characters on a line of an element, and any number.
_PER_LINE, _ELEMENT_WIDTH, _LARGEST_NUMBER = 16, 80, 999_999_999
# A name may have 80 characters. It is cut to fewer, which leaves room for what sets it apart.
_LONGEST_NAME, _NAME_LENGTH = 80, 70
_PREFIX = "EFFMAT_"
# What has no mass gets this part of the largest density, so that it can still store heat.
_LEAST_DENSITY = 1e-9
_HEADING = """\
** The effective conductivity at each element's centre, from effmat.
** Entries are in Abaqus's order k11, k12, k22, k13, k23, k33. CalculiX expects another.
"""


def write_materials(
    path: Path, sites: SiteValues, target: Target, scale: float
) -> tuple[list[Path], int, float]:
    """For an Abaqus mesh, cards to include in it. For any other, the mesh comes first.

    It gives the files, the number of materials, and the largest error of binning them.
    """
    assert sites.elements is not None
    listing, source = sites.elements.listing, sites.elements.file
    if listing.nesting == "assembly":
        cause = "the model has several instances, or a turned one, so numbers and axes are not global"
        raise InputError(cause, "Write the input file without parts and assemblies", file=source)
    if unknown := [block.name for block in sites.tensors if block.name not in _CARDS]:
        cause = f"effmat has no Abaqus card for the store's {unknown[0]}"
        raise InputError(cause, "Export to .csv or .vtu, which keep every property", file=path)
    physics, d = sites.store.physics, sites.points.shape[1]
    rows = target.properties(sites.points, sites.found)
    materials, owners, error = bin_rows(target, rows, target.tolerances[sites.found])
    binned = materials[owners]
    blocks = physics.split(binned[:, : physics.size].reshape(-1, *physics.shape))
    cards = dict(_CARDS[block.name](tensors, sites.points) for block, tensors in blocks.items())
    cards |= _thermal_cards(dict(zip(target.thermal, binned[:, physics.size :].T, strict=True)), sites)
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
    mesh = [] if is_abaqus else _mesh(sites.elements, numbers, d)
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
                file.write(_HEADING)
                file.writelines(f"{line}\n" for line in lines)
    return list(files), len(materials), error


def _from_one(numbers: Ints, what: str, source: Path | None) -> Ints:
    """Abaqus counts from 1, where VTU files and the store count from 0."""
    raised: Ints = numbers + (numbers.min() == 0)
    if (is_invalid := (raised < 1) | (raised > _LARGEST_NUMBER)).any():
        cause = f"there is {what} {numbers[is_invalid][0]}, but Abaqus numbers from 1 to {_LARGEST_NUMBER:,}"
        raise InputError(cause, "Renumber the mesh", file=source)
    return raised


def _conductivity_card(tensors: Floats, points: Floats) -> tuple[str, Floats]:
    """Plane elements ignore k33, which is set so that the matrix stays positive."""
    symmetric = symmetric_part(tensors)
    skew = ratio(frobenius(tensors - symmetric), frobenius(tensors))
    fact = (
        f"A_H is not symmetric: at {format_point(points[skew.argmax()])} its skew part is "
        f"{skew.max():.2g} of it, and Abaqus takes only symmetric conductivities"
    )
    if skew.max() > _MOST_SKEW:
        raise InputError(fact, "Export to .csv or .vtu, which keep every entry")
    if skew.max() > _SILENT_SKEW:
        warn(f"{fact}. The symmetric part was written.")
    if (is_singular := eigenvalues(symmetric)[:, 0] <= 0).any():
        warn(
            f"A_H does not conduct in every direction in {is_singular.sum():,} elements, such as that at "
            f"{format_point(points[is_singular.argmax()])}. Abaqus may refuse those."
        )
    if points.shape[1] == 2:
        symmetric = np.pad(symmetric, ((0, 0), (0, 1), (0, 1)))
        symmetric[:, 2, 2] = np.trace(symmetric, axis1=1, axis2=2) / 2
    return "*CONDUCTIVITY, TYPE=ANISO", symmetric[:, _ROWS, _COLUMNS]


# By the name of a block: its keyword line, and its entries (n, c) in Abaqus's order.
_CARDS = {"conductivity": _conductivity_card}


def _thermal_cards(averages: Mapping[str, Floats], sites: SiteValues) -> dict[str, Floats]:
    """The product of the two cards is the capacity, which is per volume."""
    density, cards = averages.get("density"), {}
    if "capacity" in averages:
        if density is None or density.max() <= 0:
            warn(
                "The store has a capacity but no average rho, so the density is 1 "
                "and the specific heat is per volume."
            )
            density = np.ones(len(sites.points))
        density = density.clip(min=_LEAST_DENSITY * density.max())
        cards["*SPECIFIC HEAT"] = averages["capacity"] / density
    elif "specific_heat" in averages:
        if any(zone.cell for zone in sites.store.provenance.report.zones):
            warn(
                "specific_heat is a mean by volume, which is wrong where the phases differ in density. "
                "Add the average capacity, as density times specific heat."
            )
        cards["*SPECIFIC HEAT"] = averages["specific_heat"]
    if density is not None:
        cards = {"*DENSITY": density} | cards
    return {keyword: entries[:, None] for keyword, entries in cards.items()}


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
        yield from (f"{keyword}\n{_reals(row.tolist())}" for keyword, row in zip(cards, rows, strict=True))


def _mesh(elements: Elements, numbers: Ints, d: int) -> Iterator[str]:
    listing, rows = elements.listing, elements.rows
    shapes, corners = listing.shapes[rows], elements.right_handed(d)
    nodes, used = _from_one(listing.node_numbers, "node", elements.file), np.unique(corners[corners >= 0])
    yield "*NODE"
    for number, point in zip(nodes[used].tolist(), listing.points[used, :d].tolist(), strict=True):
        yield f"{number}, {_reals(point)}"
    for shape in np.unique(shapes):
        own, count = shapes == shape, SHAPES[shape].corners
        yield f"*ELEMENT, TYPE=DC{d}D{count}"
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
