"""A closed surface as a binary STL or a 3MF file, written in pieces so that it needs no second copy."""

import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from schemas.arrays import Floats

#: The size of each format, for a triangle. A 3MF file is compressed, so its size varies a little.
BYTES = {".stl": 50, ".3mf": 15}
#: The units that a 3MF file can state, with their symbols and their lengths in metres.
UNITS = {
    "micron": (("um", "µm", "μm"), 1e-6),
    "millimeter": (("mm",), 1e-3),
    "centimeter": (("cm",), 1e-2),
    "inch": (("inch",), 0.0254),
    "meter": (("m", "SI"), 1.0),
}
CHUNK = 2**16

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_XML = '<?xml version="1.0" encoding="UTF-8"?>\n'
_PACKAGE = "http://schemas.openxmlformats.org/package/2006"
_MODEL = "3D/3dmodel.model"
_CONTENT_TYPES = (
    f'{_XML}<Types xmlns="{_PACKAGE}/content-types">'
    '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
    '<Default Extension="model" ContentType="application/vnd.ms-package.3dmanufacturing-3dmodel+xml"/>'
    "</Types>"
)
_RELATIONSHIPS = (
    f'{_XML}<Relationships xmlns="{_PACKAGE}/relationships"><Relationship Target="/{_MODEL}" Id="model" '
    'Type="http://schemas.microsoft.com/3dmanufacturing/2013/01/3dmodel"/></Relationships>'
)


def write_stl(path: Path, vertices: Floats, faces: NDArray[np.int32]) -> None:
    with path.open("wb") as file:
        file.write(b"effmat".ljust(80) + len(faces).to_bytes(4, "little"))
        for start in range(0, len(faces), CHUNK):
            corners = vertices[faces[start : start + CHUNK]]
            normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
            facets = np.zeros(len(corners), _FACET)
            facets["normal"] = normals / np.linalg.norm(normals, axis=1, keepdims=True)
            facets["corners"] = corners
            file.write(facets.data)


def write_3mf(path: Path, vertices: Floats, faces: NDArray[np.int32], unit: str) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as package:
        package.writestr("[Content_Types].xml", _CONTENT_TYPES)
        package.writestr("_rels/.rels", _RELATIONSHIPS)
        # Some slicers read no ZIP64, so only a model that may pass 2 GB gets it.
        with package.open(_MODEL, "w", force_zip64=100 * len(faces) > zipfile.ZIP64_LIMIT) as model:
            for text in _model(vertices, faces, unit):
                model.write(text.encode())


def _model(vertices: Floats, faces: NDArray[np.int32], unit: str) -> Iterator[str]:
    yield f'{_XML}<model unit="{unit}" xmlns="http://schemas.microsoft.com/3dmanufacturing/core/2015/02">'
    yield '<resources><object id="1" type="model"><mesh><vertices>\n'
    yield from _rows('<vertex x="%.8g" y="%.8g" z="%.8g"/>\n', vertices)
    yield "</vertices><triangles>\n"
    yield from _rows('<triangle v1="%d" v2="%d" v3="%d"/>\n', faces)
    yield '</triangles></mesh></object></resources><build><item objectid="1"/></build></model>\n'


def _rows(pattern: str, rows: Floats | NDArray[np.int32]) -> Iterator[str]:
    for start in range(0, len(rows), CHUNK):
        own = rows[start : start + CHUNK]
        yield (pattern * len(own)) % tuple(own.ravel().tolist())
