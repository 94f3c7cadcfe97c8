"""The mesh formats that meshio reads for us, such as legacy VTK, Medit, XDMF, MED and Nastran."""

import io
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from dataclasses import replace
from functools import reduce
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from xml.etree import ElementTree

import meshio
import numpy as np
from meshio.xdmf.main import XdmfReader

from schemas.arrays import Ints
from schemas.errors import InputError, warn
from schemas.files import decode_text, read_bytes
from schemas.meshes.shapes import MOST_CORNERS, SHAPES, padded
from schemas.readers.element_types import meshio_shape
from schemas.readers.listing import EXPORT_AGAIN, Listing, dimensions_of
from schemas.readers.nastran import plain_deck
from schemas.readers.tags import find_tags, tag_groups

_CONVERT = "Check that the file is whole, or convert it to gmsh's .msh, Abaqus's .inp or .vtu"
# The cell arrays in which meshio puts each format's own group numbers, as `normalise` spells them.
_FORMAT_TAGS = ("celltags", "avsucdmaterial", "tetgenref")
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
    meshes, remarks = _read(path)
    return reduce(_joined, [_listing(mesh, remarks, path) for mesh in meshes])


def _listing(mesh: Any, remarks: list[str], path: Path) -> Listing:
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


def _read(path: Path) -> tuple[list[Any], list[str]]:
    """The file's grids, and the warnings that meshio printed."""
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
            meshes = _xdmf_grids(path) if kind == "xdmf" else [meshio.read(source, kind)]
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
    return meshes, [remark.strip() for remark in plain.split("Warning:")[1:]]


def _source(path: Path, kind: str, stack: ExitStack) -> Any:
    """What to hand to meshio, once the file is known to be readable and within the limit."""
    content = read_bytes(path)
    if kind == "nastran":
        return plain_deck(decode_text(content), path.name)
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


def _xdmf_grids(path: Path) -> list[Any]:
    """The mesh, and then each grid that tags some of its cells or faces, as FEniCS writes them."""
    root = ElementTree.parse(path).getroot()
    grids = [each for each in root.iterfind("Domain/Grid") if each.get("CollectionType") != "Temporal"]
    if len(root.findall("Domain/Grid")) < 2 or not grids or (points := grids[0].find("Geometry")) is None:
        return [meshio.read(path, "xdmf")]
    meshes = []
    for grid in grids:
        cells = grid.find("Topology")
        if cells is None or grid.findtext("Geometry/DataItem") not in (None, points[0].text):
            raise ValueError(f"the grid '{grid.get('Name', '')}' has points of its own")
        # FEniCS writes PolyLine, and meshio knows only Polyline.
        cells.attrib = {"Type": cells.get("TopologyType", cells.get("Type", "")).capitalize()}
        # meshio reads only a document of one grid, without references.
        alone = ElementTree.fromstring("<Xdmf><Domain><Grid/></Domain></Xdmf>")
        alone[0][0].extend([points, cells, *grid.iterfind("Attribute")])
        meshes.append(XdmfReader(path).read_xdmf3(alone))
    return meshes


def _joined(first: Listing, second: Listing) -> Listing:
    """Two listings on the same points. An element that both have is in the groups of both."""
    groups = dict(first.groups)
    for name, members in second.groups.items():
        earlier = groups.get(name, members[:0])
        if np.isin(first.dimensions()[earlier], second.dimensions()[members]).any():
            raise InputError(f"two grids use the tag {name}", "Save one set of tags for each dimension")
        groups[name] = np.concatenate([earlier, members + len(first.shapes)])
    columns = ("shapes", "corners", "numbers", "entities")
    joined: Any = {name: np.concatenate([getattr(first, name), getattr(second, name)]) for name in columns}
    return replace(first, groups=groups, **joined)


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
