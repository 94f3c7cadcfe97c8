"""Small elastic problems. Unless a store is given, one region gives all of the part its material."""

import numpy as np

import online
from tests.online.problems import problem_of, store_of, write_mesh

STEEL = {"young": 200e9, "poisson": 0.3, "expansion": 12e-6}


def rollers(dimension):
    """Planes of symmetry at the lower end of each axis."""
    free = np.where(np.eye(dimension), 0, np.array("free", dtype=object))
    return [{"on": f"x{axis + 1}min", "displacement": row.tolist()} for axis, row in enumerate(free)]


def box(*upper):
    return store_of(
        1, len(upper), domain={"lower": [0] * len(upper), "upper": upper}, sampling={"divisions": 2}
    )


def problem(supports, solid=STEEL, divisions=2, scalar=None, **table):
    """`table` has keys of [elasticity], and `scalar` those of the top level."""
    regions = [{"where": 1, "elasticity": solid}] if solid else []
    tables = {"region": regions, "elasticity": {"boundary": supports, **table}} | (scalar or {})
    return problem_of(divisions, **tables)


def solve(store, *arguments, **keys):
    return online.solve(store, problem(*arguments, **keys))


def figures(store, *arguments, **keys):
    summary = solve(store, *arguments, **keys).summary
    return summary["elasticity"] | {"warnings": summary["warnings"]}


def quarter_ring(path, inner, outer, across, around):
    radii, angles = np.meshgrid(np.geomspace(inner, outer, across + 1), np.linspace(0, np.pi / 2, around + 1))
    vertices = np.column_stack([(radii * np.cos(angles)).ravel(), (radii * np.sin(angles)).ravel()])
    firsts = (np.arange(around)[:, None] * (across + 1) + np.arange(across)).reshape(-1, 1, 1)
    return write_mesh(
        path, vertices, (firsts + np.array([[0, 1, across + 2], [0, across + 2, across + 1]])).reshape(-1, 3)
    )
