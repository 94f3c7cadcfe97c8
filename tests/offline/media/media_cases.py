"""Builds microstructures from the keys of their table, without a mesh or a solver."""

import numpy as np

import offline
from offline.cells import solve_cells
from offline.media import Setting, create, properties
from offline.media.material import material_of
from schemas.formulas import Scope, as_matrices, coordinate_names, coordinates
from schemas.inputs.document import validate
from schemas.inputs.medium import Cell, Medium


def table_of(d=2, **keys):
    document = {"domain": {"lower": [0] * d, "upper": [1] * d}, "microstructure": keys}
    return validate(Medium, document | {"sampling": {"divisions": 1}}).microstructure


def scope_of(d=2, parameters=None):
    return Scope(parameters or {}, variables=coordinate_names("x", d) + coordinate_names("y", d))


def make(kind, d=2, *, size=1, averages=None, parameters=None, upper=None, plane="strain", **keys):
    upper = np.array(upper or [1.0] * d, dtype=float)
    points = np.random.default_rng(0).random((24, d)) * upper
    bounds = (np.zeros(d), upper)
    setting = Setting(scope_of(d, parameters), "microstructure", size, averages or {}, bounds, points)
    table = table_of(d, kind=kind, **keys)
    return create(table, setting, material_of(properties.properties_of(table, d)[0], d, plane))


def formula(coefficient, d=2, **keys):
    return make("formula", d, coefficient=coefficient, **keys)


def plan_at(medium, points, boxes=None):
    drivers = medium.drivers(coordinates("x", np.array(points, dtype=float)))
    return medium.plan(drivers, None if boxes is None else np.array(boxes, dtype=float))


def state_at(medium, *point):
    return plan_at(medium, [point or [0.5] * medium.dimension]).states[0, 0]


def matrices(medium, grid, *point, **options):
    voxels = medium.voxels(state_at(medium, *point), grid, **options)
    return as_matrices(voxels.palette[voxels.labels], medium.dimension)


def effective(medium, *point, **options):
    return solve_cells(medium, state_at(medium, *point)[None], Cell(**options)).values.tensors[0]


def build(microstructure, d=2, **tables):
    document = {"domain": {"lower": [0] * d, "upper": [1] * d}, "microstructure": microstructure}
    return offline.build(validate(Medium, document | tables))


GYROID = "sin(2*pi*y1)*cos(2*pi*y2) + sin(2*pi*y2)*cos(2*pi*y3) + sin(2*pi*y3)*cos(2*pi*y1)"
IN_DISC = "(y1 - 0.5)^2 + (y2 - 0.5)^2 < x1/pi"
