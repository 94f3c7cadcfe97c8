"""Polynomial interpolation on nested Chebyshev points in [-1, 1]^k, with its own depth along each axis.

A block is a level for each axis. It holds the nodes that are new at that level on every axis. A grid is a
list of blocks that has, with each block, all the lower ones.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise, product

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from schemas.arrays import Floats, Ints

Levels = tuple[int, ...]

# Nodes on one axis up to each level. Past 9, each Chebyshev-Lobatto set is filled in two halves.
SIZES = (1, 3, 5, 9, 13, 17, 25, 33, 49, 65)


@cache
def _nodes() -> Floats:
    angles = [np.array([0.5, 1.0, 0.0])]
    for count in (2, 4, 8, 16, 32):
        new = (np.arange(count) + 0.5) / count
        angles.append(new[np.argsort(np.cos(np.pi * new * count / 2) < 0, kind="stable")])
    return np.sin(np.pi * (0.5 - np.concatenate(angles)))


@cache
def _chebyshev_coefficients() -> Floats:
    """Column j: the Lagrange polynomial of node j among the nodes up to its own level."""
    table = np.zeros((SIZES[-1], SIZES[-1]))
    for start, size in pairwise((0, *SIZES)):
        table[:size, start:size] = np.linalg.inv(chebvander(_nodes()[:size], size - 1))[:, start:]
    return table


def _indices(block: Levels) -> Ints:
    nodes = list(product(*(range((0, *SIZES)[level], SIZES[level]) for level in block)))
    return np.array(nodes, dtype=np.int64).reshape(len(nodes), len(block))


def nodes_of(blocks: Sequence[Levels]) -> Floats:
    return _nodes()[np.concatenate([_indices(block) for block in blocks])]


def neighbours(block: Levels, step: int) -> Iterator[Levels]:
    """The blocks one level higher (`step` 1) or lower (-1) on one axis."""
    for axis, level in enumerate(block):
        if 0 <= level + step < len(SIZES):
            yield (*block[:axis], level + step, *block[axis + 1 :])


@dataclass(frozen=True)
class SparseGrid:
    blocks: tuple[Levels, ...]

    @cached_property
    def nodes(self) -> Floats:
        return nodes_of(self.blocks)

    @cached_property
    def starts(self) -> Ints:
        """The first node of each block."""
        return np.cumsum([0, *(len(_indices(block)) for block in self.blocks[:-1])])

    @cached_property
    def degrees(self) -> Ints:
        """(nodes, k): each node's number along each axis. Polynomials of these degrees span the basis."""
        return np.concatenate([_indices(block) for block in self.blocks])

    def basis(self, points: Floats) -> Floats:
        """(n, nodes): the hierarchical basis at `points` (n, k)."""
        basis = np.ones((len(self.degrees), len(points)))
        for along, indices in zip(points.T, self.degrees.T, strict=True):
            size = indices.max() + 1
            basis *= (_chebyshev_coefficients()[:size, :size].T @ chebvander(along, size - 1).T)[indices]
        return basis.T

    def surpluses(self, values: Floats) -> Floats:
        """The weights of the basis: what each node's value adds to the interpolant of the lower blocks."""
        return np.linalg.solve(self.basis(self.nodes), values)

    def margin(self) -> list[Levels]:
        """The blocks that may be added next."""
        present = set(self.blocks)
        higher = {each for block in self.blocks for each in neighbours(block, 1)} - present
        return sorted(block for block in higher if present.issuperset(neighbours(block, -1)))
