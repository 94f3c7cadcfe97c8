"""python -m pipelines.studies.lattices.printed [-o FOLDER]: does an optimised grading keep its gain in print?

A small heat sink is optimised and written as an STL by the commands, as a user does it. The file's own
triangles are then solved in full, and so are those of the uniform lattice of the same mass.
"""

import json
from argparse import ArgumentParser
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import trimesh

from pipelines.studies.commands import timed, words
from pipelines.studies.lattices.voxels import LEAST_SHARE, POINTS, Body, basis_at
from pipelines.studies.results import parse_arguments, write_json
from pipelines.terminal import print_table
from schemas.arrays import Bools, Floats
from schemas.shapes.rays import cast_rays

# In metres, watts and kelvins: 5 × 5 × 4 cells on a plate, with a chip under its middle.
PERIOD, SIDE, HEIGHT, PLATE, CHIP = 0.004, 0.02, 0.016, 0.002, 0.008
CONDUCTIVITY, FILM, POWER, DENSITY = 130, 1000, 150, 0.28
VOXELS = 16

MEDIUM = f"""
[domain]
lower = [0, 0, {-PLATE}]
upper = [{SIDE}, {SIDE}, {HEIGHT}]

[parameters]
density = {{ range = [0.15, 0.5], default = {DENSITY} }}
wall = {{ shape = "gyroid" }}
solid = "wall < quantile(wall, density)"

[microstructure]
kind = "formula"
coefficient = "where(solid, {CONDUCTIVITY}, 0)"
period = {PERIOD}

[averages]
metal = "solid"
wetted = "surface(solid)/{PERIOD}"

[cell]
resolution = 40
check_error = false

[sampling]
tolerance = 1e-2
"""
PROBLEM = f"""
[medium]
density = {DENSITY}

[mesh]
divisions = [10, 10, 9]

[[region]]
name = "plate"
where = "x3 < 0"
coefficient = {CONDUCTIVITY}
averages = {{ metal = 1, wetted = 0 }}

[exchange]
transfer = "{FILM}*wetted"

[[boundary]]
on = "all"
where = "x3 > 0"
transfer = "{FILM}*metal"
ambient = 0

[[boundary]]
between = ["plate"]
transfer = "{FILM}*(1 - metal)"
ambient = 0

[[boundary]]
on = "x3min"
where = "max(abs(x1 - {SIDE / 2}), abs(x2 - {SIDE / 2})) < {CHIP / 2}"
flux = {POWER / CHIP**2}

[output]
integrals = {{ metal = "metal" }}
"""
OPTIMIZE = f"""
[optimize]
vary = ["density"]
minimize = "max"
limits = {{ "integrals.metal" = {SIDE**2 * (PLATE + DENSITY * HEIGHT)} }}
"""


def body_within(
    triangles: Floats, lower: Floats, grid: Sequence[int], spacing: float, is_wetted: Bools
) -> Body:
    """The solid within `triangles` (T, 3, 3), on a `grid` from `lower` that is square in x1 and x2."""
    places, (count, _, layers) = (triangles - lower) / spacing, np.multiply(grid, POINTS)
    # Along each ray, a crossing is a step of the solid's share, which two layers of points divide.
    crossings = cast_rays(places / grid, 2, count)
    whole, rest = np.divmod(crossings.depths.clip(0, 1) * layers, 1)
    steps = np.zeros((count**2, layers + 2), dtype=np.float32)
    for above, share in enumerate((1 - rest, rest)):
        np.add.at(steps, (crossings.rays, whole.astype(int) + above), crossings.signs * share)
    solid = steps.cumsum(axis=1)[:, :layers].clip(0, 1).reshape([each for n in grid for each in (n, POINTS)])
    solid = solid.transpose(0, 2, 4, 1, 3, 5).reshape(*grid, -1)
    is_kept = solid.mean(axis=-1) > LEAST_SHARE
    normals = np.cross(*(places[is_wetted, 1:] - places[is_wetted, :1]).swapaxes(0, 1))
    sizes = np.linalg.norm(normals, axis=1, keepdims=True).clip(min=1e-30)
    # A little inside, so that a wall on a voxel's face goes to the voxel that has its solid.
    centres, walls = places[is_wetted].mean(axis=1), np.zeros((*grid, 8))
    owners = (centres - normals / sizes / POINTS).astype(int).clip(0, np.subtract(grid, 1))
    np.add.at(walls, tuple(owners.T), basis_at(centres - owners) * sizes * spacing**2 / 2)
    return Body(
        tuple(grid), spacing, (False,) * 3, np.argwhere(is_kept), solid[is_kept], walls[is_kept]
    ).main_piece()


def solve_printed(path: Path, voxels: int) -> dict[str, float]:
    """The peak, and the volume and the wetted area of the file and of the voxels."""
    surface, spacing = trimesh.load_mesh(path, process=False), PERIOD / voxels
    is_wetted = surface.triangles_center[:, 2] > -spacing / 2
    grid = [round(each / spacing) for each in (SIDE, SIDE, PLATE + HEIGHT)]
    body = body_within(surface.triangles, np.array([0, 0, -PLATE]), grid, spacing, is_wetted)
    on_chip = (np.abs((body.indices[:, :2] + 0.5) * spacing - SIDE / 2) < CHIP / 2).all(axis=1)
    chip, wetted = body.section(2, 0, 0, on_chip), body.gather(body.walls)
    u = body.conduct(CONDUCTIVITY, FILM * wetted, POWER * chip / chip.sum(), np.full(len(chip), np.nan))[0]
    return {
        "max": body.largest(u),
        "volume": float(surface.volume),
        "volume of the voxels": float(body.volumes.sum()),
        "area": float(surface.area_faces[is_wetted].sum()),
        "area of the voxels": float(wetted.sum()),
        "unknowns": len(u),
    }


def run(folder: Path, voxels: int) -> dict[str, Any]:
    def command(*arguments: object) -> Any:
        return json.loads(timed(words(*map(str, arguments), "--json"))[1])

    medium, store, found = folder / "medium.toml", folder / "store.h5", {}
    medium.write_text(MEDIUM)
    command("offline", "run", medium, "-o", store, "--workers", 1)
    for name, verb, text in (("uniform", "run", PROBLEM), ("optimised", "optimize", PROBLEM + OPTIMIZE)):
        (problem := folder / f"{name}.toml").write_text(text)
        summary = command("online", verb, store, problem, "-o", folder / name, "--verify")
        density = folder / name / "design.vtu" if verb == "optimize" else DENSITY
        options = "--solid", "solid or x3 < 0", "--with", f"density={density}", "--resolution", 32
        command("offline", "geometry", medium, *options, "-o", folder / f"{name}.stl")
        found[name] = {"predicted": summary, "printed": solve_printed(folder / f"{name}.stl", voxels)}
    return found


def rows(found: Mapping[str, Any]) -> Iterator[Sequence[Any]]:
    yield ("", *found, "change")
    for label, read in (
        ("predicted rise, K", lambda each: each["predicted"]["max"]),
        ("its ±", lambda each: each["predicted"]["uncertainty"]["max"]),
        ("its model error", lambda each: each["predicted"]["model_error"]["max"]),
        ("printed rise, K", lambda each: each["printed"]["max"]),
        ("predicted metal, cm³", lambda each: 1e6 * each["predicted"]["integrals"]["metal"]),
        ("printed metal, cm³", lambda each: 1e6 * each["printed"]["volume"]),
    ):
        before, after = map(read, found.values())
        yield (label, f"{before:.4g}", f"{after:.4g}", f"{100 * (after / before - 1):+.1f} %")


if __name__ == "__main__":
    parser = ArgumentParser(
        description="Solve the print files of a uniform and an optimised lattice in full."
    )
    parser.add_argument("--voxels", type=int, default=VOXELS, help="along one period")
    arguments = parse_arguments(parser, "printed")
    results = run(arguments.output, arguments.voxels)
    print_table(rows(results))
    write_json(arguments.output / "printed.json", results)
