"""Every dataset of a store, with its type, shape and range. The writer and the reader both obey this."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain, repeat
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from schemas.physics import CONDUCTION, Block, Physics
from schemas.store.parts import FROBENIUS

FORMAT = "effmat-store"
VERSION = (1, 2)
CHECKSUMS = "checksums"
PROPERTIES = "properties"
DTYPES: dict[str, np.dtype[Any]] = {
    "float64": np.dtype("<f8"),
    "int64": np.dtype("<i8"),
    "uint8": np.dtype("u1"),
}
# Vertices of an element and of its facets, for simplices and boxes in each dimension.
_CORNERS = {(2, 3, 2), (2, 4, 2), (3, 4, 3), (3, 8, 4)}
# Far above any degree that can be fitted, and low enough that a table of powers is small.
HIGHEST_EXPONENT = 64

Arrays: TypeAlias = dict[str, NDArray[Any]]
Sizes: TypeAlias = dict[str, int]


class Malformed(ValueError):
    """The datasets break the layout."""


@dataclass(frozen=True)
class Dataset:
    """`shape` names the sizes of the axes; "*" stands for all axes of one block, such as (d, d).

    An `optional` dataset may hold NaN, and is left out if it holds nothing else. Other floats are finite,
    unless `unbounded`. `indexes` is the size that the entries stay below, and `divides` the one that they
    rise to from 0, as offsets of compressed rows. A text has its `default` in a store from before it existed.
    """

    type: Literal["float64", "int64", "uint8", "text"]
    shape: str = ""
    optional: bool = False
    unbounded: bool = False
    indexes: str = ""
    divides: str = ""
    default: str = ""

    def shape_with(self, sizes: Sizes) -> tuple[int, ...]:
        axes = self.shape.split()
        return tuple(int(axis) if axis.isdigit() else sizes[axis[0]] + axis.endswith("+1") for axis in axes)


def _values(group: str, count: str) -> dict[str, Dataset]:
    shapes = {"errors": "", "standard_errors": "*", "lower": "*", "upper": "*", "averages": "K"}
    return {f"{group}/tensors": Dataset("float64", f"{count} *")} | {
        f"{group}/{name}": Dataset("float64", f"{count} {shape}", optional=True)
        for name, shape in shapes.items()
    }


# A size is fixed by the first dataset that has it.
LAYOUT = {
    "mesh/vertices": Dataset("float64", "V d"),
    "mesh/elements": Dataset("int64", "E k", indexes="V"),
    "mesh/regions/names": Dataset("text", "R"),
    "mesh/regions/elements": Dataset("int64", "M", indexes="E"),
    "mesh/regions/offsets": Dataset("int64", "R+1", divides="M"),
    "mesh/boundaries/names": Dataset("text", "B"),
    "mesh/boundaries/facets": Dataset("int64", "F f", indexes="V"),
    "mesh/boundaries/offsets": Dataset("int64", "B+1", divides="F"),
    "plane": Dataset("text", default="strain"),
    "polynomials/exponents": Dataset("int64", "T d"),
    "polynomials/centres": Dataset("float64", "E d"),
    "polynomials/scales": Dataset("float64", "E d"),
    "polynomials/coefficients": Dataset("float64", "E T *"),
    "averages/names": Dataset("text", "K"),
    "averages/coefficients": Dataset("float64", "E T K", optional=True),
    "samples/points": Dataset("float64", "S d"),
    "samples/elements": Dataset("int64", "S", indexes="E"),
    "samples/solved": Dataset("uint8", "S"),
    **_values("samples", "S"),
    "patches/samples": Dataset("int64", "P", indexes="S"),
    "patches/offsets": Dataset("int64", "E+1", divides="P"),
    "patches/zones": Dataset("int64", "E"),
    "patches/depth": Dataset("int64", "E"),
    "patches/radius": Dataset("float64", "E"),
    "patches/degree": Dataset("int64", "E"),
    "patches/lambda": Dataset("float64", "E", unbounded=True),
    "patches/lambda_kind": Dataset("text"),
    "patches/damping": Dataset("float64", "E"),
    **{f"errors/{name}": Dataset("float64", "E", optional=True) for name in ("fit", "fit_rms", "cells")},
    "errors/norm": Dataset("text", default=FROBENIUS),
    "cells/keys": Dataset("uint8", "C 32"),
    **_values("cells", "C"),
    **{
        f"provenance/{name}": Dataset("text")
        for name in ("program", "medium", "settings", "files", "report", "notes")
    },
}
# A store has all of these, or none.
LAW_DESCRIPTION = "law/description"
LAW_LAYOUT = {
    LAW_DESCRIPTION: Dataset("text"),
    "law/degrees": Dataset("int64", "L G"),
    "law/coefficients": Dataset("float64", "L *"),
    "law/averages": Dataset("float64", "L K"),
    "law/data": Dataset("float64", "D"),
    "law/zones": Dataset("int64", "E"),
}


def block_path(name: str, block: Block) -> str:
    """Where a dataset of `LAYOUT` that has a "*" lies for one block."""
    return name if block.is_main else f"{block.name}/{name}"


def group_of(name: str) -> str:
    """What stands before the paths of a property's datasets."""
    return "" if name == CONDUCTION else f"{name}/"


def layout_of(physics: Physics, *, with_law: bool = False) -> dict[str, Dataset]:
    """The datasets in the group of one property: `LAYOUT`, with one for each block in place of a "*"."""
    datasets = {}
    for name, dataset in (LAYOUT | LAW_LAYOUT if with_law else LAYOUT).items():
        if "*" not in dataset.shape:
            datasets[name] = dataset
            continue
        for block in physics.blocks:
            shape = dataset.shape.replace("*", " ".join(map(str, block.shape)))
            datasets[block_path(name, block)] = replace(dataset, shape=shape)
    return datasets


def checksum(array: NDArray[Any]) -> str:
    return hashlib.sha256(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data).hexdigest()


def check_shapes(datasets: Mapping[str, Dataset], shapes: Mapping[str, tuple[int, ...]]) -> Sizes:
    """The named sizes, provided that all `shapes` agree on them."""
    sizes: Sizes = {}
    for name, dataset in datasets.items():
        if name not in shapes:
            if not (dataset.optional or dataset.default):
                raise Malformed(f"{name} is missing")
            continue
        for axis, size in zip(dataset.shape.split(), chain(shapes[name], repeat(0)), strict=False):
            sizes.setdefault(axis, size)
        if shapes[name] != dataset.shape_with(sizes):
            raise Malformed(f"{name} has shape {shapes[name]} in place of {dataset.shape_with(sizes)}")
    if (sizes["d"], sizes["k"], sizes["f"]) not in _CORNERS:
        raise Malformed("mesh/elements are not simplices or boxes in 2 or 3 dimensions")
    if 0 in (sizes["E"], sizes["T"]):
        raise Malformed("polynomials/coefficients is empty")
    return sizes


def check_values(datasets: Mapping[str, Dataset], arrays: Arrays, sizes: Sizes) -> None:
    for name, array in arrays.items():
        dataset = datasets[name]
        if array.size == 0:
            continue
        may_be_unknown = dataset.optional or dataset.unbounded
        if dataset.type == "float64" and not may_be_unknown and not np.isfinite(array).all():
            raise Malformed(f"{name} holds numbers that are not finite")
        if dataset.indexes and not 0 <= array.min() <= array.max() < sizes[dataset.indexes]:
            raise Malformed(f"{name} holds indices outside 0 to {sizes[dataset.indexes] - 1}")
        if dataset.divides:
            end = sizes[dataset.divides]
            if array[0] != 0 or array[-1] != end or (array[1:] < array[:-1]).any():
                raise Malformed(f"{name} does not rise from 0 to {end}")
        if name.endswith("/names") and len(np.unique(array)) < len(array):
            raise Malformed(f"{name} holds a name twice")
    if "plane" in arrays and arrays["plane"].item() not in (b"strain", b"stress"):
        raise Malformed("plane is neither strain nor stress")
    if arrays["polynomials/scales"].min() <= 0:
        raise Malformed("polynomials/scales holds numbers that are not positive")
    exponents = arrays["polynomials/exponents"]
    if exponents.min() < 0 or exponents.max() > HIGHEST_EXPONENT:
        raise Malformed(f"polynomials/exponents holds numbers outside 0 to {HIGHEST_EXPONENT}")
