"""python -m pipelines.studies.calculix CCX solves exported elastic decks in CalculiX, beside `online`.

The material is a laminate of a fully anisotropic solid and a plain one. It is graded and rotated along the
part, which is clamped at one end, weighed down and heated.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import meshio
import numpy as np

import offline
import online
from pipelines.export.run import export
from schemas import Medium, Problem, Store
from schemas.arrays import Floats
from schemas.inputs.document import validate
from schemas.meshes.box_mesh import box_mesh
from schemas.readers.mesh import read_listing

PAGE = Path(__file__).parents[2] / "docs/export.md"
STIFFNESS = (
    np.diag([9.0, 8, 7, 3, 2, 1.5]) + np.outer([3, 2, 1, 0.7, -0.5, 0.9], [3, 2, 1, 0.7, -0.5, 0.9]) / 2
)
EXPANSION = np.array([[1.1, 0.5, -0.3], [0.5, 2.2, 0.8], [-0.3, 0.8, 0.4]]) * 1e-3
GRAVITY, RISE = 2e-3, "1 + x1 - x2/2"
CASES = [(3, None, (8, 16)), (2, "strain", (16, 32)), (2, "stress", (16, 32))]


def build_store(d: int, plane: str | None) -> Store:
    def layered(matrix: Floats, plain: float) -> list[list[str]]:
        others = plain * np.eye(len(matrix))
        return [
            [f"where(y1 < 0.5, {a} * (1 + x1), {b})" for a, b in zip(*rows, strict=True)]
            for rows in zip(matrix, others, strict=True)
        ]

    # A plane part cannot take a solid that couples its plane to the shears 23 and 13.
    is_out = np.isin(np.arange(6), [3, 4] if d == 2 else [])
    stiffness = STIFFNESS * (is_out[:, None] == is_out)
    elasticity = {"stiffness": layered(stiffness, 8), "expansion": layered(EXPANSION[:d, :d], 1e-3)}
    axes = [["cos(0.3 + x2/2)", "sin(0.3 + x2/2)", 0.4][:d]]
    medium = {
        "domain": {"lower": [0] * d, "upper": [1] * d} | ({"plane": plane} if plane else {}),
        "microstructure": {"kind": "formula", "elasticity": elasticity, "axes": axes},
        "averages": {"rho": 1},
        "cell": {"resolution": 2, "check_error": False},
    }
    return offline.build(validate(Medium, medium))


def solve_online(store: Store, probes: Floats) -> Floats:
    d = store.mesh.dimension
    held = {"on": "x1min", "displacement": [0] * d}
    problem = {
        "mesh": {"divisions": {2: 32, 3: 8}[d]},
        "elasticity": {"force": [0, -GRAVITY, 0][:d], "temperature": RISE, "boundary": [held]},
        "output": {"probes": probes.tolist()},
    }
    return np.array(online.solve(store, validate(Problem, problem)).summary["elasticity"]["probes"])


def solve_deck(program: str, folder: Path, deck: str, probes: Floats) -> Floats:
    """The displacements at the nodes that lie at `probes`."""
    listing, d = read_listing(folder / "conductivity.inp"), probes.shape[1]
    numbers, points = listing.node_numbers, listing.points[:, :d]
    rises = 1 + points[:, 0] - points[:, 1] / 2
    lines = [
        (folder / deck)
        .read_text()
        .replace("*NODE\n", "*NODE, NSET=NODES\n")
        .replace("*ELEMENT,", "*ELEMENT, ELSET=ALL,"),
        "*INITIAL CONDITIONS, TYPE=TEMPERATURE\nNODES, 0.\n*BOUNDARY",
        *(f"{number}, 1, {d}" for number in numbers[points[:, 0] == 0]),
        f"*STEP\n*STATIC\n*DLOAD\nALL, GRAV, {GRAVITY}, 0., -1., 0.\n*TEMPERATURE",
        *(f"{number}, {rise:.12e}" for number, rise in zip(numbers, rises, strict=True)),
        "*NODE PRINT, NSET=NODES\nU\n*END STEP\n",
    ]
    (folder / "job.inp").write_text("\n".join(lines))
    subprocess.run([program, "job"], cwd=folder, check=True, capture_output=True)
    table = np.loadtxt((folder / "job.dat").read_text().partition("displacements")[2].splitlines()[1:])
    nearest = numbers[np.linalg.norm(points - probes[:, None], axis=2).argmin(axis=1)]
    return table[np.searchsorted(table[:, 0], nearest), 1 : d + 1]


def write_mesh(path: Path, d: int, count: int) -> None:
    mesh = box_mesh(np.zeros(d), np.ones(d), (count,) * d)
    meshio.write_points_cells(
        path,
        np.pad(mesh.vertices, ((0, 0), (0, 3 - d))),
        [("quad" if d == 2 else "hexahedron", mesh.elements)],
    )


def main(program: str) -> None:
    (conversion,) = re.findall(r"```sh\n(awk.*?)```", PAGE.read_text("utf-8"), re.DOTALL)
    print("The largest difference of displacements at the free corners, over the largest displacement")
    for d, plane, counts in CASES:
        store, corners = build_store(d, plane), box_mesh(np.zeros(d), np.ones(d), (1,) * d).vertices
        probes = corners[corners[:, 0] == 1]
        ours = solve_online(store, probes)
        for count in counts:
            with tempfile.TemporaryDirectory() as name:
                folder = Path(name)
                write_mesh(folder / "mesh.vtu", d, count)
                export(store, folder / "conductivity.inp", mesh=folder / "mesh.vtu", tolerance=1e-4)
                subprocess.run(["bash", "-c", conversion], cwd=folder, check=True)
                converted, plain = (
                    np.abs(solve_deck(program, folder, deck, probes) - ours).max() / np.abs(ours).max()
                    for deck in ("calculix.inp", "conductivity.inp")
                )
            print(f"{d}D {plane or '':6} n = {count:2}: converted {converted:.1e}, as exported {plain:.1e}")


if __name__ == "__main__":
    main(sys.argv[1])
