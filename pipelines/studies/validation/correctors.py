"""The fine-scale gradient that the cells' correctors recover from a homogenized one."""

from dataclasses import dataclass

import numpy as np

from offline.cells import cell_fields
from offline.job.preparation import prepare
from offline.sampling.single import cell_at
from schemas import Medium
from schemas.arrays import Floats
from schemas.formulas import as_matrices
from schemas.inputs.medium import Cell


@dataclass(frozen=True)
class Correctors:
    """`gradients` (periods, r, r, 2, 2) is I + ∇χ on r × r voxels, for each column of periods."""

    gradients: Floats

    def apply(self, points: Floats, gradients: Floats) -> Floats:
        """(n, 2): (I + ∇χ) ∇u at `points` (n, 2), from the homogenized `gradients` (n, 2)."""
        periods, resolution = self.gradients.shape[:2]
        period, voxel = np.divmod((points * periods * resolution).astype(int), resolution)
        return np.einsum("nij,nj->ni", self.gradients[period[:, 0], voxel[:, 1], voxel[:, 0]], gradients)


def solve_correctors(medium: Medium, periods: int, resolution: int) -> Correctors:
    """From the fields that `offline cell --fields` writes, at the middle of each column of periods."""
    job, options = prepare(medium), Cell(method="q1", resolution=resolution)
    columns = []
    for middle in (np.arange(periods) + 0.5) / periods:
        cell = cell_at(job, np.array([middle, 0.5]))
        fields = [cell_fields(cell.zone.microstructure, cell.states[0], options, unit) for unit in np.eye(2)]
        fluxes = np.stack([each.flux for each in fields], axis=-1)
        columns.append(np.linalg.solve(as_matrices(fields[0].coefficient, 2), fluxes))
    return Correctors(np.array(columns))
