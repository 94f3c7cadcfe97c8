"""Pictures of a solution and of its mesh."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from online.result import Snapshot
from online.simplex.geometry import volumes
from online.simplex.lagrange import lagrange
from pipelines.plots.figure import FIELD_COLOURS, drawing
from pipelines.plots.panels import SIZES, Scene, draw_scene
from pipelines.plots.raster import Hits
from pipelines.plots.views import View
from schemas.arrays import Floats
from schemas.meshes import Mesh

# Values that agree to this many digits differ by the solver's error alone, which is not worth colours.
FLAT = 1e-7
# The smallest elements at a singular point cover no pixel, so this share of all is left off the scale.
UNSEEN = 0.02
# Pixels evaluated at once, which keeps the basis of P4 in the cache.
PIXELS_AT_ONCE = 4096


def plot_solution(path: Path, snapshot: Snapshot) -> None:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    mesh = snapshot.mesh
    element = lagrange(mesh.dimension, snapshot.degree)

    def solution(hits: Hits) -> Floats:
        values = np.empty(len(hits.pixels))
        for start in range(0, len(values), PIXELS_AT_ONCE):
            part = slice(start, start + PIXELS_AT_ONCE)
            nodal = snapshot.u[snapshot.nodes[hits.simplices[part]]]
            values[part] = np.einsum("pn,pn->p", nodal, element.basis(hits.barycentric[part]))
        return values

    low, high = snapshot.u.min(), snapshot.u.max()
    if high - low <= FLAT * abs(high):
        low, high = high - (abs(high) or 1) / 20, high + (abs(high) or 1) / 20
    colours = ScalarMappable(Normalize(low, high), FIELD_COLOURS)
    moment = "" if snapshot.time is None else f" at t = {snapshot.time:.6g}"
    with drawing(path, SIZES[mesh.dimension]) as figure:
        scene = Scene(
            mesh.vertices, mesh.elements, snapshot.surface, solution, colours, sections=_sections(mesh)
        )
        draw_scene(figure, scene, "u")
        figure.suptitle(f"Solution{moment}: P{snapshot.degree}, {len(snapshot.u):,} unknowns")


@lru_cache(maxsize=1)
def _sections(mesh: Mesh) -> dict[tuple[int, int], View]:
    """Load cases share a mesh, and so which element lies under each pixel."""
    return {}


def plot_mesh(path: Path, snapshot: Snapshot) -> None:
    """The elements, coloured by size, which also shows where they are finer than the pixels."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LogNorm

    mesh = snapshot.mesh
    sizes = volumes(mesh.vertices[mesh.elements]) ** (1 / mesh.dimension)
    colours = ScalarMappable(LogNorm(np.quantile(sizes, UNSEEN) / 1.2, sizes.max() * 1.2), "YlOrRd_r")
    scene = Scene(
        mesh.vertices, mesh.elements, snapshot.surface, lambda hits: sizes[hits.simplices], colours, True
    )
    with drawing(path, SIZES[mesh.dimension]) as figure:
        draw_scene(figure, scene, "element size, " + ("√area" if mesh.dimension == 2 else "∛volume"))
        figure.suptitle(
            f"Final mesh: {len(sizes):,} elements, of sizes {sizes.min():.2g} to {sizes.max():.2g}"
        )
