"""The sampling mesh of a medium's `[domain]` and `[sampling]`, or the first one for a tolerance."""

from dataclasses import replace
from typing import Any

import numpy as np

from offline.job.breaks import find_planes
from offline.job.regions import Regions
from schemas import limits
from schemas.arrays import Floats
from schemas.errors import InputError, error_context, warn
from schemas.formulas import Scope, coordinates
from schemas.inputs.fields import per_axis
from schemas.inputs.medium import Domain, Medium, Sampling
from schemas.meshes import Mesh, scatter
from schemas.meshes.box_mesh import count_elements, grid_mesh

# A grading may miss 0 and 1 by this much, so that its constants need only six digits.
END_TOLERANCE = 1e-5
# Borders are looked for on this many lines along each axis, at this many steps.
LINES, STEPS = 128, 2048
# Divisions that follow a border which is not normal to an axis, in 2D and 3D.
CURVED_DIVISIONS = {2: 64, 3: 20}
# Beside its coordinates, a box of this size is a point, and is still far above rounding.
POINT_LIKE = 1e-9


def card_mesh(domain: Domain, around: Floats | None) -> Mesh:
    """One element, which stands for every place: the unit box, or one that is all but the point `around`."""
    if around is None:
        return grid_mesh([np.array([0.0, 1.0])] * (domain.dimension or 0))
    reach = POINT_LIKE * (np.abs(around).max() or POINT_LIKE)
    return grid_mesh([np.array([at - reach, at + reach]) for at in around])


def sampling_mesh(domain: Domain, sampling: Sampling) -> Mesh:
    mesh = _as_given(domain, sampling)
    if domain.dimension not in (None, mesh.dimension):
        cause = f"it is {domain.dimension}, but the domain has {mesh.dimension} dimensions"
        raise InputError(cause, "Remove this key: only a material card needs it", key="domain.dimension")
    return mesh


def _as_given(domain: Domain, sampling: Sampling) -> Mesh:
    if domain.file is not None:
        from schemas.readers.mesh import read_mesh

        for key in ("divisions", "grading"):
            if getattr(sampling, key) is not None:
                warn(f"sampling.{key} is not used: the elements of domain.file are the sampling mesh.")
        with error_context(key="domain.file"):
            mesh = read_mesh(domain.file.path)
            limits.require_within(len(mesh.elements), limits.SAMPLES, "elements", "Use a coarser mesh")
        return replace(mesh, vertices=mesh.vertices * domain.scale) if domain.scale else mesh

    assert domain.lower is not None and domain.upper is not None
    key, d = "sampling.divisions", len(domain.lower)
    if sampling.divisions is None:
        raise InputError("this key is missing", "Give divisions, or in its place a tolerance", key=key)
    divisions = per_axis(sampling.divisions, d, key=key)
    count = count_elements(divisions, sampling.element)
    limits.require_within(count, limits.SAMPLES, "elements", "Use fewer divisions", key=key)
    if sampling.grading is not None and len(sampling.grading) != d:
        cause = f"there are {len(sampling.grading)} formulas for {d} dimensions"
        raise InputError(cause, 'Give one for each axis; "t" leaves an axis even', key="sampling.grading")
    lines = []
    for axis, (low, high) in enumerate(zip(domain.lower, domain.upper, strict=True)):
        fractions = np.arange(divisions[axis] + 1) / divisions[axis]
        if sampling.grading is not None:
            with error_context(key=f"sampling.grading.{axis}"):
                fractions = _graded(sampling.grading[axis], fractions)
        lines.append(np.append(low + (high - low) * fractions[:-1], high))
    with error_context(key=key if sampling.grading is None else "sampling.grading"):
        return mesh_on(lines, domain, sampling)


def _graded(formula: Any, even: Floats) -> Floats:
    graded = Scope({}, variables=["t"]).compile(formula)({"t": even})[:, 0]
    remedy = 'Give a formula of t that rises from 0 at t = 0 to 1 at t = 1, such as "t^2"'
    if not np.isfinite(graded).all():
        raise InputError(f"the grading is not finite at t = {even[np.isfinite(graded).argmin()]:g}", remedy)
    if max(abs(graded[0]), abs(graded[-1] - 1)) > END_TOLERANCE:
        raise InputError(f"the grading runs from {graded[0]:g} to {graded[-1]:g}", remedy)
    if (falls := np.diff(graded) <= 0).any():
        raise InputError(f"the grading does not rise after t = {even[falls.argmax()]:g}", remedy)
    return (graded - graded[0]) / (graded[-1] - graded[0])


def grid_lines(mesh: Mesh) -> list[Floats]:
    return [np.unique(along) for along in mesh.vertices.T]


def mesh_on(lines: list[Floats], domain: Domain, sampling: Sampling) -> Mesh:
    cutout = (domain.cutout.lower, domain.cutout.upper) if domain.cutout else None
    return grid_mesh(lines, element=sampling.element, cutout=cutout)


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
    return mesh_on(lines, medium.domain, medium.sampling)


def with_lines(lines: Floats, more: Floats) -> Floats:
    """`lines` and those of `more` between them that leave no element as thin as rounding."""
    thinnest = max(1e-9 * (lines[-1] - lines[0]), 1e3 * np.spacing(np.abs(lines).max()))
    more = np.unique(more[(more > lines[0]) & (more < lines[-1])])
    more = more[np.diff(more, prepend=-np.inf) > thinnest]
    after = np.searchsorted(lines, more)
    return np.union1d(lines, more[np.minimum(lines[after] - more, more - lines[after - 1]) > thinnest])
