"""Evaluating A_H at ten million quadrature points, beside Firedrake's assembly on those points."""

import importlib.util
import sys
import tempfile
import time
from collections.abc import Iterator

import numpy as np

from pipelines.studies.bench import Figure
from pipelines.studies.bench._stores import fitted_store, unit_mesh
from pipelines.studies.commands import timed

POINTS = 10**7
SAMPLING_ELEMENTS = 20_000
# The peer, as a user would write it: P2, with A_H given at the points of a rule of degree 4. It saves those
# points, and prints the seconds to assemble a new matrix and to refill it, once the form is compiled.
PEER = """
import sys, time
from online.environment import prepare_environment
prepare_environment()
import firedrake as fd, numpy as np

def assemble(divisions):
    mesh = fd.UnitSquareMesh(*[divisions] * 2) if d == 2 else fd.UnitCubeMesh(*[divisions] * 3)
    element = fd.FiniteElement("Quadrature", mesh.ufl_cell(), 4, quad_scheme="default")
    points = fd.Function(fd.VectorFunctionSpace(mesh, element)).interpolate(fd.SpatialCoordinate(mesh))
    coefficient = fd.Function(fd.TensorFunctionSpace(mesh, element))
    coefficient.dat.data_wo[:] = np.eye(d)
    space = fd.FunctionSpace(mesh, "CG", 2)
    form = fd.inner(coefficient * fd.grad(fd.TrialFunction(space)), fd.grad(fd.TestFunction(space)))
    start = time.process_time()
    matrix = fd.assemble(form * fd.dx(degree=4), mat_type="aij")
    middle = time.process_time()
    fd.assemble(form * fd.dx(degree=4), tensor=matrix)
    return (middle - start, time.process_time() - middle), points.dat.data_ro

d, count, path = int(sys.argv[1]), float(sys.argv[2]), sys.argv.pop()
del sys.argv[1:]
in_a_box = len(assemble(2)[1]) / 2**d
seconds, points = assemble(round((count / in_a_box) ** (1 / d)))
np.save(path, points)
print(*seconds)
"""


def run(scale: float = 1.0) -> Iterator[Figure]:
    if importlib.util.find_spec("firedrake") is None:
        yield Figure("Evaluating A_H", None, "× the assembly", "Firedrake is not installed")
        return
    for dimension in (2, 3):
        with tempfile.TemporaryDirectory() as folder:
            path = f"{folder}/points.npy"
            _, output = timed([sys.executable, "-c", PEER, str(dimension), str(scale * POINTS), path])
            assembly, refill = map(float, output.split()[-2:])
            points = np.load(path)
        for kind in ("box", "simplex", "unstructured"):
            store = fitted_store(unit_mesh(dimension, kind, SAMPLING_ELEMENTS), estimate=False)
            # Loads the kernels, as the peer has its own. The search tree is built inside the timing.
            fitted_store(unit_mesh(dimension, kind, 200), estimate=False)(points[:1])
            start = time.process_time()
            store(points)
            seconds = time.process_time() - start
            detail = (
                f"{seconds:.2f} s and {assembly:.2f} s at {len(points):,} points; a refill: {refill:.2f} s"
            )
            work = f"Evaluating degree 3 on a {dimension}D {kind} mesh"
            yield Figure(work, seconds / assembly, "× the assembly", detail, at_most=1)
