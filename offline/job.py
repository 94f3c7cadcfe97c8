"""A medium, checked and ready to solve."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from offline.microstructure import Microstructure
from schemas.arrays import Floats, Ints
from schemas.inputs.cell import Cell
from schemas.inputs.medium import Medium
from schemas.mesh import Mesh


@dataclass(frozen=True)
class Zone:
    """The part of the domain that has one microstructure. `cell` has every choice made."""

    name: str
    microstructure: Microstructure
    cell: Cell
    rotations: Callable[[Floats], Floats] | None


@dataclass(frozen=True)
class Job:
    medium: Medium
    mesh: Mesh
    zones: Sequence[Zone]
    element_zones: Ints
