"""The coarsest grid that keeps the regions apart."""

import numpy as np

from offline.job.breaks import find_planes
from offline.job.regions import Regions
from schemas.arrays import Floats
from schemas.box_mesh import grid_mesh
from schemas.formulas.program import coordinates
from schemas.inputs.medium import Medium
from schemas.mesh import Mesh
from schemas.scatter import scatter

# Borders are looked for on this many lines along each axis, at this many steps.
LINES, STEPS = 128, 2048
# Divisions that follow a border which is not normal to an axis, in 2D and 3D.
CURVED_DIVISIONS = {2: 64, 3: 20}


def grid_lines(mesh: Mesh) -> list[Floats]:
    return [np.unique(along) for along in mesh.vertices.T]


def mesh_on(lines: list[Floats], medium: Medium) -> Mesh:
    domain = medium.domain
    cutout = None if domain.cutout is None else (domain.cutout.lower, domain.cutout.upper)
    return grid_mesh(lines, element=medium.sampling.element, cutout=cutout)


def first_mesh(box: Mesh, medium: Medium, regions: Regions) -> Mesh:
    """`box`, with a grid line on each flat border between regions, and a fine grid across the others."""
    tests = [test for test in regions.tests if test is not None]
    if not tests:
        return box

    def members(points: Floats) -> Floats:
        values = [np.nan_to_num(test(coordinates("x", points))) != 0 for test in tests]
        return np.concatenate(values, axis=-1).astype(float)

    (lower, upper), lines = box.bounds, grid_lines(box)
    starts = lower + scatter(LINES, box.dimension) * (upper - lower)
    for axis in range(box.dimension):
        points = np.repeat(starts[:, None], STEPS + 1, axis=1)
        points[..., axis] = along = np.linspace(lower[axis], upper[axis], STEPS + 1)
        rows, steps = np.nonzero(np.diff(members(points), axis=1).any(axis=-1))
        if len(rows) == 0:
            continue
        # Wider than the step, since a border on a segment's very end would not count.
        margin = (along[1] - along[0]) / 8
        nearby = starts[rows] + 1e-4 * ((lower + upper) / 2 - starts[rows])
        planes = find_planes(
            members, starts[rows], nearby, axis, along[steps] - margin, along[steps + 1] + margin
        )
        lines[axis] = with_lines(lines[axis], planes[~np.isnan(planes)])
        if np.isnan(planes).any():
            even = np.linspace(lower[axis], upper[axis], CURVED_DIVISIONS[box.dimension] + 1)
            lines[axis] = with_lines(lines[axis], even)
    return mesh_on(lines, medium)


def with_lines(lines: Floats, more: Floats) -> Floats:
    """`lines` and those of `more` between them that leave no element as thin as rounding."""
    thinnest = max(1e-9 * (lines[-1] - lines[0]), 1e3 * np.spacing(np.abs(lines).max()))
    more = np.unique(more[(more > lines[0]) & (more < lines[-1])])
    more = more[np.diff(more, prepend=-np.inf) > thinnest]
    after = np.searchsorted(lines, more)
    return np.union1d(lines, more[np.minimum(lines[after] - more, more - lines[after - 1]) > thinnest])
