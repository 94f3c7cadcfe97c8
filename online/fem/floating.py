"""Boundaries on which the unknown is uniform but not given, and takes the value that a total flux needs."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from online.fem.assembly import refuse_recording
from online.fem.linear import LinearSystem
from schemas.arrays import Floats


class FloatingSystem(LinearSystem):
    """Each of the k `groups` (k, F) is 1 at its fixed unknowns, and costs one more solve for all loads.

    `totals` gives the flux (k,) through each, from a solution and its reactions. The matrix is symmetric.
    """

    def __init__(self, *system: Any, groups: Floats, totals: Callable[[Any, Floats], Floats]) -> None:
        super().__init__(*system)
        self.groups, self.totals = groups, totals

    @cached_property
    def _responses(self) -> tuple[Floats, Floats, Floats]:
        """To the value 1 on each group: the solutions (k, n), reactions (k, F) and fluxes (k, k)."""
        solved = [self.solve({}, group) for group in self.groups]
        solutions, reactions = (
            np.array([u.dat.data_ro for u, _ in solved]),
            np.array([each for _, each in solved]),
        )
        return solutions, reactions, np.transpose([self.totals(*each) for each in solved])

    def level(self, u: Any, reactions: Floats, wanted: Floats) -> Floats:
        """Change `u` and its `reactions` so that the groups have the `wanted` fluxes. Gives their rises."""
        if not len(self.groups):
            return np.zeros(0)
        refuse_recording("a total inflow")
        solutions, responses, fluxes = self._responses
        rises = np.linalg.solve(fluxes, wanted - self.totals(u, reactions))
        u.dat.data[:] += rises @ solutions
        reactions += rises @ responses
        return rises

    def solve_adjoint(self, load: Floats, values: Floats, *, rough: bool = False) -> Any:
        """Here too the groups float: the reactions of each add up to 0."""
        z = super().solve_adjoint(load, values, rough=rough)
        if len(self.groups):
            solutions, responses, _ = self._responses
            unbalanced = self.space.mesh.total(solutions @ load) - responses @ values
            z.dat.data[:] += np.linalg.solve(self.groups @ responses.T, unbalanced) @ solutions
        return z
