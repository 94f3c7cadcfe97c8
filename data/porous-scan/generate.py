"""Writes scan.tif: a made-up, segmented scan of a porous ceramic. 0 is pore, 128 binder and 255 grain."""

from pathlib import Path

import numpy as np
import tifffile
from scipy.ndimage import gaussian_filter

SIDE = 48

# Pressing has flattened the grains along x3, which is the first axis of the array.
noise = gaussian_filter(np.random.default_rng(1).normal(size=(SIDE,) * 3), (2, 3, 3), mode="wrap")
greys = np.array([0, 128, 255], dtype=np.uint8)[np.digitize(noise, np.quantile(noise, [0.3, 0.55]))]
tifffile.imwrite(Path(__file__).with_name("scan.tif"), greys, compression="zlib", metadata=None)
