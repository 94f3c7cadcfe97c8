"""Groups of elements from an array that gives each element a number."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schemas.arrays import Ints
from schemas.readers.table import normalise

# What programs call the array, as `normalise` spells it. The first found is used.
_TAG_ARRAYS = ("gmshphysical", "cellentityids", "region", "regionid", "material", "materialid", "materialids")
# An array with more values than this numbers the cells, and does not group them.
_MOST_GROUPS = 10_000


def find_tags(
    is_integer: Mapping[str, bool], read: Callable[[str], NDArray[Any]], preferred: Iterable[str] = ()
) -> Ints | None:
    """The cell array with a known name, or else the only one of integers."""
    known = [
        name for wanted in (*preferred, *_TAG_ARRAYS) for name in is_integer if normalise(name) == wanted
    ]
    whole = [name for name in is_integer if is_integer[name] and not name.startswith("vtk")]
    if not known and len(whole) != 1:
        return None
    tags = read((known or whole)[0])
    is_usable = tags.size == len(tags) and (tags == np.round(tags)).all()
    if not is_usable or len(np.unique(tags)) > _MOST_GROUPS:
        return None
    return tags.ravel().astype(np.int64)


def tag_groups(tags: Ints | None) -> dict[str, Ints]:
    return {} if tags is None else {str(tag): np.flatnonzero(tags == tag) for tag in np.unique(tags)}
