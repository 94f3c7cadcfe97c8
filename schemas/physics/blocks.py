"""What the rest of the program may know about an effective property.

A `Physics` is a list of `Block`s, each of which is one tensor with its own units. Arrays of values are
(..., *physics.shape): a lone block keeps its shape, and several lie flat, one after the other.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from itertools import accumulate, product
from typing import Any

import numpy as np

from schemas.arrays import Bools, Floats
from schemas.physics import whitening
from schemas.tensors import TINY, frobenius, is_symmetric, symmetric_part

#: The block that is A_H. Files and JSON fields hold it under plain names, and any other under its own.
MAIN_BLOCK = "conductivity"


@dataclass(frozen=True)
class Index:
    """One axis of a tensor.

    `rotation` maps rotations of space (n, d, d) to the orthogonal matrices (n, k, k) that act on the k
    components with these `labels`. Without it the index is one of space itself.
    """

    labels: tuple[str, ...]
    rotation: Callable[[Floats], Floats] | None = None

    @staticmethod
    def of_space(dimension: int) -> "Index":
        return Index(tuple("123"[:dimension]))


@dataclass(frozen=True)
class Block:
    """One tensor, such as the conductivity with the `symbol` A.

    If it `is_definite`, it is a square matrix whose symmetric part has no negative eigenvalue, and fits and
    laws keep it so. A table may leave out one that `is_optional`, and must mirror one that `is_symmetric`.
    """

    name: str
    symbol: str
    indices: tuple[Index, ...]
    is_definite: bool = False
    #: Given if it starts with the first block times a vector that changes far less, which laws and fits then
    #: keep. It finds that vector from the first block, which may be singular, and the product.
    quotient: Callable[[Floats, Floats], Floats] | None = None
    is_symmetric: bool = False
    is_optional: bool = False
    #: The entries of an optional block that is left out.
    default: float = 0.0
    #: It grows with this power of the cell's size.
    length_power: int = 0

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(index.labels) for index in self.indices)

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_main(self) -> bool:
        return self.name == MAIN_BLOCK

    @property
    def is_square(self) -> bool:
        return len(self.indices) == 2 and self.indices[0] == self.indices[1]

    @property
    def components(self) -> list[str]:
        """The names of its entries, row by row: A11, A12, …"""
        return [self.symbol + "".join(each) for each in product(*(index.labels for index in self.indices))]

    @property
    def leading(self) -> list[int]:
        """The entries that sum it up: the diagonal of a matrix, and else all."""
        return list(range(0, self.size, self.shape[0] + 1 if self.is_square else 1))

    def field(self, plain: str, *, is_value: bool = False) -> str:
        """What output calls the block's value, or something about it, that is `plain` for A_H."""
        if self.is_main:
            return plain
        return self.name if is_value else f"{self.name}_{plain}"

    def norm(self, tensors: Floats) -> Floats:
        return frobenius(tensors, len(self.indices))

    def relative(self, differences: Floats, tensors: Floats, floors: Floats | float = 0.0) -> Floats:
        """`differences` in units of `tensors`, whose size counts as at least `floors` (...) in any direction.

        For a definite block that is A^-½ δA A^-½, up to a rotation.
        """
        if self.is_definite:
            return whitening.whiten(differences, tensors, floors)
        sizes = np.maximum(self.norm(tensors), np.maximum(floors, TINY))
        with np.errstate(over="ignore"):
            return differences / sizes.reshape(sizes.shape + (1,) * len(self.shape))

    def magnitude(self, relative: Floats) -> Floats:
        """(...): the most that `relative` differences amount to in any direction."""
        return whitening.spectral_norm(relative) if self.is_definite else self.norm(relative)

    def error(self, differences: Floats, tensors: Floats, floors: Floats | float = 0.0) -> Floats:
        return self.magnitude(self.relative(differences, tensors, floors))

    def weakest(self, tensors: Floats) -> Floats:
        """(...): the least size against which an error is measured, and infinity for a tensor that is 0."""
        if self.is_definite:
            return whitening.weakest(tensors)
        return np.where((norms := self.norm(tensors)) > 0, norms, np.inf)

    def obliqueness(self, tensors: Floats) -> Floats:
        """(...): the factor from errors of single entries, such as rounding, to the worst direction."""
        return whitening.obliqueness(tensors) if self.is_definite else np.ones_like(self.norm(tensors))

    def is_singular(self, tensors: Floats) -> Bools:
        return whitening.is_singular(tensors) if self.is_definite else self.norm(tensors) == 0

    def entry_sizes(self, tensors: Floats) -> Floats:
        """What each entry by itself is measured against: √(A_ii A_jj) in a definite block."""
        if not self.is_definite:
            return np.multiply.outer(self.norm(tensors).clip(min=TINY), np.ones(self.shape))
        diagonal = np.abs(np.einsum("...ii->...i", tensors))
        least = np.where(diagonal > 0, diagonal, diagonal.max(axis=-1, keepdims=True)).min(
            axis=-1, keepdims=True
        )
        roots = np.sqrt(np.maximum(diagonal, least).clip(min=TINY))
        return roots[..., None] * roots[..., None, :]

    def noise(self, deviations: Floats, tensors: Floats) -> Floats:
        """(...): the relative error from entries that are each off by `deviations`, with unknown signs."""
        with np.errstate(over="ignore"):
            shares = deviations / self.entry_sizes(tensors)
        return frobenius(shares, 1).max(axis=-1) if self.is_definite else self.norm(shares)

    def rotate(self, rotations: Floats, tensors: Floats, *, variances: bool = False) -> Floats:
        """`tensors` (n, *shape) in other axes, or the `variances` of their independent entries."""
        matrices = {
            index: index.rotation(rotations) if index.rotation else rotations for index in set(self.indices)
        }
        rotated = tensors
        for matrix in map(matrices.__getitem__, self.indices):
            # Each product moves the next index to the front.
            rows = rotated.reshape(len(tensors), matrix.shape[1], self.size // matrix.shape[1])
            rotated = ((matrix**2 if variances else matrix) @ rows).mT
        rotated = rotated.reshape(tensors.shape)
        if not self.is_square:
            return rotated
        # Symmetry to the last bit lets `online` use symmetric solvers.
        return np.where(is_symmetric(tensors)[:, None, None], symmetric_part(rotated), rotated)


@dataclass(frozen=True)
class View:
    """The `quantities` that users see, where those are not the blocks themselves.

    `show` maps values to the tensors of the quantities, and `read` maps those back. `lost` says what values
    lack that come from the quantities alone.
    """

    quantities: tuple[Block, ...]
    show: Callable[["Physics", Floats], Sequence[Floats]]
    read: Callable[..., Floats]
    lost: str = ""


@dataclass(frozen=True)
class Physics:
    """An effective property in a space of `dimension`. Its B blocks each have a relative error of their own,
    and that of a value is the largest of those.
    """

    name: str
    dimension: int
    blocks: tuple[Block, ...]
    view: View | None = field(default=None, compare=False)
    #: Whether plane strain and plane stress differ for it.
    has_plane: bool = False

    @property
    def quantities(self) -> tuple[Block, ...]:
        return self.view.quantities if self.view else self.blocks

    def show(self, values: Floats) -> dict[Block, Floats]:
        """Each of the `quantities`, as users see it."""
        if self.view is None:
            return self.split(values)
        return dict(zip(self.quantities, self.view.show(self, values), strict=True))

    def read(self, quantities: Sequence[Floats]) -> Floats:
        """The values that `show` these."""
        return self.view.read(*quantities) if self.view else self.join(quantities)

    @cached_property
    def size(self) -> int:
        return sum(block.size for block in self.blocks)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return self.blocks[0].shape if len(self.blocks) == 1 else (self.size,)

    def flat(self, values: Floats) -> Floats:
        """(..., size)."""
        return values.reshape(*values.shape[: values.ndim - len(self.shape)], self.size)

    def split(self, values: Floats) -> dict[Block, Floats]:
        """A view (..., *block.shape) of each block."""
        flat, ends = self.flat(values), accumulate(block.size for block in self.blocks)
        return {
            block: flat[..., end - block.size : end].reshape(flat.shape[:-1] + block.shape)
            for block, end in zip(self.blocks, ends, strict=True)
        }

    def join(self, tensors: Sequence[Floats]) -> Floats:
        """The values that have these `tensors` as their blocks."""
        if len(self.blocks) == 1:
            return tensors[0]
        batch = tensors[0].shape[: tensors[0].ndim - len(self.blocks[0].shape)]
        pairs = zip(self.blocks, tensors, strict=True)
        return np.concatenate([each.reshape(*batch, block.size) for block, each in pairs], axis=-1)

    def unknown(self, count: int) -> Floats:
        return np.full((count, *self.shape), np.nan)

    def is_known(self, values: Floats) -> Bools:
        return np.isfinite(self.flat(values)).all(axis=-1)

    def rotate(self, rotations: Floats, values: Floats, *, variances: bool = False) -> Floats:
        """`values` of a cell whose axes are the columns of `rotations` (n, d, d), in the part's axes."""
        parts = self.split(values).items()
        return self.join([block.rotate(rotations, each, variances=variances) for block, each in parts])

    def each(self, measure: Callable[..., Any], *values: Floats) -> Floats:
        """(..., B): what a method of `Block`, in each block's own class, gives for the `values`."""
        parts = zip(self.blocks, *(self.split(each).values() for each in values), strict=True)
        return np.stack([getattr(block, measure.__name__)(*tensors) for block, *tensors in parts], axis=-1)

    def norms(self, values: Floats) -> Floats:
        return self.each(Block.norm, values)

    def spread(self, per_block: Floats) -> Floats:
        """Numbers (..., B), such as `norms`, in a shape that multiplies or divides values."""
        if len(self.blocks) == 1:
            return per_block.reshape(per_block.shape[:-1] + (1,) * len(self.shape))
        return np.repeat(per_block, [block.size for block in self.blocks], axis=-1)

    def relative(self, differences: Floats, values: Floats, floors: Floats | float = 0.0) -> Floats:
        """`Block.relative` of each block, with `floors` (..., B)."""
        floors = np.moveaxis(floors + np.zeros(len(self.blocks)), -1, 0)
        parts = zip(self.split(differences).items(), self.split(values).values(), floors, strict=True)
        return self.join([block.relative(each, *measure) for (block, each), *measure in parts])

    def magnitudes(self, relative: Floats) -> Floats:
        return self.each(Block.magnitude, relative)

    def error(self, differences: Floats, values: Floats, floors: Floats | float = 0.0) -> Floats:
        """(...): the relative error of the worst block in its worst direction."""
        return reduce(
            np.maximum, np.moveaxis(self.magnitudes(self.relative(differences, values, floors)), -1, 0)
        )

    def obliqueness(self, values: Floats) -> Floats:
        return self.each(Block.obliqueness, values).max(axis=-1)

    def noise(self, deviations: Floats, values: Floats) -> Floats:
        """(..., B), and 0 where the `deviations` are not known."""
        if np.isnan(deviations).all():
            return np.zeros((*self.flat(values).shape[:-1], len(self.blocks)))
        return np.nan_to_num(self.each(Block.noise, deviations, values))

    def entry_sizes(self, values: Floats) -> Floats:
        return self.join([block.entry_sizes(each) for block, each in self.split(values).items()])

    def anisotropy(self, values: Floats) -> Floats:
        """(...): about how much an error in the Frobenius norm grows if it is in the weakest direction."""
        ranks = [block.shape[0] if block.is_definite else 1 for block in self.blocks]
        return (
            (self.norms(values) / np.sqrt(ranks) / self.each(Block.weakest, values)).max(axis=-1).clip(min=1)
        )
