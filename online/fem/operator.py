"""What the load cases with one matrix share."""

from functools import cached_property

import numpy as np
from firedrake import PETSc

from online.fem.boundary import Boundary
from online.fem.linear import LinearSystem, multiply
from online.fem.loads import integrate, integrate_constants
from online.fem.matrices import mass_matrix, stiffness_matrix
from online.fem.space import Space
from online.model.checks import floats_freely
from online.model.layout import Layout
from online.model.steps import ROUNDING
from online.simplex.refinement import at_jumps
from schemas.arrays import Floats

SAME_PATTERN = PETSc.Mat.Structure.SAME_NONZERO_PATTERN


class Operator:
    """The matrix of `layout`, with the mass matrix if it has `[time]`. Call `release` when done."""

    def __init__(self, space: Space, layout: Layout) -> None:
        self.space, self.layout = space, layout
        self.floats = floats_freely(layout)
        self._matrix, self._symmetric = stiffness_matrix(space, layout)
        if not layout.exchange.is_zero:
            exchange = mass_matrix(space, layout.exchange)
            self._matrix.axpy(1.0, exchange, SAME_PATTERN)
            exchange.destroy()
        self.boundary = Boundary(space, layout)
        self.boundary.add_transfer(self._matrix)
        self.mass = mass_matrix(space, layout.capacity, at_jumps()) if layout.model.problem.time else None
        self.probe_numbers = space.numbers(layout.probes.elements)
        self.well_numbers = [space.numbers(well.elements) for well in layout.wells]
        self._fixed = self.boundary.fixed_numbers
        if self.floats:
            # Holding one node of each piece takes the constants out of the matrix's null space.
            self._fixed = space.numbers(np.unique(layout.pieces, return_index=True)[1])[:, 0]
        self._system: LinearSystem | None = None
        self.shift = 0.0

    @cached_property
    def weights(self) -> Floats:
        """The vector whose product with u is ∫ u."""
        return integrate_constants(self.space)

    @cached_property
    def exchange_weights(self) -> Floats:
        """The vector whose product with u is ∫ exchange · u."""
        exchange = self.layout.exchange
        return np.zeros(self.space.size) if exchange.is_zero else integrate(self.space, exchange)

    def values(self, layout: Layout, time: float) -> Floats:
        """This rank's fixed values."""
        values = np.zeros(len(self._fixed)) if self.floats else self.boundary.values(layout, time)
        return values[self.space.owns(self._fixed)]

    def system(self, shift: float = 0.0) -> LinearSystem:
        """The solver of matrix + shift · mass. The last one serves if it differs only by rounding."""
        if self._system is None or abs(shift - self.shift) > ROUNDING * shift:
            matrix, boundary = self._matrix, self.boundary
            row_sums = self.exchange_weights + self.space.place(boundary.transfers, boundary.numbers)
            if self.mass is not None:
                if self._system:
                    self._system.release()
                matrix = matrix.copy()
                matrix.axpy(shift, self.mass, SAME_PATTERN)
                row_sums += shift * multiply(self.mass, np.ones(self.space.size))
            fixed = self._fixed[self.space.owns(self._fixed)] - self.space.first
            solver = self.layout.model.problem.solver
            self._system = LinearSystem(self.space, matrix, row_sums, self._symmetric, fixed, solver)
            self.shift = shift
        return self._system

    def release(self) -> None:
        if self._system:
            self._system.release()
        if self.mass is not None:
            self.mass.destroy()
        self._matrix.destroy()
