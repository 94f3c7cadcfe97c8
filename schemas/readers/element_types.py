"""What each mesh format calls the shapes of elements."""

import re

from schemas.errors import InputError
from schemas.meshes.shapes import HEXAHEDRON, LINE, PYRAMID, QUAD, TETRA, TRIANGLE, VERTEX, WEDGE

# Families of element types, which end in their number of nodes, and the shapes that those numbers mean.
_ABAQUS = {
    "(?:C|DC|DCC|AC|Q|EMC)3D": {4: TETRA, 10: TETRA, 5: PYRAMID, 6: WEDGE, 15: WEDGE}
    | dict.fromkeys((8, 20, 27), HEXAHEDRON),
    "(?:DC|DCC|AC|EMC)2D|CPS|CPEG?|D?S|(?:M|R|SFM)3D": {3: TRIANGLE, 6: TRIANGLE, 4: QUAD, 8: QUAD, 9: QUAD},
    "T[23]D|DCC?1D|R2D": {2: LINE, 3: LINE},
    "STRI(?=3)": {3: TRIANGLE},
}
# Types whose digits do not count their nodes. Of points, springs and connectors, no node is read.
_ABAQUS_OTHERS = {
    "STRI65": (TRIANGLE, 6),
    "(?:B|PIPE)[23][13]": (LINE, 2),
    "(?:B|PIPE)[23]2": (LINE, 3),
    "MASS|ROTARYI|HEATCAP|DCOUP|SPRING|DASHPOT|CONN[23]D|D?GAP|JOINT|ITS|RB[23]D|FRAME|ELBOW|D$": (VERTEX, 0),
}
# For each shape, gmsh's element types and their numbers of nodes. The corners always come first.
_GMSH_NODES = {
    VERTEX: {15: 1},
    LINE: {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    TRIANGLE: {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    QUAD: {3: 4, 10: 9, 16: 8, 36: 16, 37: 25},
    TETRA: {4: 4, 11: 10, 29: 20, 30: 35, 31: 56},
    HEXAHEDRON: {5: 8, 12: 27, 17: 20, 92: 64, 93: 125},
    WEDGE: {6: 6, 13: 18, 18: 15},
    PYRAMID: {7: 5, 14: 14, 19: 13},
}
_GMSH = {kind: (shape, nodes) for shape, kinds in _GMSH_NODES.items() for kind, nodes in kinds.items()}
# VTK's cell types of each shape: linear, quadratic and Lagrange. The corners always come first.
_VTK = {
    VERTEX: (1, 2),
    LINE: (3, 21, 35, 68),
    TRIANGLE: (5, 22, 34, 69),
    QUAD: (9, 8, 23, 28, 70),
    TETRA: (10, 24, 71),
    HEXAHEDRON: (12, 11, 25, 29, 72),
    WEDGE: (13, 26, 32, 73),
    PYRAMID: (14, 27),
}
# meshio's cell types begin with these words. The corners always come first.
_MESHIO = {
    "vertex": VERTEX,
    "line|curve": LINE,
    "triangle": TRIANGLE,
    "quad": QUAD,
    "tetra": TETRA,
    "hexahedron": HEXAHEDRON,
    "wedge": WEDGE,
    "pyramid": PYRAMID,
}


def abaqus_type(kind: str, place: str) -> tuple[int, int]:
    """The shape and the number of nodes."""
    for family, shapes in _ABAQUS.items():
        if (found := re.match(rf"(?:{family})(\d+)", kind)) and (nodes := int(found[1])) in shapes:
            return shapes[nodes], nodes
    for family, shape_and_nodes in _ABAQUS_OTHERS.items():
        if re.match(family, kind):
            return shape_and_nodes
    remedy = "Use solid or plane elements such as DC3D4 or DC2D3; axisymmetric ones are another equation"
    raise InputError(f"{place}: the element type '{kind}' is not read", remedy)


def may_mark_boundary(kind: str) -> bool:
    """Whether meshers write this Abaqus type only to name edges and faces, unlike a beam or a spring."""
    return not re.match(r"(?:B|PIPE)\d|DCC?1D", kind) and abaqus_type(kind, "")[0] != VERTEX


def gmsh_type(kind: int) -> tuple[int, int]:
    """The shape and the number of nodes."""
    if kind not in _GMSH:
        raise InputError(f"gmsh's element type {kind} is not read", "Mesh with elements of order 1 or 2")
    return _GMSH[kind]


def vtk_shape(kind: int) -> int:
    for shape, kinds in _VTK.items():
        if kind in kinds:
            return shape
    raise InputError(f"VTK's cell type {kind} is not read", "In ParaView, apply Tetrahedralize")


def meshio_shape(kind: str, nodes: int) -> int:
    if kind == "polygon" and nodes in (3, 4):
        return TRIANGLE if nodes == 3 else QUAD
    for words, shape in _MESHIO.items():
        if re.match(f"(?:vtk_lagrange_)?(?:{words})", kind.lower()):
            return shape
    raise InputError(f"cells of the type '{kind}' are not read", "Mesh with tetrahedra or hexahedra")
