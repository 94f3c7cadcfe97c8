"""A scope in which `w` is a shape."""

import numpy as np

from schemas.formulas import Scope, coordinate_names, coordinates
from schemas.inputs.shape import ShapeParameter
from schemas.meshes import scatter
from schemas.readers.data import load_parameters

POINTS = scatter(2**17, 3)


def scope_with(shape, d=3, **box):
    parameters = load_parameters({"w": ShapeParameter(shape=shape, **box)}, (np.zeros(d), np.ones(d)))
    return Scope(parameters, variables=coordinate_names("x", d) + coordinate_names("y", d))


def level(scope, points=POINTS):
    return scope.compile("w")(coordinates("y", np.array(points, dtype=float)))[..., 0]


def along_x1(scope, formula, values):
    return scope.compile(formula)({"x1": np.array(values, dtype=float)})[..., 0]
