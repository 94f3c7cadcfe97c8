"""The effective properties. A new one is a file here, and a line in `PHYSICS`."""

from collections.abc import Callable

from schemas.physics.blocks import MAIN_BLOCK, Block, Index, Physics
from schemas.physics.conduction import CONDUCTION, conduction

#: By the name that a store gives: the physics in a dimension.
PHYSICS: dict[str, Callable[[int], Physics]] = {CONDUCTION: conduction}
