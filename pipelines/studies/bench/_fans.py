"""FANS, the Fourier-accelerated nodal solver of the University of Stuttgart, as a peer for voxel cells."""

import json
import os
import resource
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pipelines.studies.bench._cells import Image
from schemas.arrays import Floats

# FANS orders the shears 12, 13, 23.
ORDER = [0, 1, 2, 5, 4, 3]


def find_fans() -> str | None:
    peers = Path(os.environ.get("EFFMAT_PEERS", ".peers"))
    return shutil.which("FANS", path=peers.absolute() / "fans" / "bin") or shutil.which("FANS")


def solve_with_fans(
    program: str, labels: Image, phases: Sequence[Any], tolerance: float, loads: int | None = None
) -> tuple[float, Floats]:
    """Its CPU seconds, and all or the first `loads` columns of the effective matrix.

    `phases` are conductivities, or pairs (E, ν) for a stiffness in Mandel's notation. `tolerance` is that of
    the relative residual.
    """
    if np.ndim(phases) == 1:
        kind, model, order = "thermal", "LinearThermalIsotropic", [0, 1, 2]
        properties = {"conductivity": list(phases)}
    else:
        kind, model, order = "mechanical", "LinearElasticIsotropic", ORDER
        properties = {
            "bulk_modulus": [young / (3 - 6 * poisson) for young, poisson in phases],
            "shear_modulus": [young / (2 + 2 * poisson) for young, poisson in phases],
        }
    job = {
        "microstructure": {"filepath": "cell.h5", "datasetname": "/labels", "L": labels.shape[::-1]},
        "problem_type": kind,
        "strain_type": "small",
        "materials": [
            {"phases": list(range(len(phases))), "matmodel": model, "material_properties": properties}
        ],
        "FE_type": "HEX8",
        "method": "cg",
        "error_parameters": {"measure": "L2", "type": "relative", "tolerance": tolerance},
        "n_it": 10_000,
        "macroscale_loading": np.eye(len(order))[order[:loads], None].tolist(),
        "results": ["stress_average"],
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "job.json").write_text(json.dumps(job))
        with h5py.File(folder / "cell.h5", "w") as file:
            file["labels"] = labels.astype(np.uint16)
        seconds = seconds_of([program, "job.json", "out.h5"], folder)
        with h5py.File(folder / "out.h5") as file:
            names: list[str] = []
            file.visit(names.append)
            columns = [file[each][()].ravel() for each in sorted(names) if each.endswith("/stress_average")]
    return seconds, np.array(columns)[:, order].T


def seconds_of(command: Sequence[str], folder: Path | None = None) -> float:
    """The CPU time of a command, from start to exit."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, cwd=folder, capture_output=True, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
