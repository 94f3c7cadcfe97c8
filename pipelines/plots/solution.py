"""Pictures of a solution and of its mesh."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from online.model.equation import EQUATIONS, Pictured
from online.result import MEDIUM, Snapshot
from online.simplex.geometry import INWARD, chunks, volumes
from online.simplex.lagrange import lagrange
from pipelines.plots.figure import FIELD_COLOURS
from pipelines.plots.panels import Scene, plot_scene
from pipelines.plots.views import is_flat, linear_scale
from schemas.arrays import Floats, Ints
from schemas.errors import printable

# The smallest elements at a singular point cover no pixel, so this share of all is left off the scale.
UNSEEN = 0.02
# The largest displacement is drawn at up to this share of the part's size.
SHOWN_DISPLACEMENT = 0.1
# This share of the nodes lies above the scale of stress, if the peak is so many times beyond it.
CLIPPED, PEAKED = 0.01, 1.5
# Nodes within this share of the range share the largest value.
TIE = 1e-6
_PICTURED = {each.name: each for equation in EQUATIONS for each in equation.pictured}


def plot_solution(path: Path, snapshot: Snapshot) -> None:
    """The unknown in colours. A displacement deforms the part instead, which is coloured by stress."""
    from matplotlib.cm import ScalarMappable

    mesh, shown = snapshot.mesh, Shown.of(snapshot)
    title, moved = f"Solution{moment(snapshot)}", None
    if snapshot.u.ndim > 1:
        moved, factor = _deformed(snapshot)
        title = f"Deformed part{moment(snapshot)}, displacements × {factor:g}"
    title += f" (degree {snapshot.degree}, {snapshot.u.size:,} unknowns)"
    scene = Scene(
        mesh,
        snapshot.surface,
        lambda hits: interpolate(snapshot, shown.values, hits.simplices, hits.barycentric),
        ScalarMappable(shown.scale, FIELD_COLOURS),
        spot=shown.spot,
        moved=moved,
    )
    caption = "The ring marks the largest value drawn."
    if mesh.dimension == 3:
        caption += f" The slices{'' if moved is None else ', of the undeformed part,'} pass through it."
    elif moved is not None:
        caption = ""
    plot_scene(path, scene, shown.label, title, "" if shown.spot is None else caption)


def moment(snapshot: Snapshot) -> str:
    return "" if snapshot.time is None else f" at t = {snapshot.time:.6g}"


class Shown(NamedTuple):
    """A field's `values` at the nodes, with matplotlib's `scale` for them and the `label` of that.

    `spot` lies just inside the mesh, where they are largest. A uniform field has none.
    """

    values: Floats
    scale: Any
    label: str
    spot: Floats | None

    @staticmethod
    def of(snapshot: Snapshot, name: str | None = None) -> "Shown":
        """By default, the field that the first equation of the snapshot shows. A vector shows its size."""
        from matplotlib.colors import Normalize

        defaults = (equation.pictured[0].name for equation in EQUATIONS)
        name = name or next(each for each in (*defaults, *snapshot.fields) if each in snapshot.fields)
        _, label, has_peaks = _PICTURED.get(name, Pictured(name, printable(name).removeprefix(MEDIUM)))
        values = snapshot.fields[name]
        if name == "u" and snapshot.quantity:
            label = printable(snapshot.quantity)
        if values.ndim > 1:
            values, label = np.linalg.norm(values, axis=1), f"size of the {label}"
        low, high = np.nanmin(values), np.nanmax(values)
        if is_flat(np.array([low, high])):
            return Shown(values, linear_scale(values), label, None)
        spot = _place_of(snapshot, np.flatnonzero(values >= high - TIE * (high - low)))
        # A singular corner would leave all the rest in one colour.
        if has_peaks and low < (usual := np.quantile(values, 1 - CLIPPED)) < high / PEAKED:
            high, label = usual, f"{label} (peaks cut off)"
        return Shown(values, Normalize(low, high), label, spot)


def _place_of(snapshot: Snapshot, nodes: Ints) -> Floats:
    """Of the one of `nodes` that is nearest to the middle, since a whole face may have one value."""
    mesh = snapshot.mesh
    node = nodes[np.linalg.norm(snapshot.points[nodes] - np.mean(mesh.bounds, axis=0), axis=1).argmin()]
    centre = mesh.vertices[mesh.elements[(snapshot.nodes == node).argmax() // snapshot.nodes.shape[1]]].mean(
        0
    )
    return snapshot.points[node] + INWARD * (centre - snapshot.points[node])


def interpolate(snapshot: Snapshot, values: Floats, elements: Ints, barycentric: Floats) -> Floats:
    """The nodal `values` at points in `elements`."""
    element, found = lagrange(snapshot.mesh.dimension, snapshot.degree), np.empty(len(elements))
    for part in chunks(len(elements), len(element)):
        found[part] = np.vecdot(values[snapshot.nodes[elements[part]]], element.basis(barycentric[part]))
    return found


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


def plot_mesh(path: Path, snapshot: Snapshot) -> None:
    """The elements, coloured by size, which also shows where they are finer than the pixels."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LogNorm

    mesh = snapshot.mesh
    sizes = volumes(mesh.vertices[mesh.elements]) ** (1 / mesh.dimension)
    colours = ScalarMappable(LogNorm(np.quantile(sizes, UNSEEN) / 1.2, sizes.max() * 1.2), "YlOrRd_r")
    scene = Scene(mesh, snapshot.surface, lambda hits: sizes[hits.simplices], colours, True)
    title = f"Final mesh: {len(sizes):,} elements, of sizes {sizes.min():.2g} to {sizes.max():.2g}"
    plot_scene(path, scene, "element size, " + ("√area" if mesh.dimension == 2 else "∛volume"), title)
