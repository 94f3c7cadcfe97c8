"""The laws of a part's zones, with the programs that lead from a site to each.

site ─ variables ─▶ law ─ × factors ─ rotations ─▶ a block or an average in the part
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from schemas.arrays import Floats, Ints
from schemas.errors import InputError, warn
from schemas.formulas import Program, coordinates
from schemas.formulas.derivative import differentiate
from schemas.law.free import FreeParameters
from schemas.law.law import Law
from schemas.law.rotations import Rotations
from schemas.physics import Block, Physics

# The axes are moved by this angle to differentiate a rotated tensor. The formula of fourth order is then
# right to rounding.
TURN = 5e-4
_STENCIL = {-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12}
_derivative = lru_cache(maxsize=64)(differentiate)


@dataclass(frozen=True, eq=False)
class ZoneLaw:
    """`variables` and `factors` are programs of a site, and `factors` has an output for each component.

    `where` is a test of x, for a region whose border the sampling mesh does not follow.
    """

    free: FreeParameters
    variables: Program
    law: Law
    factors: Program | None = None
    rotations: Rotations | None = None
    where: Program | None = None

    @property
    def physics(self) -> Physics:
        return self.law.pieces[0].series.physics

    @property
    def axes(self) -> Program | None:
        return self.rotations.rows if self.rotations else None

    @property
    def programs(self) -> list[Program]:
        """All that lead from a site to its values."""
        return [each for each in (self.variables, self.factors, self.axes, self.where) if each]

    def depends_on(self, component: int) -> frozenset[str]:
        """The names of x and of the free parameters that may change a component."""
        is_constant = all(each.series.is_constant(component) for each in self.law.pieces)
        names = frozenset() if is_constant and len(self.law.pieces) == 1 else self.variables.names
        if self.factors:
            names |= self.factors.dependencies[self.factors.outputs[component]]
        return names | self.rotations.rows.names if self.rotations and self._block(component) else names

    def __call__(self, component: int, sites: Floats, by: str | None = None) -> Floats:
        """(n, *shape): one block or average at `sites`, or its derivative `by` a free parameter."""
        named, block = self.free.named(sites), self._block(component)
        variables = self._finite(self.variables, sites)
        if not self.law.covers(variables).all():
            warn(
                f"The store's {self.physics.name} is needed where its law has no cells: at the very edge of "
                "percolation, outside its domain, or on a narrow peak of a formula. It takes the nearest "
                "value there, which no error figure covers."
            )
        values, changes = self.law(component, variables), None
        if by is not None:
            changes = np.zeros_like(values)
            if by in self.variables.names:
                changes = self.law(component, variables, _derivative(self.variables, by)(named))
        if self.factors:
            factors = self._finite(self.factors, sites)[:, component]
            if block and block.is_definite and (factors < 0).any():
                cause = f"the {block.name} is negative at {self.free.describe(sites[factors.argmin()])}"
                raise InputError(cause, "Correct the medium's formula, or narrow the range")
            if changes is not None and by is not None:
                changes = (
                    changes.T * factors + values.T * _derivative(self.factors, by)(named)[:, component]
                ).T
            values = (values.T * factors).T
        if not (self.rotations and block):
            return values if changes is None else changes
        rotated = block.rotate(self.rotations(sites), values if changes is None else changes)
        if by is not None and by in self.rotations.rows.names:
            rotated += _turning(self.rotations, block, values, sites, by)
        return rotated

    def errors(self, sites: Floats) -> Floats:
        """As `Law.errors`."""
        return self.law.errors(self._finite(self.variables, sites))

    def _block(self, component: int) -> Block | None:
        return self.physics.blocks[component] if component < len(self.physics.blocks) else None

    def _finite(self, program: Program, sites: Floats) -> Floats:
        values = program(self.free.named(sites))
        if not np.isfinite(values).all():
            site = self.free.describe(sites[np.isfinite(values).all(axis=1).argmin()])
            cause = f"a formula of the medium is not a finite number at {site}"
            raise InputError(cause, "Make it valid there, and run offline again")
        return values


def _turning(rotations: Rotations, block: Block, tensors: Floats, sites: Floats, by: str) -> Floats:
    """What the change of the axes adds to the derivative of rotated `tensors`."""
    named, d = rotations.free.named(sites), rotations.free.dimension
    rows, changes = rotations.rows(named), _derivative(rotations.rows, by)(named)
    lengths, speeds = (np.linalg.norm(each.reshape(len(each), -1, d), axis=2) for each in (rows, changes))
    rates = (speeds / lengths).max(axis=1) / TURN
    step = changes / np.where(rates > 0, rates, 1)[:, None]
    total = sum(
        weight * block.rotate(rotations.of_rows(rows + count * step, sites), tensors)
        for count, weight in _STENCIL.items()
    )
    return (np.transpose(total) * rates).T


@dataclass(frozen=True, eq=False)
class LawField:
    """All that a store needs to evaluate its law. A card holds at every x.

    `element_zones` (E,) is the zone of each element where no zone's `where` holds, or −1 if there is none.
    """

    free: FreeParameters
    zones: Sequence[ZoneLaw]
    element_zones: Ints
    is_card: bool = False

    @property
    def names(self) -> frozenset[str]:
        """Those of x and of the free parameters on which anything depends, the defaults included."""
        programs = [*self.free.defaults.values(), *(each for zone in self.zones for each in zone.programs)]
        return frozenset(name for program in programs for name in program.names)

    def zones_at(self, points: Floats, elements: Ints, own: Ints) -> Ints:
        """The zone of `points` in `elements`. Where none holds, it is the element's `own` (E,)."""
        tests = [zone.where for zone in self.zones]
        return by_tests(tests, points, self.element_zones[elements], own[elements])


def by_tests(tests: Sequence[Program | None], points: Floats, untested: Ints, fallback: Ints) -> Ints:
    """(n,): the last zone that holds at each point, by its test or as that of `untested`, or `fallback`."""
    for index, test in enumerate(tests):
        if test is not None:
            holds = np.nan_to_num(test(coordinates("x", points))[:, 0]) != 0
            untested = np.where(holds, np.maximum(untested, index), untested)
    return np.where(untested < 0, fallback, untested)
