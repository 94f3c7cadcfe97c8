"""The means of formulas over one cell."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from offline.geometry.cutting import cut_voxels
from offline.geometry.surfaces import PhaseBoundary
from offline.geometry.window import Window, spread
from schemas.arrays import Floats
from schemas.formulas import Program

# Voxels along one period, and along the whole cell at most, by dimension. Volume fractions of curved
# phases come out within about 1e-5 in 2D and 1e-4 in 3D.
VOXELS, MOST_VOXELS = {2: 96, 3: 48}, {2: 1024, 3: 96}
# Without interfaces the rule is refined until it changes by less than this, or has this many points.
AGREEMENT, MOST_POINTS = 1e-10, 2**21
PANEL_POINTS = 8


def cell_means(program: Program, surfaces: Sequence[PhaseBoundary], window: Window) -> Floats:
    """(K,): the mean of each output of `program`, which jumps only on `surfaces`."""
    d = window.dimension
    if not surfaces:
        return _refined(program, window)
    count = min(VOXELS[d] * window.size, MOST_VOXELS[d])
    nodes, _ = _gauss(count, 2)
    values = window.evaluate(program, spread([nodes] * d))
    for axis in range(d):
        values = values.reshape(*values.shape[:axis], count, 2, *values.shape[axis + 1 :]).mean(axis=axis + 1)
    values = values.reshape(count**d, -1)
    for rule, _ in cut_voxels(surfaces, window, (count,) * d):
        values[rule.voxels] = rule.mean(window.evaluate(program, rule.positions))
    return np.ascontiguousarray(values.T).mean(axis=1)


def _refined(program: Program, window: Window) -> Floats:
    d, panels, previous = window.dimension, 2, np.nan
    while True:
        nodes, weights = _gauss(panels, PANEL_POINTS)
        outputs = program.evaluate(window.names(spread([nodes] * d)))
        means, sizes = np.array([[_integrate(f(each), weights) for each in outputs] for f in (np.array, abs)])
        if (np.abs(means - previous) <= AGREEMENT * sizes).all() or (2 * len(nodes)) ** d > MOST_POINTS:
            return means
        panels, previous = 2 * panels, means


def _integrate(values: Floats, weights: Floats) -> float:
    """Axes of length 1 are those along which the values are constant."""
    while values.ndim:
        values = (values * weights).sum(axis=-1) if values.shape[-1] > 1 else values[..., 0]
    return float(values)


@cache
def _gauss(panels: int, points: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(points)
    nodes = (np.arange(panels)[:, None] + (nodes + 1) / 2) / panels
    return nodes.ravel(), np.tile(weights / (2 * panels), panels)
