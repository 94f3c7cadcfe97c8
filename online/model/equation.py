"""What the parts that all equations share must know of each."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from schemas import physics
from schemas.inputs.problem import Problem, Region


class Pictured(NamedTuple):
    """A field of the results, and what pictures call it. One that `has_peaks` is infinite at a corner."""

    name: str
    label: str
    has_peaks: bool = False


@dataclass(frozen=True)
class Equation:
    """The problem file states it in `table`, or at the top level if that is empty.

    It takes the property `physics` from the store, or from the key `material` of a region. A region with
    only one of the keys `closed_by` is a solid that takes no part. Its picture shows the first of
    `pictured`. The other fields are words for messages.
    """

    table: str
    physics: str
    material: str
    tensor: str
    verb: str
    results: str
    support: str
    pictured: tuple[Pictured, ...]
    closed_by: tuple[str, ...] = ()
    #: Whether the unknown has a component for each axis.
    is_vector: bool = False

    def is_given_by(self, region: Region) -> bool:
        """Whether the region takes the place of the store."""
        return any(getattr(region, key) is not None for key in (self.material, *self.closed_by))

    def key(self, name: str) -> str:
        return f"{self.table}.{name}" if self.table else name

    def is_stated(self, problem: Problem) -> bool:
        return getattr(problem, self.table) is not None if self.table else problem.has_scalar

    def is_first(self, problem: Problem) -> bool:
        """The first equation that a problem states gives its integrals."""
        return self == next(each for each in EQUATIONS if each.is_stated(problem))

    def boundaries(self, problem: Problem) -> dict[str, Any]:
        """Its `[[boundary]]` entries, in order, each under its key."""
        table = getattr(problem, self.table) if self.table else problem
        return {
            self.key(f"boundary.{index}"): each for index, each in enumerate(table.boundary if table else [])
        }


CONDUCTION = Equation(
    table="",
    physics=physics.CONDUCTION,
    material="coefficient",
    tensor="A_H",
    verb="conduct",
    results="fluxes",
    support="boundary value",
    pictured=(Pictured("u", "solution u"), Pictured("flux", "flux", has_peaks=True)),
)
ELASTICITY = Equation(
    table="elasticity",
    physics=physics.ELASTICITY,
    material="elasticity",
    tensor="the stiffness",
    verb="carry load",
    results="stresses and displacements",
    support="support",
    is_vector=True,
    pictured=(
        Pictured("solid_stress", "von Mises stress in the solid", has_peaks=True),
        Pictured("von_mises", "von Mises stress", has_peaks=True),
    ),
)
FLOW = Equation(
    table="flow",
    physics=physics.PERMEABILITY,
    material="permeability",
    tensor="the permeability",
    verb="let fluid through",
    results="pressures and flow rates",
    support="inlet and outlet",
    pictured=(Pictured("pressure", "pressure"), Pictured("velocity", "velocity", has_peaks=True)),
    closed_by=("coefficient", "elasticity"),
)
#: In the order of their solves: a later one may use the scalar solution.
EQUATIONS = (CONDUCTION, ELASTICITY, FLOW)
