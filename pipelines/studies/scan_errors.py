"""python -m pipelines.studies.scan_errors: the stated error of scans that are cut from a known material.

The material is a large periodic image of thresholded Gaussian noise, so its own tensor is the truth.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.ndimage import gaussian_filter

from offline.job.preparation import prepare
from offline.sampling.single import SingleCell, cell_at, check_cell, middle_of
from pipelines.terminal import print_table
from schemas.arrays import Labels
from schemas.errors import silenced
from schemas.inputs.medium import Medium

FACTOR = 3
# By dimension: the side of the material, those of its scans, and the scans of each side and boundary.
SIDE, SCAN_SIDES, SCANS = {2: 640, 3: 96}, {2: (12, 32, 96), 3: (16, 32)}, {2: 20, 3: 10}


@dataclass(frozen=True)
class RandomMaterial:
    """A `share` of it has the `coefficient`, and the rest 1. `blur` is in voxels, in array order.

    With a `grading` the share swings by that much along the first axis, once in `wavelength` voxels.
    """

    coefficient: float
    share: float
    blur: tuple[float, ...]
    grading: float = 0.0
    wavelength: float = 128.0

    def labels(self, random: np.random.Generator) -> Labels:
        side = SIDE[len(self.blur)]
        noise = gaussian_filter(random.normal(size=(side,) * len(self.blur)), self.blur, mode="wrap")
        shares = self.share + self.grading * np.sin(2 * np.pi * np.arange(side) / self.wavelength)
        return (np.quantile(noise, shares) > noise.T).T.astype(np.uint8)


MATERIALS = {
    "2D, contrast 10": RandomMaterial(10, 0.3, (2, 2)),
    "2D, pores": RandomMaterial(0, 0.25, (2, 2)),
    "2D, contrast 100 at percolation": RandomMaterial(100, 0.5, (2, 2)),
    "2D, pores near percolation": RandomMaterial(0, 0.45, (2, 2)),
    "2D, layered": RandomMaterial(10, 0.4, (1, 12)),
    "2D, graded": RandomMaterial(10, 0.4, (2, 2), grading=0.3),
    "3D, contrast 10": RandomMaterial(10, 0.3, (1.5, 1.5, 1.5)),
    "3D, a foam of 30 % solid": RandomMaterial(0, 0.7, (1.5, 1.5, 1.5)),
}


def solve(labels: Labels, coefficient: float, folder: Path, **cell: object) -> SingleCell:
    np.save(folder / "scan.npy", labels)
    phases = [{"label": 0, "coefficient": 1}, {"label": 1, "coefficient": coefficient}]
    medium = Medium.model_validate(
        {
            "domain": {"lower": [0] * labels.ndim, "upper": [1] * labels.ndim},
            "microstructure": {"kind": "image", "file": str(folder / "scan.npy"), "phases": phases},
            "cell": {"method": "finite-volume", "tolerance": 1e-4, **cell},
        }
    )
    job = prepare(medium)
    return check_cell(job, cell_at(job, middle_of(job)), room=lambda *_: None)


def ratios(material: RandomMaterial, folder: Path) -> Iterator[float]:
    """The stated size error over the true one, or NaN for a scan that is not taken as a sample."""
    random = np.random.default_rng(0)
    labels, d = material.labels(random), len(material.blur)
    truth = solve(labels, material.coefficient, folder).values.tensors[0]
    for side, boundary, _ in product(SCAN_SIDES[d], ("periodic", "mixed"), range(SCANS[d])):
        box = tuple(slice(start, start + side) for start in random.integers(0, SIDE[d] - side, d))
        cell = solve(labels[box], material.coefficient, folder, boundary=boundary)
        true = cell.zone.physics.error(cell.values.tensors[0] - truth, truth)
        yield float(cell.zone.size_error / true) if cell.zone.report().has_samples else np.nan


def main() -> None:
    rows = [
        ["Material", "Scans", "Not seen as samples", "Too low", "Too high", "Lowest", "Median", "Highest"]
    ]
    with TemporaryDirectory() as folder, silenced():
        for name, material in MATERIALS.items():
            found = np.array(list(ratios(material, Path(folder))))
            counts = [len(found), np.isnan(found).sum(), (found < 1 / FACTOR).sum(), (found > FACTOR).sum()]
            spread = np.nanquantile(found, [0, 0.5, 1])
            rows.append([name, *map(str, counts), *(f"{each:.2g}" for each in spread)])
    print_table(rows)


if __name__ == "__main__":
    main()
