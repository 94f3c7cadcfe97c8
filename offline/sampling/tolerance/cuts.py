"""Where to cut the elements of a trial that failed."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from offline.job.breaks import find_planes
from offline.job.first_mesh import grid_lines, with_lines
from offline.sampling.tolerance.cloud import MARGIN
from offline.sampling.tolerance.field import Field
from offline.sampling.tolerance.trial import TrialFit, peak_positions, sample_positions
from schemas.arrays import Floats, Ints
from schemas.tensors import TINY

# An error of which no single axis shows this share comes from products of the axes.
SINGLE_AXIS_SHARE = 1e-3
# An axis is cut if it is within this factor of the roughest.
ROUGHEST_WITHIN = 4


@dataclass(frozen=True)
class Cutter:
    field: Field
    trial: TrialFit

    def lines(self, excess: Floats) -> list[Floats]:
        """The grid lines, with a cut across the roughest axes of each element whose `excess` (E,) is over 1.

        A cut lies on a flat jump or kink if there is one, and else in the middle.
        """
        trial = self.trial
        elements = np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > 1)]
        boxes, worst = trial.mesh.enclosing_boxes(elements), trial.worst[elements]
        zones = trial.zones[elements]
        roughness, spread = self._along_axes(boxes, worst, zones)
        mixed = roughness.max(axis=1, keepdims=True) < SINGLE_AXIS_SHARE * trial.errors[elements, None]
        scores = np.where(mixed, spread, roughness)
        lines = grid_lines(trial.mesh)
        for axis, wanted in enumerate((ROUGHEST_WITHIN * scores >= scores.max(axis=1, keepdims=True)).T):
            # The worst element between two lines decides where they are parted.
            rows = np.flatnonzero(wanted)[np.unique(boxes[wanted, 0, axis], return_index=True)[1]]
            if len(rows):
                lines[axis] = with_lines(lines[axis], self._cuts(boxes[rows], worst[rows], zones[rows], axis))
        return lines

    def _cuts(self, boxes: Floats, points: Floats, zones: Ints, axis: int) -> Floats:
        low, high = boxes[:, 0, axis], boxes[:, 1, axis]
        # A small step towards a point that is neither the centre nor a corner, so that it is never zero.
        nearby = points + 0.01 * (0.55 * boxes[:, 0] + 0.45 * boxes[:, 1] - points)
        inset = MARGIN * (high - low)
        planes = find_planes(partial(self._features, zones), points, nearby, axis, low + inset, high - inset)
        return np.where(np.isnan(planes), low / 2 + high / 2, planes)

    def _along_axes(self, boxes: Floats, points: Floats, zones: Ints) -> tuple[Floats, Floats]:
        """(n, d) twice: a fit's error along each axis through `points`, and the range of values there."""
        degree = self.trial.options.degree
        nodes, shares = sample_positions(degree), (points - boxes[:, 0]) / (boxes[:, 1] - boxes[:, 0])
        fixed = np.tile(
            np.concatenate([nodes, peak_positions(degree).clip(MARGIN, 1 - MARGIN)]), (len(points), 1)
        )
        to_coefficients = np.linalg.inv(chebvander(2 * nodes - 1, degree))
        roughness, spread = np.empty_like(points), np.empty_like(points)
        for axis in range(points.shape[1]):
            along = np.column_stack([fixed, shares[:, axis]])
            line = np.repeat(points[:, None], along.shape[1], axis=1)
            line[..., axis] = boxes[:, :1, axis] + along * (boxes[:, 1:, axis] - boxes[:, :1, axis])
            values = self._features(zones, line)
            fitted = chebvander(2 * along - 1, degree) @ (to_coefficients @ values[:, : degree + 1])
            roughness[:, axis] = np.abs(fitted - values).max(axis=(1, 2))
            spread[:, axis] = np.ptp(values, axis=1).max(axis=1)
        return roughness, spread

    def _features(self, zones: Ints, points: Floats) -> Floats:
        """(n, p, c): the entries and averages along n lines, each relative to the size that measures it."""
        count, steps, dimension = points.shape
        values = self.field(points.reshape(-1, dimension), np.repeat(zones, steps))
        physics = self.field.job.physics
        tensors = values.tensors.reshape(count, steps, *physics.shape)
        sizes = physics.norms(tensors).max(axis=1, keepdims=True)
        tensors = physics.flat(tensors / physics.spread(sizes).clip(min=TINY))
        averages = values.averages / np.abs(self.trial.samples.values.averages).max(axis=0).clip(min=TINY)
        return np.concatenate([tensors, averages.reshape(count, steps, averages.shape[1])], axis=-1)
