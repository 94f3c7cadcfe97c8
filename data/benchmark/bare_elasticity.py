"""The elastic 3D benchmark as one would write it by hand: a graded cube, held on one side, under its weight.

python bare_elasticity.py DIVISIONS DEGREE SOLVER-OPTIONS-AS-JSON
"""

import json
import sys

import firedrake as fd

divisions, degree, options = int(sys.argv[1]), int(sys.argv[2]), json.loads(sys.argv[3])
mesh = fd.UnitCubeMesh(divisions, divisions, divisions)
space, x = fd.VectorFunctionSpace(mesh, "CG", degree, variant="equispaced"), fd.SpatialCoordinate(mesh)
young, poisson, force = 1e4 * (2.5 + 1.5 * fd.sin(2 * fd.pi * x[0])), 0.3, fd.Constant([0, 0, -1])
shear, lame = young / (2 + 2 * poisson), young * poisson / ((1 + poisson) * (1 - 2 * poisson))
u, v, solution = fd.TrialFunction(space), fd.TestFunction(space), fd.Function(space, name="u")
stress = 2 * shear * fd.sym(fd.grad(u)) + lame * fd.div(u) * fd.Identity(3)
axes = [fd.Constant([float(i == j) for j in range(3)]) for i in range(3)]
motions = [*axes, *(fd.cross(axis, x) for axis in axes)]
modes = fd.VectorSpaceBasis([fd.Function(space).interpolate(motion) for motion in motions])
modes.orthonormalize()
fd.solve(
    fd.inner(stress, fd.sym(fd.grad(v))) * fd.dx(degree=2 * degree) == fd.inner(force, v) * fd.dx,
    solution,
    bcs=fd.DirichletBC(space, 0, 1),
    solver_parameters=options,
    near_nullspace=modes,
)
print(json.dumps({"dofs": space.dim(), "integral": fd.assemble(fd.inner(force, solution) * fd.dx)}))
