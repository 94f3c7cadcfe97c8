"""From a medium, and perhaps a mesh, to the lattice in its part."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from offline.job.sampling_mesh import sampling_mesh
from offline.printing.lattice import PROBES, GradedLattice
from offline.printing.part import LATTICE, Part
from schemas.arrays import Bools
from schemas.errors import InputError, error_context, format_point, warn
from schemas.inputs.document import Data
from schemas.inputs.medium import Medium, Sampling
from schemas.law.free import medium_scope
from schemas.meshes import spread_over
from schemas.readers.mesh import parsing, read_mesh
from schemas.readers.vtu import VtuGrid

# As parts of a side of the medium's box: a lattice that passes it by more, or that is smaller in every
# direction than the second, is in other units.
OVERHANG, SMALLEST = 0.1, 0.005
# The share of a design's solid regions that may be pores, since two meshes of a curved part differ.
MISPLACED = 0.02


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
            remedy = "Give the part as --mesh, which may be a design.vtu or a solution.vtu"
            raise InputError("a material card has no part to fill", remedy, key="domain")
        else:
            body = sampling_mesh(domain, Sampling() if domain.file else Sampling(divisions=1))
        if body.dimension != 3 or (domain.dimension or len(domain.lower or "xyz")) != 3:
            raise InputError("only a part in 3 dimensions can be printed", "Give it a depth", key="domain")
        filled = None if fill or mesh is None else _solved_elements(mesh)
        part = Part.of(body, fill) if filled is None else Part(body, filled)
        if mesh is not None:
            remedy = "Name its groups with --fill, and check the units: --scale 0.001 turns mm into m"
            require_in_domain(part, medium, remedy, key="--mesh")
        scope, _ = medium_scope(medium, part.lattice_bounds, fixed=True)
        lattice = GradedLattice.of(medium, scope, part, solid)
        for path in {
            each.default.file.path for each in medium.free.values() if isinstance(each.default, Data)
        }:
            _warn_of_lost_regions(lattice, path)
        return lattice


def _solved_elements(path: Path) -> Bools | None:
    """Those that use the store in a file from `online`, if some of its regions have their own material."""
    if path.suffix.lower() != ".vtu":
        return None
    with parsing(path):
        return VtuGrid(path).uses_store()


def _warn_of_lost_regions(lattice: GradedLattice, design: Path) -> None:
    if (filled := _solved_elements(design)) is None or filled.all():
        return
    points = spread_over(read_mesh(design), np.flatnonzero(~filled), PROBES).T
    is_pore = (lattice.part.kinds_at(points) == LATTICE) & (lattice.level(points) > 0)
    if is_pore.mean() > MISPLACED:
        warn(
            f"{design.name} was solved with regions of their own material, as at x = "
            f"{format_point(points[:, is_pore.argmax()])}, but lattice is printed there. To print them "
            f"solid, give --mesh {design} without --fill."
        )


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
