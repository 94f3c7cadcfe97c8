"""Elasticity's material: the solids of `schemas.physics.solids`, and laminates of them in cut voxels."""

from collections.abc import Collection, Mapping
from typing import Any, ClassVar

from offline.cells.elasticity.averaging import laminate_cut_voxels
from offline.cells.elasticity.entries import as_laminates, is_laminate, modulus
from offline.media.material import CutCell, Material, Method
from offline.media.microstructure import Microstructure
from offline.media.validity import Place, refuse
from schemas.arrays import Floats, Ints
from schemas.formulas import Program, Scope
from schemas.physics import solids


class Elastic(Material):
    key = "elasticity"
    scalings = {("young", "stiffness"): (1, 1, 2, 2, 2, 1), ("expansion",): (0, 1, 0, 1, 2, 0)}  # noqa: RUF012
    methods: ClassVar[Mapping[str, Method]] = {
        "enhanced": Method(f"{__package__}.solvers:Enhanced"),
        "q1": Method(f"{__package__}.solvers:Q1"),
    }

    def compile(self, source: Any, scope: Scope, key: str, only: Collection[str] | None = None) -> Program:
        return solids.compile_solid(source, scope, key, self.plane, only)

    def check(self, entries: Floats, key: str, place: Place) -> None:
        for fault in solids.faults_of(entries, self.physics.dimension):
            refuse(fault.invalid, fault.values, fault.cause, fault.remedy, f"{key}.{fault.key}", place)
        # All voids are one phase, whatever their Poisson's ratio and expansion.
        entries[modulus(entries) == 0] = 0

    def average_cuts(self, cell: CutCell) -> tuple[Ints, Floats]:
        return laminate_cut_voxels(cell)

    def default_method(self, microstructure: Microstructure) -> str:
        return "enhanced"

    def reference_solver(self, microstructure: Microstructure) -> str:
        return f"{__package__}.solvers:FineEnhanced"

    def widen(self, entries: Floats, width: int) -> Floats:
        d = self.physics.dimension
        if width == entries.shape[-1]:
            return entries
        return as_laminates(entries, d).entries if is_laminate(width, d) else solids.widened(entries, d)

    def modulus(self, entries: Floats) -> Floats:
        return modulus(entries)

    def has_voids(self, entries: Floats) -> bool:
        return bool((modulus(entries) == 0).any())
