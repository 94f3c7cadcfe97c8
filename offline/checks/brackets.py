"""What the bounds of a zone's cells say about their stated errors."""

import numpy as np

from offline.cells import bracket, method_of
from offline.job.zones import Zone
from schemas.arrays import Floats
from schemas.errors import format_point, warn
from schemas.physics import Block
from schemas.tensors import ratio
from schemas.values import Values

# From this error on, a bracket gets a warning, unless the user's own tolerance allows it.
WIDE = 0.05


def are_enclosed(zone: Zone, values: Values) -> bool:
    """Whether the errors of `values` reach to both of their bounds, which are then twice as far apart."""
    widths = zone.physics.error(values.upper - values.lower, values.tensors)
    return bool((widths <= 3 * values.errors + zone.cell.tolerance).all())


def warn_if_wide(zone: Zone, values: Values, points: Floats | None = None) -> None:
    """`values` are those of cells at `points`, without the error of their size."""
    medium, cell, physics = zone.microstructure, zone.cell, zone.physics
    if words := medium.material.grid_warning(medium, float(np.nan_to_num(values.errors).max())):
        place = (
            ""
            if points is None or len(points) == 1
            else f", at {zone.describe(points[np.nanargmax(values.errors)])}"
        )
        warn(f"{medium.key}{place}: {words}")
    if not method_of(medium, cell).takes_middle:
        return
    asked = cell.resolution_tolerance if cell.resolution is None or zone.is_settled else None
    limit = asked + cell.tolerance if asked else WIDE
    widths = physics.error(values.upper - values.lower, values.tensors)
    # One draw of a random medium has no stated error, and a full matrix may have no bounds.
    errors = np.where(np.isnan(values.errors), widths / 2, values.errors)
    wide = np.flatnonzero((errors > limit) & (np.isfinite(widths) | medium.measured))
    if not len(wide):
        return
    row = wide[errors[wide].argmax()]
    found = f"A may be off by {100 * errors[row]:.2g} %"
    if errors[row] >= 1:
        found = f"A may be off by a factor of {1 + errors[row]:.3g}"
    if np.isfinite(widths[row]):
        block, (lower, upper) = next(
            iter(physics.split(np.array([values.lower[row], values.upper[row]])).items())
        )
        found = _bounds_in_words(block, lower, upper)
    if points is not None and len(points) > 1:
        found += f" at {zone.describe(points[row])}, the worst of {len(wide):,} such samples"
    missed = f", and cell.resolution_tolerance = {asked:g} is out of reach" if asked else ""
    warn(
        f"{medium.key}: the voxels leave the result uncertain{missed}: {found}. Features are only a few "
        "voxels wide, or phases touch at corners. Raise cell.resolution to split the voxels further, or "
        "describe the medium with finer voxels."
    )


def _bounds_in_words(block: Block, lower: Floats, upper: Floats) -> str:
    """Along the axis with the widest bracket, unless an oblique direction has twice its width."""
    directions = np.array([*np.eye(len(upper)), bracket.widest_direction(lower, upper)])
    low, high = (np.vecdot(directions @ each, directions).clip(min=0) for each in (lower, upper))
    widths = ratio(high - low, high)
    index = int(widths[:-1].argmax())
    name = block.components[block.leading[index]]
    if widths[-1] > 2 * widths[index]:
        index, name = -1, f"{block.symbol} along {format_point(directions[-1].round(2) + 0.0)}"
    return f"{name} lies between {low[index]:.4g} and {high[index]:.4g}"
