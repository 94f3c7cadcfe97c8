"""A voxel medium in the form that the stencils take: unit voxels, and coefficients of at most 1."""

from typing import Any

import numpy as np

from offline.cells.diffusion import coefficients
from offline.cells.voxels.descent import SINGLE_PRECISION_CONTRAST
from schemas.arrays import Floats, Labels

# A coefficient whose eigenvalues are further apart than this is singular but for rounding.
SINGULAR = 1e-13


class UnitMedium:
    """`palette` has d or d² columns, and A = `scale`·H·(its effective matrix)·H with H = diag(`spacing`).

    Every row is singular, or at least `floor` times diag(`reference`). `porous` says that some are singular.
    """

    def __init__(self, labels: Labels, palette: Floats, lengths: tuple[float, ...]) -> None:
        d, sides = labels.ndim, np.array(lengths) / labels.shape[::-1]
        self.labels, self.spacing = labels, sides / sides.min()
        self.scale = float(coefficients.diagonal(palette, d).max()) or 1.0
        areas = np.outer(self.spacing, self.spacing)
        #: (d, d): what turns energies summed over the voxels into A.
        self.units = self.scale * areas / labels.size
        if coefficients.is_diagonal(palette, d):
            palette = coefficients.diagonal(palette, d) / self.scale / self.spacing**2
        else:
            palette = palette / self.scale / areas.ravel()
        diagonal = coefficients.diagonal(palette, d)
        self.reference = diagonal.max(axis=0)
        self.reference[self.reference == 0] = 1
        least = coefficients.least_ratio(palette, self.reference)
        regular = least > SINGULAR * (diagonal @ (1 / self.reference))
        self.floor, self.porous = float(least[regular].min(initial=1)), not regular.all()
        self.symmetric = bool(coefficients.is_symmetric(palette, d).all())
        self.palette = np.ascontiguousarray(palette)
        single = self.symmetric and self.floor * self.reference.min() * SINGLE_PRECISION_CONTRAST >= 1
        #: The type in which the preconditioner works.
        self.precision: Any = np.float32 if single else np.float64
