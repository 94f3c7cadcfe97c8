"""A Nastran deck as plain cards for meshio, which passes over or misreads much of the format."""

import io
import re
from collections import Counter
from collections.abc import Iterator

from schemas.errors import InputError
from schemas.readers.listing import EXPORT_AGAIN, warn_of_skipped

_FAULTS = {
    r"INCLUDE\b": "includes another file",
    r"=": "repeats a card",
    r"C(?:TRAX|TRIAX|QUADX)": "has an axisymmetric element",
    r"GRDSET(?: *,[^,\n]*, *| {10,17})0*[1-9]": "sets a local coordinate system",
}
# For each family of elements: the card of its corners alone, their number, and the dimension.
_ELEMENTS = {
    "CBAR": ("CBAR", 2, 1),
    "CTRIA[36R]|CPLST[NS][36]": ("CTRIA3", 3, 2),
    "CQUAD[489R]?|CSHEAR|CPLST[NS][48]": ("CQUAD4", 4, 2),
    "CTETRA": ("CTETRA", 4, 3),
    "CPYRAM?": ("CPYRA", 5, 3),
    "CPENTA": ("CPENTA", 6, 3),
    "CHEXA": ("CHEXA", 8, 3),
}
_CONNECTORS = "C(BEAM|BEND|ROD|ONROD|TUBE|BUSH|GAP|ELAS|DAMP|VISC|MASS|ONM|WELD|FAST)|R(BE|BAR|ROD)"
_PROPERTIES = ("PBAR", "PSHELL", "PCOMP", "PSHEAR", "PPLANE", "PLPLANE")


def plain_deck(text: str, file: str) -> io.StringIO:
    """The nodes and the elements' corners, each on one line in the free field format."""
    lines, properties = ["BEGIN BULK"], set()
    elements, skipped = Counter[tuple[str, int, str]](), Counter[str]()
    for name, *fields in _cards(_bulk(text)):
        if name == "GRID":
            place = (each.replace("D", "E") or "0" for each in fields[2:5])
            lines.append(",".join([name, *fields[:2], *place]))
        elif kind := next((kind for family, kind in _ELEMENTS.items() if re.fullmatch(family, name)), None):
            card, corners, dimension = kind
            if len(fields) < 2 + corners or not all(fields[2 : 2 + corners]):
                raise InputError(f"the {name} {fields[0]} lacks some of its {corners} corners", EXPORT_AGAIN)
            lines.append(",".join([card, *fields[: 2 + corners]]))
            elements[name, dimension, fields[1]] += 1
        elif re.match(_CONNECTORS, name):
            skipped[name] += 1
        elif name.startswith(_PROPERTIES):
            properties.add(fields[0])
    solid = max((dimension for _, dimension, _ in elements), default=0)
    # Meshers write bars and shells without a property only to name edges and faces.
    for (name, dimension, number), count in elements.items():
        skipped[name] += count if dimension < solid and number in properties else 0
    warn_of_skipped(file, skipped)
    return io.StringIO("\n".join([*lines, "ENDDATA", ""]))


def _bulk(text: str) -> str:
    """Meshers such as gmsh leave out BEGIN BULK."""
    text = re.sub(r"\$.*", "", text).upper().expandtabs(8)
    for card, fault in _FAULTS.items():
        if found := re.search(f"^{card}", text, re.MULTILINE):
            line = text.count("\n", 0, found.start()) + 1
            remedy = "Export one file that lists solid or plane elements, with nodes in the basic system"
            raise InputError(f"line {line} {fault}, which is not read", remedy)
    bulk, *rest = re.split("(?m)^ENDDATA", re.split(r"(?m)^ *BEGIN +BULK.*", text, maxsplit=1)[-1])
    if not rest:
        raise InputError("there is no ENDDATA line", f"{EXPORT_AGAIN}; this file may be truncated")
    return bulk


def _cards(bulk: str) -> Iterator[list[str]]:
    """Each card's name and fields. A line has 8 small fields, or 4 large ones if its head has a star."""
    card = [""]
    for line in filter(str.strip, bulk.split("\n")):
        head, *fields = line.split(",") if "," in line[:72] else [line[:8]]
        count = 4 if "*" in head else 8
        if not fields:
            fields = [line[at : at + 64 // count] for at in range(8, 72, 64 // count)]
        elif not re.search(r"(?m)^ *[-\d]|\.", "\n".join(fields[count:])):
            # What follows is the mark of a continuation, unless a long line goes on with numbers.
            fields = (fields + [""] * count)[:count]
        if head.strip() and not head.lstrip().startswith(("+", "*")):
            yield card
            card = [head.strip(" *")]
        card += map(str.strip, fields)
    yield card
