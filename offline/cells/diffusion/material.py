"""Conduction's material: a coefficient with 1 (isotropic), d (diagonal) or d² (row by row) entries."""

from collections.abc import Collection, Mapping
from typing import Any, ClassVar

import numpy as np

from offline.cells.diffusion import coefficients
from offline.cells.diffusion.averaging import average_cut_voxels
from offline.media.material import CutCell, Material, Method
from offline.media.microstructure import Microstructure
from offline.media.validity import Place, check_definite, check_finite, refuse
from schemas.arrays import Floats, Ints
from schemas.errors import InputError
from schemas.formulas import Program, Scope, as_matrices
from schemas.tensors import eigenvalues


class Diffusion(Material):
    key = "coefficient"
    scalings = {("",): (1,)}  # noqa: RUF012
    methods: ClassVar[Mapping[str, Method]] = {
        "spectral": Method(f"{__package__}.spectral.solver:Spectral", is_spectral=True),
        "q1": Method(f"{__package__}.voxels.solvers:Q1", judges_voxels=True),
        "finite-volume": Method(f"{__package__}.voxels.solvers:FiniteVolume", judges_voxels=True),
        "bracketed": Method(
            f"{__package__}.voxels.bracketed:Bracketed", judges_voxels=True, takes_middle=True
        ),
        "p2": Method(f"{__package__}.p2:P2"),
    }
    bounding_method = "q1"

    def compile(self, source: Any, scope: Scope, key: str, only: Collection[str] | None = None) -> Program:
        return coefficients.narrowest(scope.compile_coefficient(source, key=key, only=only), scope.dimension)

    def check(self, entries: Floats, key: str, place: Place) -> None:
        if coefficients.is_full(entries, self.physics.dimension):
            check_definite(self.unpack(entries), self.key, key, place)
            return
        check_finite(entries, 1, self.key, key, place)
        if entries.min(initial=0) < 0:
            remedy = "Make it positive, or 0 in a void"
            refuse((entries < 0).any(axis=-1), entries, "the coefficient is negative", remedy, key, place)

    def average_cuts(self, cell: CutCell) -> tuple[Ints, Floats]:
        voxels, matrices = average_cut_voxels(cell)
        return voxels, coefficients.narrowed(matrices, cell.palette.shape[1])

    def default_method(self, microstructure: Microstructure) -> str:
        if microstructure.smooth:
            return "spectral"
        return "bracketed" if microstructure.has_fixed_boxes else "q1"

    def reference_solver(self, microstructure: Microstructure) -> str:
        fine = f"{__package__}.voxels.solvers:FineVoxels"
        return self.methods["spectral"].solver if microstructure.smooth else fine

    def widen(self, entries: Floats, width: int) -> Floats:
        if width == self.physics.dimension**2:
            return as_matrices(entries, self.physics.dimension).reshape(*entries.shape[:-1], width)
        return np.broadcast_to(entries, (*entries.shape[:-1], width))

    def unpack(self, entries: Floats) -> Floats:
        return entries[..., 0] if entries.shape[-1] == 1 else as_matrices(entries, self.physics.dimension)

    def has_voids(self, entries: Floats) -> bool:
        found = eigenvalues(as_matrices(entries, self.physics.dimension) / 2)
        return bool((np.abs(found[..., 0]) <= np.finfo(float).eps * found[..., -1]).any())

    def require_field(self, count: int, key: str) -> None:
        if count not in (1, self.physics.dimension):
            remedy = (
                f"Give one file or array, or {self.physics.dimension} for the diagonal of the coefficient"
            )
            raise InputError(f"there are {count} files or arrays", remedy, key=key)
