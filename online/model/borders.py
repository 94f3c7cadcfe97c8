"""A `where` takes whole elements and facets, so a border that cuts them is moved without any sign."""

import numpy as np

from online.model.fields import Formula
from online.model.layout import Layout
from online.model.selection import facets_named
from online.simplex.geometry import chunks, near_corners, points_in, volumes
from schemas.arrays import Floats, Ints
from schemas.notes import warn

# A smaller change of size is that of a staircase along a curve, or of a margin as in "x1 < 0.01".
NOTABLE_CHANGE = 0.03
# These tell the share of a cut simplex to a few per cent.
POINTS_PER_CUT = 512


def check_borders(layout: Layout) -> None:
    """Warn of each `where` whose size on the mesh is not the size on which its formula holds."""
    model, mesh, surface = layout.model, layout.mesh, layout.surface
    for index, region in enumerate(model.problem.region):
        if region.where is not None:
            _check(model.formulas[f"region.{index}.where"], mesh.vertices, mesh.elements, "elements")
    for index, boundary in enumerate(model.problem.boundary):
        if boundary.where is not None:
            facets = surface.facets[facets_named(surface, boundary.on)]
            _check(model.formulas[f"boundary.{index}.where"], mesh.vertices, facets, "facets")


def _check(where: Formula, vertices: Floats, simplices: Ints, kind: str) -> None:
    count, taken, missed = simplices.shape[1], 0.0, 0.0
    trials = np.vstack([np.full(count, 1 / count), near_corners(count)])
    spread = np.random.default_rng(0).dirichlet(np.ones(count), POINTS_PER_CUT)
    for part in chunks(len(simplices), len(trials)):
        corners = vertices[simplices[part]]
        holds, sizes = where(points_in(corners, trials)) != 0, volumes(corners)
        taken += sizes @ holds[:, 0]
        cuts = np.flatnonzero((holds != holds[:, :1]).any(axis=1))
        for cut in (cuts[some] for some in chunks(len(cuts), POINTS_PER_CUT)):
            missed += sizes[cut] @ (
                (where(points_in(corners[cut], spread)) != 0).mean(axis=1) - holds[cut, 0]
            )
    if abs(missed) > NOTABLE_CHANGE * taken:
        measure = {2: "a length", 3: "an area", 4: "a volume"}[count]
        warn(
            f"{where.key} takes whole {kind}, with {measure} of {taken:.3g}, but holds on about "
            f"{taken + missed:.2g}. Put mesh lines on its border, or refine the mesh."
        )
