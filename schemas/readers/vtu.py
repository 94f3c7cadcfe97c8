"""VTK's unstructured grids, .vtu. meshio's reader keeps only the last piece of a file that has several."""

from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from schemas.arrays import Ints
from schemas.errors import InputError, suggest
from schemas.readers.listing import EXPORT_AGAIN, Listing
from schemas.readers.table import normalise
from schemas.readers.vtk_xml import VtkFile
from schemas.shapes import (
    HEXAHEDRON,
    LINE,
    MOST_CORNERS,
    PYRAMID,
    QUAD,
    SHAPES,
    TETRA,
    TRIANGLE,
    VERTEX,
    WEDGE,
)

# VTK's cell types of each shape: linear, quadratic and Lagrange. The corners always come first.
_TYPES = {
    VERTEX: (1, 2),
    LINE: (3, 21, 35, 68),
    TRIANGLE: (5, 22, 34, 69),
    QUAD: (9, 8, 23, 28, 70),
    TETRA: (10, 24, 71),
    HEXAHEDRON: (12, 11, 25, 29, 72),
    WEDGE: (13, 26, 32, 73),
    PYRAMID: (14, 27),
}
# Pixels and voxels list their corners along the axes, not around the face.
_AXIS_ORDERED, _AROUND = (8, 11), [0, 1, 3, 2, 4, 5, 7, 6]
# What programs call the cell array of group numbers, as `normalise` spells it. The first found is used.
_TAG_ARRAYS = ("gmshphysical", "cellentityids", "region", "regionid", "material", "materialid", "materialids")
# An array with more values than this numbers the cells, and does not group them.
_MOST_GROUPS = 10_000


class VtuGrid:
    """The pieces of one file, joined."""

    def __init__(self, path: Path) -> None:
        self._file = VtkFile(path)
        self._pieces = self._file.root.findall("UnstructuredGrid/Piece")
        if not self._pieces:
            cause = f"this VTK file holds {self._file.root.get('type')}, with no piece of an UnstructuredGrid"
            raise InputError(cause, "In ParaView, apply Append Datasets and save as .vtu")

    def names(self, section: str) -> dict[str, str]:
        """The names and types of the arrays in "PointData" or "CellData"."""
        nodes = self._pieces[0].iterfind(f"{section}/DataArray")
        return {node.get("Name", ""): node.get("type", "") for node in nodes}

    def array(self, section: str, name: str) -> NDArray[Any]:
        count = "NumberOfPoints" if section == "PointData" else "NumberOfCells"
        return np.concatenate(
            [self._named(each, section, name, int(each.attrib[count])) for each in self._pieces]
        )

    def field(self, name: str | None) -> tuple[NDArray[Any], bool]:
        """The array `name`, or the only one, and whether it belongs to the points and not the cells."""
        sections = {each: section for section in ("CellData", "PointData") for each in self.names(section)}
        found = [each for each in sections if name is None or normalise(each) == normalise(name)]
        found = [name] if name is not None and name in sections else found
        if len(found) != 1:
            cause = f"there is no array '{name}'" if name else f"the file has {len(found)} arrays"
            raise InputError(cause, f"Name one as field. {suggest(name or '', sections)}")
        return self.array(sections[found[0]], found[0]), sections[found[0]] == "PointData"

    def listing(self) -> Listing:
        points, shapes, corners, start = [], [], [], 0
        for piece in self._pieces:
            own = self._named(piece, "Points", None, int(piece.attrib["NumberOfPoints"])).astype(float)
            own_shapes, own_corners = self._cells(piece, len(own))
            shapes.append(own_shapes)
            corners.append(np.where(own_corners < 0, -1, own_corners + start))
            start += len(own)
            points.append(np.pad(own, ((0, 0), (0, 3 - own.shape[1]))))
        joined, elements = np.concatenate(points), np.concatenate(corners)
        if len(self._pieces) > 1:
            # Each piece has its own copy of the points on its border.
            _, first, inverse = np.unique(joined, axis=0, return_index=True, return_inverse=True)
            elements = np.where(elements < 0, -1, first[inverse.ravel()][elements])
        tags = self._tags()
        return Listing(
            points=joined,
            node_numbers=np.arange(len(joined)),
            shapes=np.concatenate(shapes),
            corners=elements,
            numbers=np.arange(len(elements)),
            entities=np.zeros(len(elements), dtype=np.int64) if tags is None else tags,
            groups={} if tags is None else {str(tag): np.flatnonzero(tags == tag) for tag in np.unique(tags)},
        )

    def _named(self, piece: Element, section: str, name: str | None, rows: int) -> NDArray[Any]:
        for node in piece.iterfind(f"{section}/DataArray"):
            if name in (None, node.get("Name", "")):
                return self._file.array(node, rows)
        raise InputError(f"a piece lacks the array '{name or section}'", EXPORT_AGAIN)

    def _cells(self, piece: Element, points: int) -> tuple[Ints, Ints]:
        count = int(piece.attrib["NumberOfCells"])
        types, ends = (self._named(piece, "Cells", name, count).ravel() for name in ("types", "offsets"))
        bounds = np.concatenate([[0], ends])
        nodes = self._named(piece, "Cells", "connectivity", int(bounds[-1])).ravel()
        if (outside := (nodes < 0) | (nodes >= points)).any():
            raise InputError(f"node {nodes[outside][0]} is used but not defined", EXPORT_AGAIN)
        shapes, corners = np.empty(count, dtype=np.int64), np.full((count, MOST_CORNERS), -1)
        for kind in np.unique(types):
            shape = next((shape for shape, kinds in _TYPES.items() if kind in kinds), None)
            if shape is None:
                raise InputError(f"VTK's cell type {kind} is not read", "In ParaView, apply Tetrahedralize")
            rows, width = np.flatnonzero(types == kind), SHAPES[shape].corners
            if (short := np.diff(bounds)[rows] < width).any():
                raise InputError(f"cell {rows[short][0]} has too few nodes for its type", EXPORT_AGAIN)
            order = _AROUND[:width] if kind in _AXIS_ORDERED else range(width)
            shapes[rows], corners[rows, :width] = shape, nodes[bounds[rows, None] + np.array(order)]
        return shapes, corners

    def _tags(self) -> Ints | None:
        types = self.names("CellData")
        known = [name for wanted in _TAG_ARRAYS for name in types if normalise(name) == wanted]
        whole = [name for name, kind in types.items() if "Int" in kind and not name.startswith("vtk")]
        if not known and len(whole) != 1:
            return None
        tags = self.array("CellData", (known or whole)[0])
        is_usable = tags.shape[1] == 1 and (tags == np.round(tags)).all()
        if not is_usable or len(np.unique(tags)) > _MOST_GROUPS:
            return None
        return tags.ravel().astype(np.int64)


def read_vtu(path: Path) -> Listing:
    return VtuGrid(path).listing()
