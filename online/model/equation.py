"""What the parts that all equations share must know of each."""

from dataclasses import dataclass
from typing import Any

from schemas import physics
from schemas.inputs.problem import Problem


@dataclass(frozen=True)
class Equation:
    """The problem file states it in `table`, or at the top level if that is empty.

    It takes the property `physics` from the store, or from the key `material` of a region. The other fields
    are words for messages.
    """

    table: str
    physics: str
    tensor: str
    verb: str
    results: str
    support: str

    @property
    def material(self) -> str:
        return physics.PROPERTY_KEYS[self.physics]

    def key(self, name: str) -> str:
        return f"{self.table}.{name}" if self.table else name

    def is_stated(self, problem: Problem) -> bool:
        return getattr(problem, self.table) is not None if self.table else problem.has_scalar

    def boundaries(self, problem: Problem) -> dict[str, Any]:
        """Its `[[boundary]]` entries, in order, each under its key."""
        table = getattr(problem, self.table) if self.table else problem
        return {
            self.key(f"boundary.{index}"): each for index, each in enumerate(table.boundary if table else [])
        }


CONDUCTION = Equation(
    table="",
    physics=physics.CONDUCTION,
    tensor="A_H",
    verb="conduct",
    results="fluxes",
    support="boundary value",
)
ELASTICITY = Equation(
    table="elasticity",
    physics=physics.ELASTICITY,
    tensor="the stiffness",
    verb="carry load",
    results="stresses and displacements",
    support="support",
)
#: In the order of their solves: a later one may use the scalar solution.
EQUATIONS = (CONDUCTION, ELASTICITY)
