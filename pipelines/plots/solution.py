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
# The largest displacement is drawn at up to this share of the part's size.
SHOWN_DISPLACEMENT = 0.1
# This share of the nodes lies above the scale of stress, if the peak is so many times beyond it.
CLIPPED, PEAKED = 0.01, 1.5
# Pixels evaluated at once, which keeps the basis of P4 in the cache.
PIXELS_AT_ONCE = 4096


def plot_solution(path: Path, snapshot: Snapshot) -> None:
    """The unknown in colours. A displacement deforms the part instead, which is coloured by stress."""
    mesh, name = snapshot.mesh, next(iter(snapshot.fields))
    moment = "" if snapshot.time is None else f" at t = {snapshot.time:.6g}"
    size = f"P{snapshot.degree}, {snapshot.u.size:,} unknowns"
    if snapshot.u.ndim == 1:
        scene = _scene(snapshot, mesh.vertices, snapshot.u, _sections(mesh))
        label, title = name, f"Solution{moment}: {size}"
    else:
        vertices, factor = _deformed(snapshot)
        stress, label = snapshot.fields["solid_stress"], "von Mises stress in the solid"
        # A singular corner would leave all the rest in one colour.
        if 0 < PEAKED * (usual := np.quantile(stress, 1 - CLIPPED)) < stress.max():
            stress, label = stress.clip(max=usual), f"{label} (peaks cut off)"
        scene = _scene(snapshot, vertices, stress, {})
        title = f"Deformed part{moment}, displacements × {factor:g}: {size}"
    with drawing(path, SIZES[mesh.dimension]) as figure:
        draw_scene(figure, scene, label)
        figure.suptitle(title)


def _scene(
    snapshot: Snapshot, vertices: Floats, field: Floats, sections: dict[tuple[int, int], View]
) -> Scene:
    """The mesh with these `vertices`, coloured by the `field` at its nodes."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    element = lagrange(snapshot.mesh.dimension, snapshot.degree)

    def quantity(hits: Hits) -> Floats:
        values = np.empty(len(hits.pixels))
        for start in range(0, len(values), PIXELS_AT_ONCE):
            part = slice(start, start + PIXELS_AT_ONCE)
            nodal = field[snapshot.nodes[hits.simplices[part]]]
            values[part] = np.einsum("pn,pn->p", nodal, element.basis(hits.barycentric[part]))
        return values

    low, high = field.min(), field.max()
    if high - low <= FLAT * abs(high):
        low, high = high - (abs(high) or 1) / 20, high + (abs(high) or 1) / 20
    colours = ScalarMappable(Normalize(low, high), FIELD_COLOURS)
    return Scene(vertices, snapshot.mesh.elements, snapshot.surface, quantity, colours, sections=sections)


def _deformed(snapshot: Snapshot) -> tuple[Floats, float]:
    """The displaced vertices, and the round factor that makes the displacement visible."""
    mesh, vertices = snapshot.mesh, snapshot.mesh.vertices.copy()
    largest = np.linalg.norm(snapshot.u, axis=1).max()
    wanted = SHOWN_DISPLACEMENT * np.ptp(mesh.bounds, axis=0).max() / largest if largest else 1.0
    decade = 10.0 ** np.floor(np.log10(wanted))
    factor = max(each * decade for each in (1, 2, 5) if each == 1 or each * decade <= wanted)
    corners = snapshot.nodes[:, lagrange(mesh.dimension, snapshot.degree).nodes.argmax(axis=0)]
    vertices[mesh.elements] += factor * snapshot.u[corners]
    return vertices, factor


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
