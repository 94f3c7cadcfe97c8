"""Cells from CAD, and the print file of the tutorial's heat sink."""

import json
import resource
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import trimesh

from pipelines.studies.bench import Figure
from pipelines.studies.commands import EXAMPLE, timed, words
from schemas.shapes.solids import prepare_solid

HEAT_SINK = EXAMPLE.with_name("heat-sink")


def run(period: float = 0.004) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        yield from _heat_sink(Path(folder) / "heat-sink.stl", period)
        yield _cad_cell(Path(folder) / "cell.stl")


def _heat_sink(output: Path, period: float) -> Iterator[Figure]:
    part = (
        "--mesh",
        HEAT_SINK / "heat-sink.msh",
        "--fill",
        "lattice",
        "--set",
        f"microstructure.period={period}",
    )
    seconds, text = timed(
        words("offline", "geometry", HEAT_SINK / "medium.toml", *part, "-o", output, "--json")
    )
    found, usage = json.loads(text), resource.getrusage(resource.RUSAGE_CHILDREN)
    detail = (
        f"{usage.ru_utime + usage.ru_stime:.0f} s of CPU; {found['resolution']} steps in a period, "
        f"{found['triangles']:,} triangles ({found['predicted_triangles']:,} predicted), "
        f"{found['bytes'] / 1e6:.0f} MB, {found['fragments']} fragments, {found['cavities']} cavities"
    )
    yield Figure(f"The heat sink's {found['cells']:,.0f} cells as an STL", seconds, "s", detail, at_most=120)
    yield Figure("Its peak memory", usage.ru_maxrss * 1024 / 1e9, "GB", at_most=4)
    deviation = 100 * abs(found["volume"] / found["density_integral"] - 1)
    yield Figure("Its volume, off the integral of the density", deviation, "%", at_most=1)


def _cad_cell(path: Path) -> Figure:
    """Three rods that overlap. The first call compiles."""
    rod = trimesh.creation.cylinder(0.15, 1, sections=33).subdivide().subdivide().subdivide().subdivide()
    turns = [trimesh.geometry.align_vectors([0, 0, 1], axis) for axis in ([1, 0, 0], [0, 1, 0], [0, 0, 1])]
    cell: Any = trimesh.util.concatenate([rod.copy().apply_transform(turn) for turn in turns])
    cell.export(path)
    prepare_solid(path, None)
    start = time.process_time()
    prepare_solid(path, None)
    return Figure(
        f"Preparing a cell of {len(cell.faces):,} triangles", time.process_time() - start, "s", at_most=10
    )
