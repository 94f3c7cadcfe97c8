"""The mesh formats that meshio reads for us, such as legacy VTK, Medit, XDMF, MED and Nastran."""

import io
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import meshio
import numpy as np

from schemas.arrays import Ints
from schemas.errors import InputError, warn
from schemas.files import decode_text, read_bytes
from schemas.meshes.shapes import MOST_CORNERS, SHAPES, padded
from schemas.readers.element_types import meshio_shape
from schemas.readers.listing import EXPORT_AGAIN, Listing, dimensions_of
from schemas.readers.tags import find_tags, tag_groups

_CONVERT = "Check that the file is whole, or convert it to gmsh's .msh, Abaqus's .inp or .vtu"
# The cell arrays in which meshio puts each format's own group numbers, as `normalise` spells them.
_FORMAT_TAGS = ("celltags", "avsucdmaterial", "tetgenref")
# Nastran's cards that meshio would pass over or misread in silence.
_NASTRAN_FAULTS = {
    r"INCLUDE\b": "includes another file",
    r"C(?:TETRA|PYRAM?|PENTA|HEXA|TRIA[36R]|QUAD[489R]) *\*": "has an element in the large field format",
    r"C(?:TRAX|TRIAX|QUADX)": "has an axisymmetric element",
    r"GRDSET(?: *,[^,\n]*, *| {10,17})0*[1-9]": "sets a local coordinate system",
}
# meshio numbers SU2's markers, and only prints their names.
_SU2_MARKER = re.compile(
    r"meshio does not support tags of string type. Surface tag (.+) will be replaced by (\d+)"
)
# These formats' parsers wait for ever at the end of a truncated file. True if they read text.
_WAITING = {"mdpa": False, "ply": False, "off": True, "tecplot": True}
_MOST_READS_AT_END = 100


class _FiniteFile(io.FileIO):
    """A file that raises when it is asked again and again for more than it has."""

    reads_at_end = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self.reads_at_end = 0 if count else self.reads_at_end + 1
        if self.reads_at_end > _MOST_READS_AT_END:
            raise EOFError("the file ends too early")
        return count


def read_other(path: Path) -> Listing:
    mesh, remarks = _read(path)
    for remark in remarks:
        if marker := _SU2_MARKER.fullmatch(remark):
            mesh.field_data[marker[1]] = [int(marker[2]), mesh.points.shape[1] - 1]
        elif "cannot handle" in remark:
            raise InputError(f"some cells would be lost ({remark.rstrip('.')})", _CONVERT)
        else:
            warn(f"{path.name}: {remark}")
    if np.any(mesh.point_data.get("nastran:ref", 0)):
        raise InputError("some nodes are in a local coordinate system", "Export them in the basic system")
    if mesh.points.ndim != 2 or not mesh.cells:
        raise InputError("no nodes or no elements were found in the file", _CONVERT)
    shapes, corners = (np.concatenate(each) for each in zip(*_blocks(mesh), strict=True))
    arrays = {name: np.concatenate(blocks) for name, blocks in mesh.cell_data.items() if len(blocks)}
    # FLAC3D's array numbers the cells.
    is_integer = {name: each.dtype.kind in "iu" for name, each in arrays.items() if name != "cell_ids"}
    tags = find_tags(is_integer, arrays.__getitem__, _FORMAT_TAGS)
    if tags is not None and len(tags) != len(shapes):
        raise InputError("only some of the elements have a group or property number", "Give each of them one")
    node_sets = {name: np.ravel(nodes).astype(np.int64) for name, nodes in mesh.point_sets.items()}
    node_sets |= _families(mesh.point_data.get("point_tags"), getattr(mesh, "point_tags", {}))
    return Listing(
        points=np.pad(mesh.points.astype(float), ((0, 0), (0, 3 - mesh.points.shape[1]))),
        node_numbers=getattr(mesh, "points_id", np.arange(len(mesh.points))),
        shapes=shapes,
        corners=corners,
        numbers=np.concatenate(getattr(mesh, "cells_id", [np.arange(len(shapes))])),
        entities=np.zeros_like(shapes) if tags is None else np.unique(tags, return_inverse=True)[1],
        groups=_groups(mesh, tags, dimensions_of(shapes)),
        node_sets=node_sets,
    )


def _read(path: Path) -> tuple[Any, list[str]]:
    """The mesh, and the warnings that meshio printed."""
    endings = ("".join(path.suffixes[-2:]).lower(), path.suffix.lower())
    kind = next((kinds[0] for each in endings if (kinds := meshio.extension_to_filetypes.get(each))), "svg")
    # meshio only writes drawings.
    if kind == "svg":
        remedy = (
            "Give a .msh, .inp, .vtu, .vtk, .mesh, .xdmf, .med or .bdf file, or another that meshio reads"
        )
        raise InputError(f"'{path.suffix}' is not the extension of a mesh", remedy)
    with ExitStack() as stack:
        source = _source(path, kind, stack)
        reason = stack.enter_context(redirect_stdout(io.StringIO()))
        printed = stack.enter_context(redirect_stderr(io.StringIO()))
        try:
            mesh = meshio.read(source, kind)
        except ImportError as error:
            cause = f"the {kind} format needs the package {error.name}"
            raise InputError(cause, f"Run pip install {error.name}") from None
        except MemoryError:
            raise InputError("the file declares more data than fits in memory", _CONVERT) from None
        # Its parsers fail in every way on a damaged file, and it prints a ReadError and exits.
        except (Exception, SystemExit) as error:
            detail = " ".join((reason.getvalue() if isinstance(error, SystemExit) else str(error)).split())
            cause = f"meshio cannot read it in the {kind} format"
            raise InputError(f"{cause} ({detail:.160})" if detail else cause, _CONVERT) from None
    plain = " ".join(re.sub(r"\x1b\[[\d;]*m", "", printed.getvalue()).split())
    return mesh, [remark.strip() for remark in plain.split("Warning:")[1:]]


def _source(path: Path, kind: str, stack: ExitStack) -> Any:
    """What to hand to meshio, once the file is known to be readable and within the limit."""
    content = read_bytes(path)
    if kind == "nastran":
        return _nastran(decode_text(content))
    if kind in _WAITING:
        file = stack.enter_context(io.BufferedReader(_FiniteFile(path)))
        return io.TextIOWrapper(file, "utf-8-sig", errors="replace") if _WAITING[kind] else file
    if kind == "vtk" and re.match(rb".*\n.*\nBINARY", content):
        # meshio insists on a line end after the last array, and gmsh writes none.
        copy = Path(stack.enter_context(TemporaryDirectory())) / path.name
        copy.write_bytes(content + b"\n")
        return copy
    if kind == "tetgen":
        # Its parser would wait too, and opens both files itself.
        for each in (path.with_suffix(".node"), path.with_suffix(".ele")):
            if not re.search(rb"(?m)^[ \t]*\d", read_bytes(each)):
                raise InputError("the file holds no numbers", EXPORT_AGAIN, file=each)
    return path


def _nastran(text: str) -> io.StringIO:
    """The deck as meshio needs it. Meshers such as gmsh leave out BEGIN BULK."""
    text = re.sub(r"\$.*", "", text).upper().expandtabs(8)
    for card, fault in _NASTRAN_FAULTS.items():
        if found := re.search(f"^{card}", text, re.MULTILINE):
            line = text.count("\n", 0, found.start()) + 1
            remedy = "Export one file of solid or plane elements, in small fields and the basic system"
            raise InputError(f"line {line} {fault}, which is not read", remedy)
    bulk = re.split(r"(?m)^ *BEGIN +BULK.*", text, maxsplit=1)[-1]
    if not re.search("(?m)^ENDDATA", bulk):
        raise InputError("there is no ENDDATA line", f"{EXPORT_AGAIN}; this file may be truncated")
    # A card goes on in a line with a blank first field, but meshio sees that only in lines of full width.
    lines = re.sub("(?m)^,", "+,", bulk).split("\n")
    filled = (line if "," in line else line[:80].ljust(80) for line in lines if line.strip())
    return io.StringIO("\n".join(["BEGIN BULK", *filled, ""]))


def _blocks(mesh: Any) -> Iterator[tuple[Ints, Ints]]:
    """The shapes and the padded corners."""
    for block in mesh.cells:
        if not len(block):
            yield np.empty(0, dtype=np.int64), np.empty((0, MOST_CORNERS), dtype=np.int64)
            continue
        shape = meshio_shape(block.type, len(block.data[0]))
        corners = block.data[:, : SHAPES[shape].corners].astype(np.int64)
        if ((corners < 0) | (corners >= len(mesh.points))).any():
            raise InputError(f"a {block.type} element uses a node that is not defined", EXPORT_AGAIN)
        yield np.full(len(block), shape), padded(corners)


def _groups(mesh: Any, tags: Ints | None, dimensions: Ints) -> dict[str, Ints]:
    groups = _families(tags, getattr(mesh, "cell_tags", {})) or tag_groups(tags)
    for name, value in mesh.field_data.items():
        if tags is not None and np.shape(value) == (2,) and np.asarray(value).dtype.kind in "iu":
            groups[name] = np.flatnonzero((tags == value[0]) & (dimensions == value[1]))
    # Only FLAC3D has these, as "zone:name:slot". They count through all the blocks.
    for title, blocks in mesh.cell_sets.items():
        if found := re.fullmatch(r"(?:zone|face):(.+):[^:]*", title, re.IGNORECASE):
            groups[found[1]] = np.unique(np.concatenate([groups.get(found[1], dimensions[:0]), *blocks]))
    return groups


def _families(tags: Ints | None, names: dict[int, list[str]]) -> dict[str, Ints]:
    """MED gives each element or node a family, and each family the names of its groups."""
    families = defaultdict(list)
    for family, own in names.items():
        for name in own:
            families[name].append(family)
    return (
        {} if tags is None else {name: np.flatnonzero(np.isin(tags, own)) for name, own in families.items()}
    )
