"""What a microstructure needs to know besides its own table."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from offline.media.material import Material
from schemas.arrays import Floats
from schemas.formulas import Program, Scope, coordinate_names, join
from schemas.formulas.program import Builder
from schemas.physics import CONDUCTION


@dataclass(frozen=True)
class Setting:
    """`size` counts periods along a side of the cell, and `bounds` are the corners of the whole domain.

    `points` (n, d) are a few dozen, spread over the zone, at which to probe the medium. `is_mirrored` says
    that the faces of the cell act as mirrors, so that it may be one corner of a symmetric period.
    `averages` is None where the cells of another property find them, and those of the phases too.
    """

    scope: Scope
    key: str
    size: int
    averages: Mapping[str, Any] | None
    bounds: tuple[Floats, Floats]
    points: Floats
    is_mirrored: bool = False
    #: The names of the free parameters, whose values follow x in each of the `points`.
    free: Sequence[str] = ()

    @property
    def dimension(self) -> int:
        return self.scope.dimension

    @property
    def position_names(self) -> list[str]:
        return coordinate_names("x", self.dimension)

    @property
    def site_names(self) -> list[str]:
        """All that a cell may depend on."""
        return [*self.position_names, *self.free]

    def of_x(self, source: Any, key: str) -> Program:
        """A formula that may depend on x and the free parameters alone."""
        return self.scope.compile(source, key=key, only=self.site_names)

    def at_points(self, program: Program) -> Floats:
        """The values of such a formula at the `points`."""
        return program(dict(zip(self.site_names, self.points.T, strict=True)))

    def separate(self, programs: Sequence[Program]) -> tuple[Program, list[Program]]:
        """The drivers that `programs` share, and each of them in terms of those drivers and y."""
        drivers, rest = _in_order_of_use(join(programs)).split(self.site_names)
        outputs = iter(rest.outputs)
        parts = [rest.select([next(outputs) for _ in program.outputs]) for program in programs]
        return drivers, [_in_order_of_use(part) for part in parts]


def _in_order_of_use(program: Program) -> Program:
    """The same steps, in an order that owes nothing to the rest of the file.

    A cell then keeps its fingerprint, and can be reused, when only its dependence on x is edited.
    """
    builder, pending = Builder(), list(reversed(program.outputs))
    moved: dict[int, int] = {}
    while pending:
        step = program.steps[pending[-1]]
        if missing := [index for index in reversed(step.inputs) if index not in moved]:
            pending += missing
        else:
            moved[pending.pop()] = builder.add(
                step.operation, *map(moved.__getitem__, step.inputs), value=step.value
            )
    return builder.finish([moved[index] for index in program.outputs])


def fingerprint(material: Material, programs: Sequence[Program], *facts: Any) -> str | None:
    """A digest of `programs` and plain values, or None if a program holds a callable."""
    # Stores hold the keys of conduction's cells without its name.
    if (physics := material.physics).name != CONDUCTION:
        facts += (physics.name,)
    if physics.has_plane:
        facts += (material.plane,)
    digests = [program.digest for program in programs]
    return None if None in digests else hashlib.sha256(repr((digests, facts)).encode()).hexdigest()
