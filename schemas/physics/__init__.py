"""The effective properties. A new one is a file here, and a line in `PHYSICS`."""

from collections.abc import Callable

from schemas.physics.blocks import MAIN_BLOCK, Block, Index, Physics, View
from schemas.physics.conduction import conduction
from schemas.physics.elasticity import elasticity
from schemas.physics.permeability import permeability
from schemas.properties import CONDUCTION, ELASTICITY, PERMEABILITY, PROPERTY_KEYS

#: By the name that a store gives, and in its order: the physics in a dimension.
PHYSICS: dict[str, Callable[[int], Physics]] = {
    CONDUCTION: conduction,
    ELASTICITY: elasticity,
    PERMEABILITY: permeability,
}
