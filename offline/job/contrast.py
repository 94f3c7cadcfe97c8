"""How uneven a zone's cells are, which `online --verify` needs for the error of homogenizing."""

import numpy as np

from offline.media.microstructure import Microstructure
from schemas.arrays import Floats
from schemas.meshes import scatter
from schemas.tensors import TINY

CELLS, POINTS = 3, 2048


def contrast(microstructure: Microstructure, drivers: Floats) -> float:
    """1 − the harmonic over the arithmetic mean of a cell's modulus: 0 if it is uniform, and 1 with voids.

    It is the mean over the first cells of `drivers` (n, k).
    """
    states = microstructure.plan(drivers[:CELLS]).main_states
    entries = microstructure.sample(states, list(scatter(POINTS, microstructure.dimension).T))
    moduli = microstructure.material.modulus(entries)
    shares = moduli / moduli.mean(axis=1, keepdims=True).clip(min=TINY)
    return round(float(np.mean(1 - 1 / np.mean(1 / shares.clip(min=1e-9), axis=1)).clip(0, 1)), 6)
