"""Rayleigh's multipole solution for a square array of discs, which shares nothing with a grid."""

from functools import cache
from math import comb

import numpy as np

ORDERS = range(1, 40, 2)


@cache
def _lattice_sum(power):
    """Σ z^(−power) over the Gaussian integers but 0. The conditional sum of power 2 is Rayleigh's π."""
    if power == 2:
        return np.pi
    if power == 4:
        return 3.1512120021538975
    z = (np.arange(-40, 41)[:, None] + 1j * np.arange(-40, 41)).ravel()
    return (z[z != 0] ** -power).sum().real


def discs(area, contrast):
    """The effective coefficient of discs of `contrast` in a host of 1."""
    radius, beta = np.sqrt(area / np.pi), (contrast - 1) / (contrast + 1)
    coupling = [
        [comb(m + n - 1, n) * _lattice_sum(m + n) * radius ** (m + n) for m in ORDERS] for n in ORDERS
    ]
    strengths = np.linalg.solve(np.eye(len(ORDERS)) / beta - np.array(coupling), np.eye(len(ORDERS))[0])
    return 1 + 2 * area * strengths[0]
