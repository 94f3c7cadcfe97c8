"""Writes permeability.npy: a made-up vertical section of dipping sands and shales, in darcies."""

from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

LAYERS, COLUMNS = 60, 240

generator = np.random.default_rng(4)
height, along = np.indices((LAYERS, COLUMNS))
beds = generator.normal(size=LAYERS)[(height - along // 30) // 3 % LAYERS]
lenses = gaussian_filter(generator.normal(size=beds.shape), (0.7, 12))
permeability = 0.2 * np.exp(0.9 * beds + 0.6 * lenses / lenses.std())
shale = gaussian_filter(generator.normal(size=beds.shape), (0.4, 15))
permeability[shale > 1.4 * shale.std()] = 1e-3
np.save(Path(__file__).with_name("permeability.npy"), permeability.astype(np.float32))
