"""The material of flow has one entry: 1 in the fluid, and 0 in the solid."""

from collections.abc import Collection, Mapping
from typing import Any, ClassVar

import numpy as np

from offline.media.material import CutCell, Material, Method
from offline.media.microstructure import Microstructure
from offline.media.validity import Place, refuse
from schemas.arrays import Floats, Ints
from schemas.formulas import Program, Scope

# From this error on, the pores get a warning. A slit that is three voxels wide has it.
COARSE_PORES = 0.2


class Fluid(Material):
    key = "fluid"
    methods: ClassVar[Mapping[str, Method]] = {
        "staggered": Method(f"{__package__}.solver:Staggered", judges_voxels=True)
    }
    boundaries = ("periodic", "mixed")
    near_threshold = "raise cell.resolution, since a throat closes early if it is narrower than a voxel"
    # No grid comes near this, and each further digit costs half as many iterations again.
    default_tolerance = 1e-4

    def compile(self, source: Any, scope: Scope, key: str, only: Collection[str] | None = None) -> Program:
        return scope.compile(float(source) if isinstance(source, bool) else source, key=key, only=only)

    def check(self, entries: Floats, key: str, place: Place) -> None:
        invalid = (entries[..., 0] != 0) & (entries[..., 0] != 1)
        remedy = 'Give a test that holds in the pores, such as "not solid"'
        refuse(invalid, entries, "fluid is neither true nor false", remedy, key, place)

    def average_cuts(self, cell: CutCell) -> tuple[Ints, Floats]:
        """The share of fluid in each."""
        voxels, shares = [np.empty(0, dtype=np.int64)], [np.empty((0, 1))]
        for cuts in cell.cuts:
            voxels.append(cuts.quadrature.voxels)
            shares.append(cuts.quadrature.mean(cell.entries_at(cuts.quadrature.positions)))
        return np.concatenate(voxels), np.concatenate(shares)

    def default_method(self, microstructure: Microstructure) -> str:
        return "staggered"

    def grid_warning(self, microstructure: Microstructure, error: float) -> str:
        if not error > COARSE_PORES:
            return ""
        remedy = "Raise cell.resolution, or remove it"
        if microstructure.measured:
            remedy = "Scan with finer voxels. cell.resolution splits these, which helps if the image is exact"
        found = f"{100 * error:.2g} %" if error < 1 else f"a factor of {1 + error:.2g} or more"
        return (
            "the pores that carry the flow, or the walls between them, are only a few voxels wide, "
            f"so K may be off by {found}. {remedy}."
        )
