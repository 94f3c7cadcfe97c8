"""What a staircase of voxels does to an oblique interface, and the corrections that undo it.

Trilinear elements cannot bend inside a voxel. So with plain laminates an oblique interface conducts too
well across itself, too little along itself, and couples the two, all in proportion to the voxel's side.
In a voxel whose better phase has the fraction f, three corrections cancel that: the fraction is taken as
f + β f(1 − f) along the layers and f − γ f(1 − f) across them, and their normal is tilted by τ. They are
found here, as those that give a plane interface its exact energy for every field.

For a plane with the integer normal P, the discrete field at the node i depends only on P·i. So each
problem is one-dimensional, and takes a fraction of a millisecond.
"""

from functools import cache
from itertools import combinations_with_replacement, product

import numpy as np

from schemas.arrays import Floats

# The table's normals are (RUN, q, r), for these q and r. A prime run gives every plane many offsets.
RUN, RISES = 13, (0, 1, 2, 4, 6, 9, 11, 13)
# Its contrasts are evenly spaced in their logarithm, up to about 100. Higher ones count as that.
LOG_STEP, MOST_STEPS = 0.35, 13
# Voxels on either side of the plane, over which the staircase's disturbance dies away.
DEPTH = 4
# Past a contrast of about 50 no γ is enough: the better phase stiffens every voxel that it touches.
LARGEST_SHIFT = 10.0
NEWTON_STEPS, NEWTON_TOLERANCE, DIFFERENCE = 20, 1e-3, 1e-5


def corrections(normals: Floats, contrasts: Floats) -> tuple[Floats, Floats, Floats]:
    """β (m,), γ (m,) and τ (m, d) for unit `normals` (m, d) and `contrasts` (m,). All vanish on an axis."""
    count, d = normals.shape
    order = np.argsort(-np.abs(normals), axis=1)
    ordered = np.take_along_axis(np.abs(normals), order, axis=1)
    rises = RUN * ordered[:, 1:] / np.maximum(ordered[:, :1], 1 / d)
    places = np.array([np.clip(np.log(contrasts) / LOG_STEP, 1, MOST_STEPS) - 1, *rises.T])
    places[1:] = np.interp(places[1:], RISES, range(len(RISES)))
    below = np.maximum(np.ceil(places) - 1, 0).astype(int)
    table = np.zeros((MOST_STEPS, *[len(RISES)] * (d - 1), 2 + d))
    for step in np.flatnonzero(np.bincount(below[0, rises.any(axis=1)])):
        table[step : step + 2] = _table(d, int(step) + 1), _table(d, int(step) + 2)
    found, beyond = np.zeros((count, 2 + d)), places - below
    for corner in np.indices((2,) * d).reshape(d, -1, 1).swapaxes(0, 1):
        found += np.where(corner, beyond, 1 - beyond).prod(axis=0)[:, None] * table[tuple(below + corner)]
    tilts = np.empty((count, d))
    np.put_along_axis(tilts, order, found[:, 2:], axis=1)
    # The shifts fade with the contrast, below the table's first.
    fading = np.minimum(np.log(contrasts) / LOG_STEP, 1)
    return fading * found[:, 0], fading * found[:, 1], tilts * np.sign(normals)


@cache
def _table(dimension: int, step: int) -> Floats:
    table = np.zeros((*[len(RISES)] * (dimension - 1), 2 + dimension))
    for index in combinations_with_replacement(range(len(RISES)), dimension - 1):
        if any(index):
            plane = _Plane(np.array([RUN, *(RISES[each] for each in index)]), np.exp(step * LOG_STEP))
            table[index] = entry = plane.balance()
            table[index[::-1]] = *entry[:3], *entry[:2:-1]
    return table


class _Plane:
    """The plane P·y = 1/2 between the coefficients 1 and `contrast`. Voxel m has the nodes m + P·corner."""

    def __init__(self, normal: Floats, contrast: float) -> None:
        d, length = len(normal), np.linalg.norm(normal)
        self.contrast, self.width = contrast, int(normal.sum())
        starts = np.arange(-int(DEPTH * length) - self.width, int(DEPTH * length) + 1)[:, None]
        corners = np.array(list(product((0, 1), repeat=d)))
        self.nodes = starts - starts[0] + corners @ normal
        lines = np.array(list(product((np.arange(12) + 0.5) / 12, repeat=d - 1))) @ normal[1:]
        self.fractions = np.clip((starts + lines - 0.5) / RUN + 1, 0, 1).mean(axis=1)
        self.frame = np.array([normal / length, *np.linalg.svd(normal[None, :])[2][1:]])
        self.gradients = shape_gradients(corners)
        heights = (starts + corners @ normal - 0.5) / length
        # The exact fields at the nodes of each voxel: a unit flux across, then unit gradients along.
        along = [np.broadcast_to(corners @ each, heights.shape) for each in self.frame[1:]]
        self.fields = np.array([np.where(heights > 0, heights / contrast, heights), *along])
        rows, columns = np.broadcast_arrays(self.nodes[:, :, None], self.nodes[:, None, :])
        self.lower = rows >= columns
        self.band_places = ((rows - columns) * (self.nodes.max() + 1) + columns)[self.lower]

    def balance(self) -> Floats:
        """(β, γ, τ), by Newton's method on each excess in the one unknown that it mostly depends on."""
        unknowns = np.zeros(len(self.frame) + 1)
        for _ in range(NEWTON_STEPS):
            excess = self._excess(unknowns)
            changes = [self._excess(unknowns + DIFFERENCE * each) for each in np.eye(len(unknowns))] - excess
            before, unknowns = unknowns, unknowns - DIFFERENCE * excess / np.diagonal(changes)
            unknowns[:2] = np.clip(unknowns[:2], 0, LARGEST_SHIFT)
            if (np.abs(unknowns - before) <= NEWTON_TOLERANCE * (1 + unknowns)).all():
                break
        return np.array([*unknowns[:2], *unknowns[2:] @ self.frame[1:]])

    def _excess(self, unknowns: Floats) -> Floats:
        """By how much the discrete energy exceeds the exact one: along, across, and between the two."""
        f, contrast = self.fractions, self.contrast
        conductances = 1 + (contrast - 1) * np.array([f, f + unknowns[0] * f * (1 - f)])
        resistances = 1 + (1 / contrast - 1) * np.array([f, f - unknowns[1] * f * (1 - f)])
        tilted = self.frame[0] + unknowns[2:] @ self.frame[1:]
        normal_gradients = tilted / np.linalg.norm(tilted) @ self.gradients
        across = normal_gradients.T @ normal_gradients / len(normal_gradients)
        along = (self.gradients.mT @ self.gradients).mean(axis=0) - across
        energies = self._energies(
            conductances[1, :, None, None] * along + across / resistances[1, :, None, None]
        )
        exact = conductances[0].sum(), resistances[0].sum()
        return np.array(
            [np.diag(energies)[1:].mean() - exact[0], energies[0, 0] - exact[1], *energies[0, 1:]]
        )

    def _energies(self, elements: Floats) -> Floats:
        """(d, d): the products of the discrete fields that equal the exact ones far from the plane."""
        from scipy.linalg import solveh_banded

        count = self.nodes.max() + 1
        free = slice(self.width, count - self.width)
        band = np.bincount(self.band_places, elements[self.lower], (self.width + 1) * count).reshape(
            -1, count
        )
        forces = np.einsum("mab,kmb->kma", elements, self.fields)
        loads = np.array([np.bincount(self.nodes.ravel(), each.ravel())[free] for each in forces])
        relaxed = loads @ solveh_banded(band[:, free], loads.T, lower=True, check_finite=False)
        return np.einsum("kma,lma->kl", forces, self.fields) - relaxed


def shape_gradients(corners: Floats) -> Floats:
    """(q, d, a): the gradient of the shape function of each corner at the Gauss points of a unit voxel."""
    points = 0.5 + (corners - 0.5) / np.sqrt(3)
    factors = np.where(corners, points[:, None], 1 - points[:, None])
    return (factors.prod(axis=2, keepdims=True) / factors * (2 * corners - 1)).swapaxes(1, 2)
