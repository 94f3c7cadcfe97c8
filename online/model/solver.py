"""Which linear solver suits a problem, as PETSc options."""

from typing import Any

from schemas.inputs.problem import Solver

# Up to these unknowns, by dimension, factors cost about what multigrid does, and further loads far less.
MOST_DIRECT_UNKNOWNS = {2: 1_500_000, 3: 20_000}
# Sparse coarse levels, which hold set-up time and memory down, above all in 3D.
MULTIGRID = {
    "pc_type": "hypre",
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": 4,
    "pc_hypre_boomeramg_strong_threshold": 0.5,
}


def solver_options(
    solver: Solver, dimension: int, dofs: int, *, symmetric: bool, ranks: int
) -> dict[str, Any]:
    if solver.method == "iterative" or (solver.method == "auto" and dofs > MOST_DIRECT_UNKNOWNS[dimension]):
        krylov = {"ksp_type": "cg"} if symmetric else {"ksp_type": "gmres", "ksp_gmres_restart": 60}
        limits = {"ksp_rtol": solver.tolerance, "ksp_atol": 0.0, "ksp_max_it": solver.max_iterations}
        return {**krylov, **limits, **MULTIGRID}
    direct = {"ksp_type": "preonly", "pc_type": "cholesky" if symmetric else "lu"}
    if symmetric and ranks == 1:
        return {**direct, "pc_factor_mat_solver_type": "cholmod"}
    # MUMPS underestimates its workspace when pivots are delayed.
    return {**direct, "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 200}
