"""The choice between factors and multigrid, and the options that PETSc gets for each."""

from typing import Any

import numpy as np
import petsctools
from firedrake import PETSc

from online.fem.space import LagrangeSpace
from schemas.errors import SolverError
from schemas.inputs.problem import Solver

# Up to these unknowns, by dimension, factors cost about what multigrid does, and further loads far less.
MOST_DIRECT_UNKNOWNS = {2: 1_500_000, 3: 20_000}
# Multigrid is slower for a displacement, and suffers from slender parts.
MOST_DIRECT_COMPONENTS = {2: 1_500_000, 3: 60_000}
# Sparse coarse levels, which hold set-up time and memory down, above all in 3D.
MULTIGRID = {
    "pc_type": "hypre",
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": 4,
    "pc_hypre_boomeramg_strong_threshold": 0.5,
}
# For a displacement: smoothed aggregation, which is told the rigid-body modes.
ELASTIC_MULTIGRID = {"pc_type": "gamg"}
# Above degree 1, multigrid is quicker to set up and to apply if its first coarse level is degree 1.
SMOOTHER = {"mg_levels_ksp_type": "richardson", "mg_levels_ksp_max_it": 1, "mg_levels_pc_type": "sor"}
# What a user sets under this prefix, in PETSC_OPTIONS, goes before our choices.
PREFIX = "effmat_"


def is_iterative(solver: Solver, dimension: int, dofs: int, *, vector: bool = False) -> bool:
    most = (MOST_DIRECT_COMPONENTS if vector else MOST_DIRECT_UNKNOWNS)[dimension]
    return solver.method == "iterative" or (solver.method == "auto" and dofs > most)


def solver_options(
    solver: Solver, dimension: int, dofs: int, *, symmetric: bool, ranks: int, vector: bool = False
) -> dict[str, Any]:
    if is_iterative(solver, dimension, dofs, vector=vector):
        krylov = {"ksp_type": "cg"} if symmetric else {"ksp_type": "gmres", "ksp_gmres_restart": 60}
        limits = {"ksp_rtol": solver.tolerance, "ksp_atol": 0.0, "ksp_max_it": solver.max_iterations}
        return {**krylov, **limits, **(ELASTIC_MULTIGRID if vector else MULTIGRID)}
    direct = {"ksp_type": "preonly", "pc_type": "cholesky" if symmetric else "lu"}
    if symmetric and ranks == 1:
        return {**direct, "pc_factor_mat_solver_type": "cholmod"}
    # MUMPS underestimates its workspace when pivots are delayed.
    return {**direct, "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 200}


def create_solver(
    matrix: Any, space: LagrangeSpace, solver: Solver, *, symmetric: bool
) -> tuple[Any, dict[str, Any]]:
    """PETSc's solver, set up for its `matrix`, and the `solver_options` that it was made from."""
    mesh, vector = space.mesh, bool(space.functions.shape)
    options = chosen = solver_options(
        solver, mesh.dimension, space.dofs, symmetric=symmetric, ranks=mesh.comm.size, vector=vector
    )
    krylov = PETSc.KSP().create(comm=mesh.comm)
    krylov.setOperators(matrix)
    if "ksp_rtol" in options and space.degree > 1:
        options = _through_degree_one(krylov.pc, space, options)
    elif "ksp_rtol" in options:
        _give_rigid_modes(matrix, space)
    try:
        petsctools.set_from_options(krylov, options, PREFIX)
        with petsctools.inserted_options(krylov):
            krylov.setUp()
    except PETSc.Error as error:
        cause = f"the matrix could not be factorised or preconditioned (PETSc error {error.ierr})"
        raise SolverError(cause, "Try the other method, or a coarser mesh", key="solver.method") from error
    return krylov, chosen


def _through_degree_one(preconditioner: Any, space: LagrangeSpace, options: dict[str, Any]) -> dict[str, Any]:
    """Put a level on top of the multigrid of `options`, which then works on degree 1 alone."""
    matrix, interpolation = preconditioner.getOperators()[0], space.from_vertices()
    coarse = matrix.ptap(interpolation)
    _give_rigid_modes(coarse, LagrangeSpace(space.mesh, 1, space.functions.shape))
    # The levels take their prefix when they are made.
    preconditioner.setOptionsPrefix(PREFIX)
    preconditioner.setType("mg")
    preconditioner.setMGLevels(2)
    preconditioner.setMGInterpolation(1, interpolation)
    preconditioner.getMGCoarseSolve().setOperators(coarse)
    lowered = {key if key.startswith("ksp_") else f"mg_coarse_{key}": value for key, value in options.items()}
    return lowered | SMOOTHER | {"pc_type": "mg", "mg_coarse_ksp_type": "preonly"}


def _give_rigid_modes(matrix: Any, space: LagrangeSpace) -> None:
    """A vector unknown is a displacement, whose coarse levels must be able to turn."""
    if space.functions.shape:
        centre = np.mean(space.mesh.whole.bounds, axis=0)
        with space.interpolate(lambda points: points - centre, "x").dat.vec_ro as positions:
            matrix.setNearNullSpace(PETSc.NullSpace().createRigidBody(positions))
