"""The cells of a zone as a function of its variables, within a budget."""

from dataclasses import dataclass, field

import numpy as np

from offline.dispatch import Dispatcher, solve_plan
from offline.job.zones import Zone
from offline.media.microstructure import Plan
from offline.media.validity import InvalidCell
from offline.sampling.tolerance.variables import Variables
from schemas.arrays import Floats
from schemas.meshes import scatter
from schemas.tensors import TINY
from schemas.values import Values

MEAN_POINTS = 128


@dataclass
class Budget:
    """Counts the distinct cells asked for, solved now or earlier, so that reuse never changes a result."""

    limit: int
    pilots: int
    cells: set[tuple[str, bytes]] = field(default_factory=set)

    @property
    def spent(self) -> int:
        return self.pilots + len(self.cells)


@dataclass(frozen=True)
class CellSource:
    """The variables are (n, k) throughout. `points` are places in the part that have them, for messages."""

    zone: Zone
    variables: Variables
    dispatcher: Dispatcher
    budget: Budget

    def cost(self, variables: Floats) -> int:
        return len(self._cells(self._plan(variables)) - self.budget.cells)

    def solve(self, variables: Floats, points: Floats | None = None) -> Values:
        plan = self._plan(variables)
        values = solve_plan(self.zone, plan, points, self.dispatcher)
        self.budget.cells |= self._cells(plan)
        return values

    def coefficient_means(self, variables: Floats, points: Floats | None = None) -> Floats:
        """(n, c): arithmetic and harmonic means of the coefficient from a few points of each cell.

        They cost next to nothing, and have a bump, a jump or a kink wherever A is likely to have one.
        """
        microstructure, plan = self.zone.microstructure, self._plan(variables)
        if microstructure.random:
            plan = Plan(plan.states[:, :1], np.ones((len(variables), 1)))
        rows, columns = np.nonzero(plan.weights)
        positions = list(scatter(MEAN_POINTS, microstructure.dimension).T)
        try:
            coefficient = microstructure.sample(plan.states[rows, columns], positions)
        except InvalidCell as error:
            if points is not None:
                error.cause += f", in the cell at {self.zone.describe(points[rows[error.row]])}"
            raise
        sizes = np.abs(coefficient).sum(axis=-1)
        mean = sizes.mean(axis=1, keepdims=True).clip(min=TINY)
        harmonic = (1 / (sizes / mean + 1e-9)).mean(axis=1, keepdims=True)
        each = np.concatenate([np.log(mean), np.log(harmonic), coefficient.mean(axis=1) / mean], axis=1)
        weighted = each * plan.weights[rows, columns, None]
        return np.add.reduceat(weighted, np.flatnonzero(np.diff(rows, prepend=-1)))

    def _plan(self, variables: Floats) -> Plan:
        return self.zone.microstructure.plan(self.variables.drivers(variables), None)

    def _cells(self, plan: Plan) -> set[tuple[str, bytes]]:
        return {(self.zone.name, state.tobytes()) for state in plan.states[np.nonzero(plan.weights)]}
