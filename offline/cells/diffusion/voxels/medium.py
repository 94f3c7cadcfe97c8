"""A voxel medium in the form that the stencils take: unit voxels, and coefficients of at most 1."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from offline.cells.diffusion import coefficients
from schemas.arrays import Floats, Labels

# A coefficient whose eigenvalues are further apart than this is singular but for rounding.
SINGULAR = 1e-13
# Beyond this contrast the noise of a single-precision preconditioner costs more iterations than it saves.
SINGLE_PRECISION_CONTRAST = 1e4


@dataclass(frozen=True, eq=False)
class UnitMedium:
    """`palette` has d or d² columns, and A = `scale`·H·(its effective matrix)·H with H = diag(`spacing`).

    Every row is singular, or at least `floor` times diag(`reference`). `porous` says that some are singular.
    """

    labels: Labels
    palette: Floats
    scale: float
    spacing: Floats
    reference: Floats
    floor: float
    porous: bool
    symmetric: bool

    @classmethod
    def of(cls, labels: Labels, palette: Floats, lengths: tuple[float, ...]) -> Self:
        d = labels.ndim
        spacing = np.array(lengths) / labels.shape[::-1]
        spacing /= spacing.min()
        scale = float(coefficients.diagonal(palette, d).max()) or 1.0
        if coefficients.is_diagonal(palette, d):
            palette = coefficients.diagonal(palette, d) / scale / spacing**2
        else:
            palette = palette / scale / np.outer(spacing, spacing).ravel()
        diagonal = coefficients.diagonal(palette, d)
        reference = diagonal.max(axis=0)
        reference[reference == 0] = 1
        least = coefficients.least_ratio(palette, reference)
        regular = least > SINGULAR * (diagonal @ (1 / reference))
        floor, symmetric = least[regular].min(initial=1), coefficients.is_symmetric(palette, d).all()
        palette = np.ascontiguousarray(palette)
        return cls(labels, palette, scale, spacing, reference, floor, not regular.all(), bool(symmetric))

    @property
    def precision(self) -> Any:
        """The type in which the preconditioner works."""
        single = self.symmetric and self.floor * self.reference.min() * SINGLE_PRECISION_CONTRAST >= 1
        return np.float32 if single else np.float64

    @property
    def units(self) -> Floats:
        """(d, d): what turns energies summed over the voxels into A."""
        return self.scale * np.outer(self.spacing, self.spacing) / self.labels.size
