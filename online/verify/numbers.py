"""The numbers of a summary, as one vector."""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from schemas.arrays import Floats

# The keys that lead to a number, such as ("probes", 0).
Key = tuple[str | int, ...]


class Numbers:
    """All numbers at or below the keys `roots` that `summary` has."""

    def __init__(self, summary: Mapping[str, Any], roots: Sequence[Key]) -> None:
        self._trees = {root: _find(summary, root) for root in roots if root[0] in summary}
        self.keys = [key for root, tree in self._trees.items() for key in _leaves(tree, root)]
        self.values = self.read(summary)

    def read(self, summary: Mapping[str, Any]) -> Floats:
        """The same numbers of another summary."""
        return np.array([_find(summary, key) for key in self.keys], dtype=float)

    def vector(self, values: Mapping[Key, float]) -> Floats:
        """A key may stand for all below it. A number that has no value gets 0."""
        return np.array([values.get(key, values.get(key[:1], 0.0)) for key in self.keys])

    def nest(self, values: Floats) -> dict[str, Any]:
        """`values` under the keys of the summary, with None for those that are not finite."""
        remaining, nested = iter(values.tolist()), dict[str, Any]()

        def fill(tree: Any) -> Any:
            if isinstance(tree, Mapping):
                return {name: fill(each) for name, each in tree.items()}
            if isinstance(tree, list):
                return [fill(each) for each in tree]
            return value if np.isfinite(value := next(remaining)) else None

        for (*parents, name), tree in self._trees.items():
            branch: Any = reduce(lambda branch, parent: branch.setdefault(str(parent), {}), parents, nested)
            branch[name] = fill(tree)
        return nested


def _find(tree: Any, key: Key) -> Any:
    return _find(tree[key[0]], key[1:]) if key else tree


def _leaves(tree: Any, key: Key) -> Iterator[Key]:
    if isinstance(tree, Mapping | list):
        for name in tree if isinstance(tree, Mapping) else range(len(tree)):
            yield from _leaves(tree[name], (*key, name))
    else:
        yield key


def spell(key: Key) -> str:
    return ".".join(map(str, key))
