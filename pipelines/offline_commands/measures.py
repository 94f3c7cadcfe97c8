"""What `offline cell` says about a cell's shape: its walls and pores, or the areas of an image's phases."""

import math
from typing import TYPE_CHECKING, Any, cast

from offline.job.zones import Job
from offline.sampling.single import SingleCell
from pipelines.offline_commands.report import Rows, under
from schemas.arrays import Floats
from schemas.errors import InputError, error_context
from schemas.formulas import coordinates
from schemas.formulas.levels import is_a_test_of_y, with_values

if TYPE_CHECKING:
    from offline.media.image import ImageMedium


def measure_cell(job: Job, cell: SingleCell, point: Floats, solid: str | None) -> tuple[dict[str, Any], Rows]:
    """Without `solid`, a formula's walls are those of the parameter of that name, if there is one."""
    medium, zone = job.medium, cell.zone
    own = [each.microstructure for each in medium.region if each.name == zone.name and each.microstructure]
    table = own[0] if own else medium.microstructure
    assert table is not None
    with error_context(file=medium.origin, key="--solid"):
        if table.kind == "formula" and table.wrap and zone.cell.boundary != "mixed":
            if solid is not None or ("solid" in medium.parameters and not own):
                return _widths(job, point, solid, table.period)
        elif solid is not None:
            raise InputError("only a periodic formula's walls are measured", "Remove this option")
    return _areas(cell, is_scaled=table.spacing is not None) if table.kind == "image" else ({}, [])


def _widths(job: Job, point: Floats, solid: str | None, formula: Any) -> tuple[dict[str, Any], Rows]:
    """`formula` is that of the period."""
    test = job.scope.compile(solid or "solid")
    if not is_a_test_of_y(test):
        if solid is None:
            return {}, []
        raise InputError(f"'{solid:.60}' is no test of y", "Give a formula that is true in the solid")
    from offline.geometry.widths import Widths

    place = coordinates("x", point)
    period = None if formula is None else job.scope.compile(formula)(place).item()
    widths = Widths(with_values(test, place), len(point))
    wall, pore = widths.thinnest(), widths.narrowest_pore()

    def stated(width: float) -> str:
        return f"{width:.2g} periods" if period is None else f"{width * period:.3g} ({width:.2g} periods)"

    rows: Rows = [("thinnest wall", stated(wall))] if math.isfinite(wall) else []
    if math.isfinite(pore):
        closed = f"closed, or open by less than {stated(widths.least_pore)}"
        rows.append(("narrowest pore", stated(pore) if pore else closed))
    return {"thinnest_wall": wall * (period or 1), "narrowest_pore": pore * (period or 1)}, rows


def _areas(cell: SingleCell, *, is_scaled: bool) -> tuple[dict[str, Any], Rows]:
    """Those of the first scan, where a place lies between several."""
    from offline.geometry.images.areas import border_area

    medium, scan = cast("ImageMedium", cell.zone.microstructure), int(cell.states[0, -1])
    labels, periodic = (
        medium.scans[scan].get(),
        medium.roles[scan] == "unit cell" and cell.zone.cell.boundary != "mixed",
    )
    areas: dict[str, float] = {}
    for phase, name in enumerate(medium.phase_names):
        is_mirror_image = phase == 1 and len(medium.phase_names) == 2
        areas[name] = (
            areas[medium.phase_names[0]]
            if is_mirror_image
            else border_area(labels == phase, medium.geometry.spacing, periodic=periodic)
        )
    remark = "over the volume, with lengths in " + ("the unit of spacing" if is_scaled else "voxels")
    if len(cell.states) > 1:
        remark += f", in {medium.scans[scan].name}"
    lines = [f"{name}: {area:.4g}" for name, area in areas.items()]
    return {"phase_areas": areas}, under("areas", [*lines, remark])
