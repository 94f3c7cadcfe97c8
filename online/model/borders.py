"""A `where` takes whole elements and facets, so a border that cuts them is moved without any sign."""

from dataclasses import dataclass

import numpy as np

from online.model.case import Model
from online.model.fields import Formula
from online.model.selection import facets_named
from online.model.topology import MeshSurface, find_surface
from online.simplex.geometry import chunks, near_corners, points_in, volumes
from schemas.arrays import Floats, Ints
from schemas.meshes import Mesh
from schemas.notes import warn

# A smaller change of size is that of a staircase along a curve, or of a margin as in "x1 < 0.01".
NOTABLE_CHANGE = 0.03
# These tell the share of a cut simplex to a few per cent.
POINTS_PER_CUT = 512


@dataclass(frozen=True, eq=False)
class Border:
    """The size that a `where` takes, the size on which it holds, and the elements that it cuts."""

    key: str
    taken: float
    meant: float
    elements: Ints


def find_misplaced(model: Model, mesh: Mesh, surface: MeshSurface | None = None) -> list[Border]:
    borders = []
    for index, region in enumerate(model.problem.region):
        if region.where is not None:
            where = model.formulas[f"region.{index}.where"]
            borders.append(_measure(where, mesh.vertices, mesh.elements, np.arange(len(mesh.elements))))
    for index, boundary in enumerate(model.problem.boundary):
        if boundary.where is not None:
            surface = surface or find_surface(mesh)
            where, rows = model.formulas[f"boundary.{index}.where"], facets_named(surface, boundary.on)
            borders.append(_measure(where, mesh.vertices, surface.facets[rows], surface.elements[rows]))
    return [each for each in borders if abs(each.meant - each.taken) > NOTABLE_CHANGE * each.taken]


def check_borders(model: Model, mesh: Mesh, surface: MeshSurface) -> None:
    for border in find_misplaced(model, mesh, surface):
        on_surface = border.key.startswith("boundary")
        measure = ("a length", "an area", "a volume")[mesh.dimension - 1 - on_surface]
        warn(
            f"{border.key} takes whole {'facets' if on_surface else 'elements'}, with {measure} of "
            f"{border.taken:.3g}, but holds on about {border.meant:.2g}. Put mesh lines on its border, or "
            "refine the mesh."
        )


def _measure(where: Formula, vertices: Floats, simplices: Ints, elements: Ints) -> Border:
    count, taken, missed = simplices.shape[1], 0.0, 0.0
    trials = np.vstack([np.full(count, 1 / count), near_corners(count)])
    spread = np.random.default_rng(0).dirichlet(np.ones(count), POINTS_PER_CUT)
    is_cut = np.zeros(len(simplices), dtype=bool)
    for part in chunks(len(simplices), len(trials)):
        corners = vertices[simplices[part]]
        holds, sizes = where(points_in(corners, trials)) != 0, volumes(corners)
        taken += sizes @ holds[:, 0]
        is_cut[part] = (holds != holds[:, :1]).any(axis=1)
        cuts = np.flatnonzero(is_cut[part])
        for cut in (cuts[some] for some in chunks(len(cuts), POINTS_PER_CUT)):
            shares = (where(points_in(corners[cut], spread)) != 0).mean(axis=1)
            missed += sizes[cut] @ (shares - holds[cut, 0])
    return Border(where.key, taken, taken + missed, elements[is_cut])
