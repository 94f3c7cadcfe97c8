"""The triangles of an STL, OBJ or 3MF file."""

import io
import re
from pathlib import Path

import numpy as np
import trimesh

from schemas.arrays import Floats
from schemas.errors import InputError
from schemas.files import decode_text, read_bytes

_REMEDY = "Export the cell again, as a mesh of triangles"


def read_triangles(path: Path) -> Floats:
    """(T, 3, 3): the corners, with each body where the file places it."""
    kind, content = path.suffix.lower()[1:], read_bytes(path)
    if kind == "stl":
        content = _plain_stl(content)
    elif kind == "obj":
        content = _plain_text(content)
    try:
        scene = trimesh.load_scene(io.BytesIO(content), kind, process=False, skip_materials=True)
        triangles = np.array(scene.to_mesh().triangles, dtype=float)
    except MemoryError:
        raise
    except Exception as error:  # trimesh has no error of its own for a damaged file.
        raise InputError(f"cannot be read as {kind.upper()} ({error!r:.80})", _REMEDY) from error
    if not len(triangles):
        raise InputError("it holds no triangles", _REMEDY)
    if not np.isfinite(triangles).all():
        raise InputError("it holds a coordinate that is not finite", _REMEDY)
    return triangles


def _plain_stl(content: bytes) -> bytes:
    """A binary file may also begin with "solid", so it is known by its length. Some end with padding."""
    count = int.from_bytes(content[80:84], "little")
    if count and 0 <= len(content) - (84 + 50 * count) < 50:
        return content[: 84 + 50 * count]
    if b"facet" not in content.replace(b"\0", b"").lower():
        raise InputError("it is no STL file, or one that is cut short", _REMEDY)
    return _plain_text(content).lower()


def _plain_text(content: bytes) -> bytes:
    """Some programs write the decimal comma of their language. Neither format has another use for one."""
    text = re.sub(r"(?<=\d),(?=\d)", ".", decode_text(content))
    return re.sub(r"(?m)^ +", "", re.sub(r"[^\S\n]+", " ", text)).encode("ascii", errors="replace")
