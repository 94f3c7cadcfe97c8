"""Media for the cell solvers: formulas as users write them, and voxels given as an array."""

import numpy as np

from offline.cells import solve_cells
from offline.cells.diffusion.material import Diffusion
from offline.media.microstructure import VoxelMedium, Voxels
from pipelines.studies.known_media import errors_by_direction
from schemas.inputs.medium import Cell
from schemas.physics import conduction
from tests.offline.media.media_cases import state_at

BOUNDARIES = ["periodic", "dirichlet", "mixed"]
VOXEL_METHODS = ["q1", "finite-volume"]
METHODS = [*VOXEL_METHODS, "spectral", "p2"]

EXAMPLE_1 = "1 / ((2.5 + 1.5*sin(2*pi*y1)) * (2.5 + 1.5*sin(2*pi*y2)))"
TANGLED = "exp(sin(2*pi*(y1 + y2)) + 0.5*cos(2*pi*y1) + 0.3*sin(2*pi*y2))"
# Neither separable nor symmetric.
SKEWED = [
    ["3 + sin(2*pi*(y1 + y2))", "0.5 + cos(2*pi*y1)*sin(2*pi*y2)"],
    ["-0.7*sin(2*pi*y1) - 0.2", "2 + cos(2*pi*(y1 - y2))*sin(2*pi*y2)"],
]


class Picture(VoxelMedium):
    """`palette[labels]`, with the last array axis along y1."""

    measured = True

    def __init__(self, labels, palette, spacing=1.0):
        self.labels = np.asarray(labels).astype(np.uint32)
        self.palette = np.array(palette, dtype=float).reshape(len(palette), -1)
        self.material, self.spacing = (
            Diffusion(conduction(self.labels.ndim)),
            np.asarray(spacing, dtype=float),
        )

    def lengths(self, state):
        return tuple(self.spacing * self.labels.shape[::-1])

    def own_grid(self, state):
        return self.labels.shape

    def own_voxels(self, state):
        return Voxels(self.labels, self.palette, exact=True)

    def averages(self, states):
        return np.empty((len(states), 0))


def state_of(medium):
    return np.empty(0) if isinstance(medium, Picture) else state_at(medium)


def batch_of(medium, *, threads=1, **options):
    return solve_cells(medium, state_of(medium)[None], Cell(**options), threads=threads)


def tensor_of(medium, **options):
    return batch_of(medium, **options).values.tensors[0]


def error_of(tensor, exact):
    return errors_by_direction(tensor[None], np.array([exact]))[0]
