"""Conduction, diffusion and Darcy flow: flux = A∇u, with one matrix A that need not be symmetric."""

from schemas.physics.blocks import MAIN_BLOCK, Block, Index, Physics
from schemas.properties import CONDUCTION


def conduction(dimension: int) -> Physics:
    space = Index.of_space(dimension)
    return Physics(CONDUCTION, dimension, (Block(MAIN_BLOCK, "A", (space, space), is_definite=True),))
