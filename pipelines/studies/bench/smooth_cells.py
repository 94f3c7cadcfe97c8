"""Smooth 2D cells beside the paper's solver, FreeFem++ with P2 elements on 50×50 squares."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from offline.cells import solve_cells
from offline.job.preparation import prepare
from offline.job.zones import Zone, drivers_at
from pipelines.studies.bench import Figure
from pipelines.studies.bench._cells import fastest, on_one_core
from schemas.arrays import Floats
from schemas.inputs.document import validate
from schemas.inputs.medium import Cell, Medium

# Both programs read these once y1 and y2 are renamed.
MEDIA = {
    "Example 1": "(2.5 + 1.5*sin(2*pi*x1)) / ((2.5 + 1.5*sin(2*pi*y1)) * (2.5 + 1.5*sin(2*pi*y2)))",
    "a non-separable medium": "2.5 + x1 + 1.5*sin(2*pi*y1)*sin(2*pi*(y1 + y2))",
}
# As many cells as Example 1 has. FreeFem++ gets a few of them, spread evenly.
CELLS, PEER_CELLS = 324, 6
REFERENCE = Cell(tolerance=1e-13)
TARGET = 300
# FreeFem++'s default for such a problem is a sparse direct solve. Its own iteration is timed as well.
DIRECT, ITERATIVE = "solver = sparsesolver", "solver = CG, sym = 1, positive = 1, eps = 1e-6"


def run() -> Iterator[Figure]:
    with on_one_core():
        for name, coefficient in MEDIA.items():
            yield _compare(f"A cell of {name}, beside FreeFem++", coefficient)


def _compare(work: str, coefficient: str) -> Figure:
    if not shutil.which("FreeFem++"):
        return Figure(work, None, "×", "FreeFem++ is not installed (Debian: freefem++ and libfreefem++)")
    document = {
        "domain": {"lower": [0, 0], "upper": [1, 1]},
        "microstructure": {"kind": "formula", "coefficient": coefficient},
        "sampling": {"divisions": 4},
    }
    (zone,) = prepare(validate(Medium, document)).zones
    assert isinstance(zone, Zone)
    places, shared = (np.arange(CELLS) + 0.5) / CELLS, slice(0, None, CELLS // PEER_CELLS)
    states = drivers_at(zone, np.column_stack([places, places]))
    exact = solve_cells(zone.microstructure, states[shared], REFERENCE).values.tensors
    peer_seconds, peer_tensors = _freefem(coefficient, places[shared], DIRECT)
    iterative_seconds, _ = _freefem(coefficient, places[shared], ITERATIVE)
    peer_error = _largest_error(peer_tensors, exact)

    options = Cell(tolerance=peer_error)
    seconds, batch = fastest(lambda: solve_cells(zone.microstructure, states, options), repeats=5)
    error = _largest_error(batch.values.tensors[shared], exact)
    detail = (
        f"{1e3 * seconds / CELLS:.3f} ms with error {error:.1e}, the choice of grid included, "
        f"against {1e3 * peer_seconds:.0f} ms with error {peer_error:.1e} "
        f"({1e3 * iterative_seconds:.0f} ms by its conjugate gradients); one core"
    )
    if error > peer_error:
        return Figure(work, None, "×", f"less accurate than the peer: {detail}")
    return Figure(work, peer_seconds * CELLS / seconds, "×", detail, at_least=TARGET)


def _freefem(coefficient: str, places: Floats, solver: str) -> tuple[float, Floats]:
    """The seconds of its fastest cell, without start-up and meshing, and the tensors."""
    formula = coefficient.replace("y1", "x").replace("y2", "y")
    head = f"macro coefficient() ({formula}) //\nmacro linearSolver() {solver} //\n"
    head += f"real[int] places = {places.tolist()};\n"
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder) / "cells.edp"
        script.write_text(head + Path(__file__).with_suffix(".edp").read_text())
        command = ["FreeFem++", "-nw", "-v", "0", str(script)]
        output = subprocess.run(command, capture_output=True, text=True, check=True, cwd=folder).stdout
    rows = np.array([line.split()[1:] for line in output.splitlines() if line.startswith("cell ")], float)
    return rows[:, 0].min(), rows[:, [1, 2, 2, 3]].reshape(-1, 2, 2)


def _largest_error(tensors: Floats, exact: Floats) -> float:
    return float((np.linalg.norm(tensors - exact, axis=(1, 2)) / np.linalg.norm(exact, axis=(1, 2))).max())
