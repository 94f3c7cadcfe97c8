"""The sampling mesh that a medium's `[domain]` and `[sampling]` describe."""

from typing import Any

import numpy as np

from schemas import limits
from schemas.arrays import Floats
from schemas.box_mesh import count_elements, grid_mesh
from schemas.errors import InputError, blaming
from schemas.formulas.scope import Scope
from schemas.inputs.fields import per_axis
from schemas.inputs.medium import Domain, Sampling
from schemas.mesh import Mesh
from schemas.notes import warn

# A grading may miss 0 and 1 by this much, so that its constants need only six digits.
END_TOLERANCE = 1e-5


def sampling_mesh(domain: Domain, sampling: Sampling) -> Mesh:
    if domain.file is not None:
        from schemas.readers.mesh import read_mesh

        for key in ("divisions", "grading"):
            if getattr(sampling, key) is not None:
                warn(f"sampling.{key} is not used: the elements of domain.file are the sampling mesh.")
        with blaming(key="domain.file"):
            mesh = read_mesh(domain.file.path)
            limits.require_within(len(mesh.elements), limits.SAMPLES, "elements", "Use a coarser mesh")
        return mesh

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
            with blaming(key=f"sampling.grading.{axis}"):
                fractions = _graded(sampling.grading[axis], fractions)
        lines.append(np.append(low + (high - low) * fractions[:-1], high))
    cutout = (domain.cutout.lower, domain.cutout.upper) if domain.cutout else None
    with blaming(key=key if sampling.grading is None else "sampling.grading"):
        return grid_mesh(lines, element=sampling.element, cutout=cutout)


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
