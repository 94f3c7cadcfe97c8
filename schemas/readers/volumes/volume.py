"""What the reader of each format returns, and the steps that several of them share."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache
from math import prod
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from schemas.arrays import Floats
from schemas.errors import InputError, suggest, warn
from schemas.resources import free_memory, require_memory

Values = NDArray[Any]

# Lengths that differ by less than this factor are one length, which a file has rounded.
SAME_SIDE_RATIO = 1.01
# In radians: what directions lose when a file holds them with four digits.
_ROUNDED_ANGLE = 1e-3
_METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3, "nm": 1e-9, "pm": 1e-12, "å": 1e-10, "in": 0.0254, "inch": 0.0254}
_METRES |= dict.fromkeys(("µm", "μm", "um", "micron", "microns", r"\u00b5m"), 1e-6)


@dataclass(frozen=True)
class Frame:
    """What a file says about its grid. Its axes are counted from the one whose index runs fastest.

    `spacing` has the sides of a voxel, as far as they are stated. They are `reliable` unless the format's
    writers often leave arbitrary ones. Row i of `directions` is the unit vector along axis i, and `origin` is
    the centre of the first voxel. `downward` says that the third coordinate is a depth.
    """

    spacing: tuple[float, ...] = ()
    directions: Floats | None = None
    origin: Floats | None = None
    reliable: bool = False
    downward: bool = False

    @classmethod
    def of_steps(cls, steps: ArrayLike, origin: ArrayLike | None = None) -> Self:
        """Row i of `steps` leads from a voxel to the next along axis i."""
        vectors = np.asarray(steps, dtype=float)
        sides = np.linalg.norm(vectors, axis=1)
        if not (np.isfinite(sides) & (sides > 0)).all():
            raise InputError(f"its voxels have the sides {sides.tolist()}", "Save it with a positive spacing")
        first = None if origin is None else np.asarray(origin, dtype=float)
        return cls(tuple(sides.tolist()), vectors / sides[:, None], first, reliable=True)

    def named(self, letters: str) -> Self:
        """For an array whose axes are labelled, in array order, with `letters` such as "zyx"."""
        order = letters.lower()[::-1]
        if sorted(order) not in (["x", "y"], ["x", "y", "z"]):
            return self
        return replace(self, directions=np.eye(len(order))[["xyz".index(each) for each in order]])

    def nearest_axes(self, d: int) -> tuple[list[int], list[bool]]:
        """For each of x1 … xd: the file's axis that runs along it, and whether it runs backwards."""
        cosines = np.eye(d) if self.directions is None else self.directions[:d, :d]
        axes = np.abs(cosines).argmax(axis=0).tolist()
        axes = axes if len(set(axes)) == d else list(range(d))
        return axes, [bool(cosines[axis, along] < 0) for along, axis in enumerate(axes)]

    def sides(self, d: int) -> tuple[float, ...]:
        """Along x1 … xd, as far as they are stated."""
        axes = self.nearest_axes(d)[0]
        return tuple(self.spacing[axis] for axis in axes if axis < len(self.spacing))

    def orient(self, values: Values, d: int) -> Values:
        """A view of `values`, whose first d axes are the file's, in which they are xd … x1."""
        axes, backwards = self.nearest_axes(d)
        turned = values.transpose(*(d - 1 - axis for axis in axes[::-1]), *range(d, values.ndim))
        return np.flip(turned, tuple(d - 1 - along for along in range(d) if backwards[along]))

    def check_axes(self, d: int, name: str) -> bool:
        """Whether the grid lies along the coordinates. One that is turned gets a warning."""
        if self.directions is None:
            return True
        rows = self.directions[:d]
        if np.abs(rows @ rows.T - np.eye(d)).max() > _ROUNDED_ANGLE:
            raise InputError(
                f"the axes of '{name}' are not perpendicular", "Resample it on a box-shaped grid"
            )
        angle = np.arccos(np.abs(rows[self.nearest_axes(d)[0]].diagonal()).min().clip(max=1))
        if angle > _ROUNDED_ANGLE:
            warn(
                f"The grid of '{name}' is turned by {np.degrees(angle):.3g}° against its coordinates. The "
                "domain's coordinates are taken along the nearest axes of the grid."
            )
        return angle <= _ROUNDED_ANGLE


@dataclass(frozen=True)
class Volume:
    """A file that is open, of which little more than the header has been read.

    `shape` is in array order, of 2 or 3 axes. `read(k)` is slice k, and a plane has only slice 0. A slice has
    a last axis for the `components`, if there are several. Reading holds `memory` bytes besides the slice.
    """

    shape: tuple[int, ...]
    read: Callable[[int], Values]
    itemsize: int
    frame: Frame = Frame()
    components: int = 1
    memory: int = 0
    #: What follows each other along the first of 3 axes.
    layers: str = "slices"

    @classmethod
    def of_array(
        cls,
        shape: Sequence[int],
        load: Callable[[], Values],
        itemsize: int,
        components: int = 1,
        *,
        copies: int,
    ) -> Self:
        """For a format that is decoded whole, by `load`, which holds that many `copies` at once."""
        whole = cache(lambda: load().reshape(-1, *shape[-2:], *_last_axis(components)))
        memory = copies * prod(shape) * components * itemsize
        return cls(tuple(shape), lambda k: whole()[k], itemsize, components=components, memory=memory)

    @classmethod
    def of_bytes(
        cls, shape: Sequence[int], path: Path, dtype: np.dtype[Any], offset: int = 0, components: int = 1
    ) -> Self:
        """For values that lie in `path` as they do in memory."""
        plane = (*shape[-2:], *_last_axis(components))
        size, needed = path.stat().st_size, offset + prod(shape) * components * dtype.itemsize
        if size < needed or offset < 0:
            cause = (
                f"'{path.name}' is truncated: its {size:,} bytes are too few for {list(shape[::-1])} voxels"
            )
            raise InputError(cause, "Copy it again from its source")

        def read(index: int) -> Values:
            start = offset + index * prod(plane) * dtype.itemsize
            return np.fromfile(path, dtype, prod(plane), offset=start).reshape(plane)

        return cls(tuple(shape), read, dtype.itemsize, components=components)


def _last_axis(components: int) -> tuple[int, ...]:
    return (components,) if components > 1 else ()


def require_room(needed: int, path: Path) -> None:
    remedy = "Ask for more memory, or save a smaller part"
    require_memory(needed, free_memory(), f"reading '{path.name}'", remedy)


def choose_array(names: Collection[str], field: str | None) -> str:
    """The name `field`, or the only one."""
    found = [name for name in names if field in (None, name)]
    if not names:
        raise InputError("the file holds no array of values on a grid", "Check that it is the right file")
    if len(found) != 1:
        cause = f"the file has {len(names)} arrays" if field is None else f"there is no array '{field}'"
        raise InputError(cause, f"Name one as field. {suggest(field or '', names)}")
    return found[0]


def in_one_unit(sides: Sequence[float], units: Sequence[str]) -> tuple[float, ...]:
    """`sides`, each in its own unit, in the unit of the first."""
    if len(set(units)) <= 1:
        return tuple(sides)
    metres = [_METRES.get(unit.lower(), 0) for unit in units]
    if not all(metres):
        warn(f"A file gives the sides of its voxels in {', '.join(units)}, which cannot be compared.")
        return tuple(sides)
    return tuple(side * each / metres[0] for side, each in zip(sides, metres, strict=True))
