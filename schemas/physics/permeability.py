"""Creeping flow through the pores: the mean velocity is −K∇p/μ, with the permeability K in units of area."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from schemas.arrays import Floats
from schemas.physics.blocks import Block, Index, Physics, View
from schemas.properties import PERMEABILITY

POROSITY, CONNECTED_SHARE = "porosity", "connected_share"
# The connected share jumps where a pocket closes, and K does not. So a law need not follow it closely.
CONNECTED_SLACK = 30


@dataclass(frozen=True)
class Share(Block):
    """A number from 0 to 1. Its errors are measured against `slack`, since it may well be 0."""

    slack: float = 1

    def relative(self, differences: Floats, tensors: Floats, floors: Floats | float = 0.0) -> Floats:
        return differences / self.entry_sizes(tensors)

    def entry_sizes(self, tensors: Floats) -> Floats:
        return np.full(np.shape(tensors), float(self.slack))

    def weakest(self, tensors: Floats) -> Floats:
        return self.entry_sizes(tensors)


def permeability(dimension: int) -> Physics:
    """The connected share is that of the pores' volume which has a path through the cell."""
    space = Index.of_space(dimension)
    blocks = (
        Block(PERMEABILITY, "K", (space, space), is_definite=True, is_symmetric=True, length_power=2),
        Share(POROSITY, POROSITY, ()),
        Share(CONNECTED_SHARE, CONNECTED_SHARE, (), is_optional=True, default=1.0, slack=CONNECTED_SLACK),
    )
    view = View(blocks, _within_limits, partial(_joined, Physics(PERMEABILITY, dimension, blocks)))
    return Physics(PERMEABILITY, dimension, blocks, view)


def _joined(physics: Physics, *blocks: Floats) -> Floats:
    return physics.join(blocks)


def _within_limits(physics: Physics, values: Floats) -> list[Floats]:
    """A fit overshoots where a share jumps."""
    tensors, *shares = physics.split(values).values()
    return [tensors, *(each.clip(0, 1) for each in shares)]
