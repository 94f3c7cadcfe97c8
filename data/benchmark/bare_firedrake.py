"""The 3D benchmark as one would write it by hand, with the effective matrix as a UFL expression.

python bare_firedrake.py DIVISIONS DEGREE SOLVER-OPTIONS-AS-JSON [OUTPUT.pvd]
"""

import json
import sys

import firedrake as fd

divisions, degree, options = int(sys.argv[1]), int(sys.argv[2]), json.loads(sys.argv[3])
mesh = fd.UnitCubeMesh(divisions, divisions, divisions)
space, x = fd.FunctionSpace(mesh, "CG", degree, variant="equispaced"), 2 * fd.pi * fd.SpatialCoordinate(mesh)
matrix = (2.5 + 1.5 * fd.sin(x[0])) * (2.5 + 1.5 * fd.cos(x[1])) * (2.5 + 1.5 * fd.cos(x[2])) / 10
u, v, solution = fd.TrialFunction(space), fd.TestFunction(space), fd.Function(space, name="u")
fd.solve(
    matrix * fd.inner(fd.grad(u), fd.grad(v)) * fd.dx(degree=2 * degree) == v * fd.dx,
    solution,
    bcs=fd.DirichletBC(space, 0, "on_boundary"),
    solver_parameters=options,
)
if sys.argv[4:]:
    fd.VTKFile(sys.argv[4]).write(solution)
print(json.dumps({"dofs": space.dim(), "integral": fd.assemble(solution * fd.dx)}))
