"""Telling the user where the fit is not the one asked for."""

from collections.abc import Sequence

import numpy as np

from offline.fit.layout import Layout
from offline.fit.patch_fit import PatchFit
from schemas.arrays import Bools, Floats, Ints
from schemas.errors import format_point
from schemas.inputs.medium import Reconstruction
from schemas.notes import warn


def warn_lowered(layout: Layout, fit: PatchFit, options: Sequence[Reconstruction], varies: Bools) -> None:
    """Monomials of an axis along which nothing varies are not missed."""
    for zone, members in layout.members.items():
        degree, wanted = options[zone].degree, options[zone].min_samples or 0
        needed = (fit.exponents.sum(axis=1) <= degree) & (fit.exponents[:, ~varies[zone]] == 0).all(axis=1)
        lowered = members[~fit.used[members][:, needed].all(axis=1)]
        if len(lowered):
            powers = fit.highest_powers(lowered).min(axis=0)
            axes = np.flatnonzero(varies[zone] & (powers < degree))
            lost = " and ".join(f"to {powers[axis]} along x{axis + 1}" for axis in axes) or "in mixed terms"
            warn(
                f"The samples cannot determine degree {degree} {_where(layout, lowered)}, so it is lowered "
                f"{lost}. Sample more finely there, or lower reconstruction.degree."
            )
        if len(short := members[np.diff(fit.patches.offsets)[members] < wanted]):
            warn(f"There are fewer than min_samples = {wanted} samples to gather {_where(layout, short)}.")


def warn_damped(layout: Layout, damping: Floats, cause: str) -> None:
    if len(damped := np.flatnonzero(damping < 1)):
        worst = format_point(layout.mesh.barycentres[damping.argmin()])
        warn(
            f"{cause} {_where(layout, damped)}, so the positivity guard damped the fit there, most at "
            f"{worst}, to θ = {damping.min():.2g}. Sample more finely, or make a jump the border of a region."
        )


def _where(layout: Layout, elements: Ints) -> str:
    centres = layout.mesh.barycentres[elements]
    first, last = format_point(centres.min(axis=0)), format_point(centres.max(axis=0))
    place = f"at {first}" if first == last else f"between {first} and {last}"
    return f"on {len(elements):,} of {len(layout.zones):,} elements, {place}"
