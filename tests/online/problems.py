"""Small stores and problems for the tests of the online stage."""

import json
from functools import cache

import numpy as np

import offline
import online
from schemas import Medium, Problem

ZERO = {"on": "all", "value": 0}


def store_of(coefficient=1, dimension=2, **tables):
    """A store of a coefficient that does not depend on y, so that A_H is that coefficient."""
    medium = {
        "domain": {"lower": [0] * dimension, "upper": [1] * dimension},
        "microstructure": {"kind": "formula", "coefficient": coefficient},
        "cell": {"method": "spectral", "resolution": 3},
        "sampling": {"divisions": 4},
        "reconstruction": {"degree": 1},
    }
    return build_cached(json.dumps(medium | tables))


@cache
def build_cached(medium):
    return offline.build(Medium(**json.loads(medium)))


def zones_of(left, right, **tables):
    """Two coefficients that meet at x1 = 0.5."""
    region = {
        "name": "right",
        "where": "x1 > 0.5",
        "microstructure": {"kind": "formula", "coefficient": right},
    }
    return store_of(left, region=[region], **tables)


def problem_of(divisions=4, **tables):
    return Problem(**({"mesh": {"divisions": divisions}} | tables))


def solve(store, divisions=4, **tables):
    return online.solve(store, problem_of(divisions, **tables)).summary


def rate(coarse, fine):
    return np.log2(abs(coarse / fine))


def write_mesh(path, vertices, triangles):
    """A gmsh 2.2 file without any names."""
    nodes = [f"{i + 1} {float(x)!r} {float(y)!r} 0" for i, (x, y) in enumerate(vertices)]
    cells = [f"{i + 1} 2 2 0 1 " + " ".join(str(v + 1) for v in row) for i, row in enumerate(triangles)]
    sections = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", str(len(nodes)), *nodes, "$EndNodes"]
    path.write_text("\n".join([*sections, "$Elements", str(len(cells)), *cells, "$EndElements", ""]))
    return {"file": str(path)}


def two_squares(path):
    """[0, 0.4] × [0, 1] and [0.6, 1] × [0, 1], apart."""
    square, halves = np.array([[0, 0], [0.4, 0], [0.4, 1], [0, 1]]), np.array([[0, 1, 2], [0, 2, 3]])
    return write_mesh(path, [*square, *(square + np.array([0.6, 0]))], [*halves, *(halves + 4)])


def card_of(coefficient, free, **tables):
    """A store without a domain, whose A_H is a `coefficient` of the `free` parameters, given by range."""
    parameters = {name: {"range": ends} for name, ends in free.items()}
    medium = {
        "domain": {"dimension": 2},
        "parameters": parameters,
        "microstructure": {"kind": "formula", "coefficient": coefficient},
    }
    return build_cached(json.dumps(medium | tables))


def unit_square(divisions):
    return {"lower": [0, 0], "upper": [1, 1], "divisions": divisions}


def held(left, right):
    return [{"on": "x1min", "value": left}, {"on": "x1max", "value": right}]


def everywhere(coefficient, **keys):
    return [{"where": "1", "coefficient": coefficient, **keys}]
