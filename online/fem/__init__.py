"""The finite element solve. Firedrake makes the space and the matrices, and PETSc solves."""

from online.environment import require_firedrake

require_firedrake()
