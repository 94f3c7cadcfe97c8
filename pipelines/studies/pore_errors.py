"""python -m pipelines.studies.pore_errors: permeabilities and their stated errors, against the truth.

Arrays of spheres have the drag of Zick and Homsy, and those of cylinders that of Sangani and Acrivos (both
1982). A scan is held against the smooth pores that it is an image of, and against its own staircase.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from offline.job.preparation import prepare
from offline.sampling.single import cell_at, check_cell, middle_of
from pipelines.terminal import print_table
from schemas.arrays import Bools, Floats
from schemas.errors import silenced
from schemas.inputs.medium import Medium
from schemas.physics import PERMEABILITY, permeability

# By the solid's share: 1/(6πaK) for the radius a, and 1/K.
SPHERES = {0.027: 2.008, 0.064: 2.810, 0.125: 4.292, 0.216: 7.442, 0.343: 15.4, 0.45: 28.1, 0.5236: 42.1}
CYLINDERS = {0.05: 15.56, 0.1: 24.83, 0.2: 51.53, 0.3: 102.9, 0.4: 217.89, 0.5: 532.55, 0.6: 1763, 0.7: 13520}
# By dimension, for random pores: the porosities, the sides of the scans, and that of the true cell.
POROSITIES, SCAN_SIDES, TRUE_SIDE = (
    {2: (0.7, 0.8, 0.9), 3: (0.35, 0.7)},
    {2: (24, 96), 3: (14, 24)},
    {2: 384, 3: 48},
)
WAVES, SHORTEST_WAVE = 10, {2: 3, 3: 2}
LATTICES = (
    ("gyroid", 0.2),
    ("gyroid", 0.5),
    ("gyroid-network", 0.3),
    ("schwarz-p", 0.3),
    ("diamond", 0.3),
    ("bcc", 0.2),
    ("octet", 0.3),
)


def solve(d: int, table: dict[str, Any], parameters: Any = None, **cell: Any) -> tuple[Floats, float]:
    """K, and its stated error without that of a scan's size."""
    tables = {
        "domain": {"dimension": d},
        "parameters": parameters or {},
        "microstructure": table,
        "cell": cell,
    }
    job = prepare(Medium.model_validate(tables))
    found = cell_at(job, middle_of(job))
    if table["kind"] == "formula":
        found = check_cell(job, found, room=lambda *_: None)
    blocks = {block.name: each for block, each in job.physics.split(found.values.tensors[0]).items()}
    return blocks[PERMEABILITY], float(found.values.errors[0])


def formula(fluid: str) -> dict[str, Any]:
    return {"kind": "formula", "fluid": fluid, "period": 1}


def scan(fluid: Bools, folder: Path) -> dict[str, Any]:
    np.save(path := folder / "scan.npy", fluid.astype(np.uint8))
    phases = [{"label": 0, "fluid": False}, {"label": 1, "fluid": True}]
    return {"kind": "image", "file": path, "phases": phases, "spacing": [1 / len(fluid)] * fluid.ndim}


def centres(side: int, d: int) -> Floats:
    """(*grid, d), in the order y1, y2, y3."""
    return np.moveaxis((np.indices((side,) * d)[::-1] + 0.5) / side, 0, -1)


def error(found: Floats, truth: Floats) -> float:
    return float(permeability(len(truth)).blocks[0].error(found - truth, truth))


def array(d: int, solid: float) -> tuple[float, Floats]:
    """The radius, and the true K."""
    if d == 2:
        return math.sqrt(solid / math.pi), np.eye(2) / CYLINDERS[solid]
    radius = (3 * solid / (4 * math.pi)) ** (1 / 3)
    return radius, np.eye(3) / (6 * math.pi * radius * SPHERES[solid])


def arrays(d: int, **cell: Any) -> Iterator[tuple[float, float]]:
    """The signed true error and the stated one."""
    for solid in SPHERES if d == 3 else CYLINDERS:
        radius, truth = array(d, solid)
        fluid = " + ".join(f"(y{axis + 1} - 0.5)^2" for axis in range(d)) + f" > {radius**2}"
        found, stated = solve(d, formula(fluid), **cell)
        yield found[0, 0] / truth[0, 0] - 1, stated


def scanned_arrays(d: int, folder: Path) -> Iterator[tuple[float, float]]:
    """The true and the stated error."""
    for solid in list(SPHERES if d == 3 else CYLINDERS)[1:-1]:
        radius, truth = array(d, solid)
        for side in (16, 32, 64):
            found, stated = solve(d, scan(np.linalg.norm(centres(side, d) - 0.5, axis=-1) > radius, folder))
            yield error(found, truth), stated


def random_scans(d: int, folder: Path) -> Iterator[tuple[float, float, float]]:
    """The errors against the smooth pores and against the staircase, and the stated one."""
    for seed, porosity in enumerate(POROSITIES[d] * (4 if d == 2 else 1)):
        random = np.random.default_rng(seed)
        waves = 2 * np.pi * random.integers(-SHORTEST_WAVE[d], SHORTEST_WAVE[d] + 1, (WAVES, d))
        phases = random.uniform(0, 2 * np.pi, WAVES)
        levels = {side: np.cos(centres(side, d) @ waves.T + phases).sum(-1) for side in SCAN_SIDES[d]}
        top = np.quantile(levels[max(levels)], porosity)
        angles = (" + ".join(f"{each}*y{axis + 1}" for axis, each in enumerate(wave)) for wave in waves)
        level = " + ".join(f"cos({angle} + {phase})" for angle, phase in zip(angles, phases, strict=True))
        smooth, _ = solve(d, formula(f"{level} < {top}"), resolution=TRUE_SIDE[d], check_error=False)
        for side, values in levels.items() if np.linalg.matrix_rank(smooth) == d else ():
            image = scan(values < top, folder)
            (found, stated), (finer, _) = (solve(d, image, resolution=split * side) for split in (1, 2))
            # Edges leave an error of the order 1.1.
            yield error(found, smooth), error(found, finer + (finer - found) / (2**1.1 - 1)), stated


def wall_layers(shape: str, density: float, side: int = 32) -> Iterator[float]:
    """The thickness in periods that a wall takes from the flow along it, for walls a period apart."""
    named = {"wall": {"shape": shape}, "pore": f"wall > quantile(wall, {density})"}
    cell: dict[str, Any] = {"resolution": side, "check_error": False, "tolerance": 3e-3}
    endless = solve(3, formula("pore"), named, **cell)[0][0, 0]
    for height in (0, 1 / 16, 1 / 8, 1 / 4):
        found = solve(3, formula(f"pore and mod(y3 - {height}, 1) > 1/{side}"), named, **cell)[0]
        yield (1 - 1 / side - found[:2, :2].trace() / 2 / endless) / 2


def main() -> None:
    rows = [["Solid", *map(str, SPHERES), "Stated over true"]]
    cases: dict[str, dict[str, Any]] = {
        f"Spheres at {side}³": {"d": 3, "resolution": side} for side in (32, 64)
    }
    with TemporaryDirectory() as name, silenced():
        for label, options in (cases | {"Cylinders, by default": {"d": 2}}).items():
            true, stated = np.transpose(list(arrays(**options)))
            ratios = stated / np.abs(true)
            rows += [["Solid", *map(str, CYLINDERS)]] if options["d"] == 2 else []
            rows.append(
                [label, *(f"{each:+.2%}" for each in true), f"{ratios.min():.2g} to {ratios.max():.2g}"]
            )
        print_table(rows)
        rows = [["Scans", "Count", "True errors", "Lowest ratio", "Median", "Highest"]]
        for d in (2, 3):
            smooth, staircase, stated = np.transpose(list(random_scans(d, Path(name))))
            families = {
                f"{d}D arrays": np.transpose(list(scanned_arrays(d, Path(name)))),
                f"{d}D random pores": np.array([smooth, stated]),
                "Their staircases": np.array([staircase, stated]),
            }
            for label, (true, stated) in families.items():
                spread = (f"{each:.2g}" for each in np.quantile(stated / true, [0, 0.5, 1]))
                rows.append([label, str(len(true)), f"{true.min():.1%} to {true.max():.1%}", *spread])
        print_table(rows)
        rows = [["Lattice", "Density", "What a wall takes, at four heights"]]
        for shape, density in LATTICES:
            rows.append(
                [shape, str(density), ", ".join(f"{each:.3f}" for each in wall_layers(shape, density))]
            )
        print_table(rows)


if __name__ == "__main__":
    main()
