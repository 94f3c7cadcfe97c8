"""From a medium, and perhaps a mesh, to the lattice in its part."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from offline.job.sampling_mesh import sampling_mesh
from offline.printing.lattice import GradedLattice
from offline.printing.part import Part
from schemas.errors import InputError, error_context, format_point
from schemas.inputs.medium import Medium, Sampling
from schemas.law.free import medium_scope
from schemas.readers.mesh import read_mesh

# As parts of a side of the medium's box: a lattice that passes it by more, or that is smaller in every
# direction than the second, is in other units.
OVERHANG, SMALLEST = 0.1, 0.005


def prepare_lattice(
    medium: Medium,
    *,
    solid: str = "solid",
    mesh: Path | None = None,
    fill: Sequence[str] = (),
    scale: float = 1.0,
) -> GradedLattice:
    """It fills the groups `fill` of `mesh`, or all of it, or else the domain. Free parameters keep their
    defaults, which `Medium.with_defaults` sets."""
    with error_context(file=medium.origin):
        domain = medium.domain
        if mesh is not None:
            body = read_mesh(mesh)
            body = replace(body, vertices=body.vertices * scale)
        elif domain.is_everywhere:
            raise InputError("a material card has no part to fill", "Give the part as --mesh", key="domain")
        else:
            body = sampling_mesh(domain, Sampling() if domain.file else Sampling(divisions=1))
        if body.dimension != 3 or (domain.dimension or len(domain.lower or "xyz")) != 3:
            raise InputError("only a part in 3 dimensions can be printed", "Give it a depth", key="domain")
        part = Part.of(body, fill)
        if mesh is not None:
            remedy = "Name its groups with --fill, and check the units: --scale 0.001 turns mm into m"
            require_in_domain(part, medium, remedy, key="--mesh")
        scope, _ = medium_scope(medium, part.lattice_bounds, fixed=True)
        return GradedLattice.of(medium, scope, part, solid)


def require_in_domain(part: Part, medium: Medium, remedy: str, *, key: str) -> None:
    if medium.domain.lower is None:
        return
    box = np.array([medium.domain.lower, medium.domain.upper])
    (lower, upper), sides = part.lattice_bounds, box[1] - box[0]
    if (np.maximum(box[0] - lower, upper - box[1]) > OVERHANG * sides).any() or (
        upper - lower < SMALLEST * sides
    ).all():
        cause = (
            f"the lattice would span {format_point(lower)} to {format_point(upper)}, "
            f"but the domain {format_point(box[0])} to {format_point(box[1])}"
        )
        raise InputError(cause, remedy, key=key)
