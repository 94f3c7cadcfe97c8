"""One dataset of an HDF5 file. The format fixes no axes or spacing, so those of common writers are sought."""

import json
import re
from contextlib import ExitStack
from functools import lru_cache
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from schemas.errors import InputError, warn
from schemas.readers.volumes.volume import SAME_SIDE_RATIO, Frame, Values, Volume, choose_array

_SPACING = re.compile(r"spacing|resolution|(voxel|pixel|element)[ _]?size", re.IGNORECASE)


def open_hdf5(path: Path, field: str | None, files: ExitStack) -> Volume:
    import h5py

    file, datasets, spacings = files.enter_context(h5py.File(path, "r")), {}, {}

    def note(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and node.dtype.kind in "biuf":
            if node.ndim >= 2:
                datasets[name] = node
            elif node.shape in ((2,), (3,)) and _SPACING.search(name.rpartition("/")[2]):
                spacings[name] = node[()]

    file.visititems(note)
    dataset = datasets[choose_array(datasets, field and field.lstrip("/"))]
    letters = _letters(dataset)
    # Axes of length 1 for time or channel are dropped. Without labels, a fourth axis holds components.
    if letters:
        kept = [axis for axis, letter in enumerate(letters) if letter in "xyz" or dataset.shape[axis] > 1]
        if not {letters[axis] for axis in kept} <= set("xyz"):
            cause = f"'{dataset.name}' has the axes {letters} of lengths {dataset.shape}"
            raise InputError(cause, "Save one channel and one time")
    else:
        kept = list(range(dataset.ndim))
        for end in (-1, 0):
            while len(kept) > 3 and dataset.shape[kept[end]] == 1:
                del kept[end]
    shape = tuple(dataset.shape[axis] for axis in kept)
    grid, components = (shape[:3], shape[3]) if len(shape) == 4 else (shape, 1)
    # A chunk is unpacked whole, so all of its slices are read together.
    depth = shape[0] if len(shape) == 2 else (dataset.chunks or [1] * dataset.ndim)[kept[0]]

    @lru_cache(1)
    def slab(number: int) -> Values:
        cuts: list[Any] = [slice(None) if axis in kept else 0 for axis in range(dataset.ndim)]
        cuts[kept[0]] = slice(number * depth, (number + 1) * depth)
        return dataset[tuple(cuts)]

    def read(index: int) -> Values:
        return slab(0) if len(shape) == 2 else slab(index // depth)[index % depth]

    frame = _frame(dataset, "".join(letters[axis] for axis in kept) if letters else "", spacings, path)
    itemsize = dataset.dtype.itemsize
    return Volume(grid, read, itemsize, frame, components, memory=2 * depth * prod(shape[1:]) * itemsize)


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _letters(dataset: Any) -> str:
    """A letter for each axis, as HDF5 itself, ilastik or FANS's MSUtils label them, or else nothing."""
    attributes = dataset.attrs
    tags = json.loads(attributes["axistags"])["axes"] if "axistags" in attributes else []
    for labels in (
        [axis.label for axis in dataset.dims],
        [tag["key"] for tag in tags],
        *(re.findall("[a-zA-Z]", _text(attributes.get(key, ""))) for key in ("permute_order", "axes")),
    ):
        letters = "".join(label.lower() if len(label) == 1 else "c" for label in labels)
        if len(letters) == dataset.ndim and {"x", "y"} <= set(letters):
            return letters
    return ""


def _frame(dataset: Any, letters: str, spacings: dict[str, Any], path: Path) -> Frame:
    if "element_size_um" in dataset.attrs:
        # Fiji's plug-in lists the sides along z, y, x.
        by_axis = dict(zip("xyz", dataset.attrs["element_size_um"][::-1].tolist(), strict=False))
        order = letters[::-1] or "xyz"
        return Frame(tuple(by_axis[each] for each in order if each in by_axis)).named(letters)
    for node in (dataset.file, dataset.parent, dataset):
        spacings |= {name: node.attrs[name] for name in node.attrs if _SPACING.search(name)}
    for name, value in spacings.items():
        sides = np.ravel(value)
        if sides.dtype.kind in "iuf" and sides.max() > SAME_SIDE_RATIO * sides.min():
            warn(
                f"'{path.name}' has {name} = {sides.tolist()}, which is not used, since the order of its "
                "axes is unknown. The voxels' sides come from an image's `spacing`, or else from the domain."
            )
    return Frame().named(letters)
