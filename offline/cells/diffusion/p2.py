"""Quadratic elements on triangles or tetrahedra, with a direct solve: the solver of the paper.

It shares no numerics with the other solvers, which makes it their cross-check.
"""

import math
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import splu

from offline.cells.diffusion import coefficients
from offline.cells.extrapolation import relative_change
from offline.cells.solver import CellFields, CellSolver, GridSolution
from schemas.arrays import Bools, Floats
from schemas.formulas import as_matrices
from schemas.physics.whitening import weakest
from schemas.tensors import symmetric_part

# By dimension: bytes for each square or cube of the grid, and for the factors, per side of a cubic grid.
BYTES_PER_BOX = {2: 16_000, 3: 150_000}
FILL_BYTES_PER_SIDE = {2: 0, 3: 12_000}


class QuadraticElements:
    """On the unit cell, with E elements of L shape functions and Q quadrature points, and N nodes.

    `points` is (d, E, Q), `weights` (E, Q), `gradients` (E, Q, d, L), `nodes` (E, L) and `places` (N, d).
    """

    def __init__(self, grid: tuple[int, ...]) -> None:
        lines = [np.linspace(0, 1, side + 1) for side in reversed(grid)]
        if len(grid) == 2:
            basis = skfem.Basis(skfem.MeshTri.init_tensor(*lines), skfem.ElementTriP2(), intorder=4)
        else:
            basis = skfem.Basis(skfem.MeshTet.init_tensor(*lines), skfem.ElementTetP2(), intorder=5)
        self.gradients = np.stack([np.moveaxis(each.grad, 0, -1) for (each,) in basis.basis], axis=-1)
        self.points, self.weights = np.asarray(basis.global_coordinates()), basis.dx
        self.nodes, self.places = basis.element_dofs.T, basis.doflocs.T


_elements = lru_cache(maxsize=3)(QuadraticElements)


class P2(CellSolver):
    best_gain: ClassVar[float] = 12
    cheap: ClassVar[int] = 32**2
    coarsest: ClassVar[dict[int, int]] = {2: 4, 3: 2}
    widest: ClassVar[dict[int, int]] = {2: 400, 3: 16}

    def solve(self, states: Floats, resolution: int, previous: GridSolution | None = None) -> GridSolution:
        (state,), d = states, self.microstructure.dimension
        grid, lengths = self.grid(state, resolution), np.array(self.microstructure.lengths(state))
        elements = _elements(grid)
        coefficient = self.microstructure.sample(states, list(elements.points))[0]
        if coefficients.least_ratio(coefficient, np.ones(d)).min() <= 0:
            raise coefficients.needs_voxel_solver("p2")
        units = coefficient.max() * np.outer(lengths, lengths) / lengths.max() ** 2
        matrix = _assemble(elements, as_matrices(coefficient, d) / units)
        fields, boundary = elements.places.copy(), self.options.boundary
        for directions in np.eye(d, dtype=bool) if boundary == "mixed" else [np.ones(d, dtype=bool)]:
            spread = (
                _periodic(elements.places, grid) if boundary == "periodic" else _fixed(elements, directions)
            )
            # The symmetric part is definite, so the diagonal is a safe pivot and the ordering survives.
            factors = splu(
                (spread.T @ matrix @ spread).tocsc(),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0,
                # Narrow panels without padding save up to a third of the time.
                relax=1,
                panel_size=4,
                options={"SymmetricMode": True},
            )
            fields[:, directions] -= spread @ factors.solve(spread.T @ (matrix @ fields[:, directions]))
        tensor = fields.T @ (matrix @ fields) * units
        if boundary == "mixed":
            tensor = np.diag(np.diag(tensor))
        elif coefficients.is_symmetric(coefficient, d).all():
            tensor = symmetric_part(tensor)
        known = {}
        # Every voxel holds quadrature points, so none is overlooked. In 3D a finer grid would take minutes.
        if self.own_resolution(state) and (coefficient == coefficient[0, 0]).all():
            exact = as_matrices(coefficient[0, 0], d)
            known["grid_errors"] = relative_change(self.physics, tensor[None], exact[None])
        rounding = np.finfo(float).eps * coefficient.max() / weakest(tensor[None])
        return GridSolution.of(tensor[None], np.zeros(1, np.int64), grid, rounding, **known)

    def memory(self, state: Floats, resolution: int) -> int:
        grid = self.grid(state, resolution)
        return math.prod(grid) * (BYTES_PER_BOX[len(grid)] + FILL_BYTES_PER_SIDE[len(grid)] * max(grid))

    def fields(self, state: Floats, resolution: int, gradient: Floats) -> CellFields:
        """Fields are given on voxels, so they come from Q1 elements between the same nodes."""
        from offline.cells.diffusion.voxels.solvers import Q1

        return Q1(self.microstructure, self.options, self.threads).fields(state, 2 * resolution, gradient)


def _assemble(elements: QuadraticElements, coefficient: Floats) -> Any:
    count, functions = elements.nodes.shape
    fluxes = (coefficient * elements.weights[..., None, None]) @ elements.gradients
    local = elements.gradients.reshape(count, -1, functions).mT @ fluxes.reshape(count, -1, functions)
    rows, columns = np.repeat(elements.nodes, functions, axis=1), np.tile(elements.nodes, functions)
    return sparse.csr_array((local.ravel(), (rows.ravel(), columns.ravel())))


def _periodic(places: Floats, grid: tuple[int, ...]) -> Any:
    """(N, unknowns): spreads periodic functions that vanish at the corner over the nodes."""
    sides = 2 * np.array(grid[::-1])
    unknowns = np.ravel_multi_index(tuple(np.rint(places * sides).astype(int).T), tuple(sides), mode="wrap")
    return sparse.csc_array((np.ones(len(places)), (np.arange(len(places)), unknowns)))[:, 1:]


def _fixed(elements: QuadraticElements, axes: Bools) -> Any:
    """(N, unknowns): the same for functions that vanish on the faces across `axes`."""
    free = ~np.isclose(np.abs(elements.places[:, axes] - 0.5), 0.5, rtol=0).any(axis=1)
    return sparse.eye_array(len(free), format="csc")[:, free]
