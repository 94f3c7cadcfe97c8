"""The figures of a flow beyond those of the scalar problem, and whether Darcy's law holds for it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from online.fem.boundary import facet_values
from online.fem.space import LagrangeSpace
from online.model.equation import FLOW
from online.model.flow import FlowLayout, no_path
from online.parallel import together
from online.simplex.geometry import chunks, gradients
from online.simplex.lagrange import lagrange
from online.simplex.quadrature import rule
from schemas.arrays import Floats, Ints
from schemas.errors import format_point
from schemas.physics.permeability import CONNECTED_SHARE, POROSITY
from schemas.tensors import ratio

# Round pores of the diameter d have the permeability porosity·d²/32.
POISEUILLE = 32
# By Ergun's law, inertia adds this share to the pressure gradient for each unit of the Reynolds number.
INERTIA = 1.75 / (150 * POISEUILLE) ** 0.5
# From this share on, it gets a warning.
NOTABLE_INERTIA = 0.05
# If the leaks take this share of the dissipation, there is no path beside them.
MOST_LEAKAGE = 0.5


def mean_pressures(space: LagrangeSpace, layout: FlowLayout, p: Any) -> dict[str, float]:
    """From the facets' own nodes, so that a uniform pressure comes out exactly."""
    surface, facet, means = layout.surface, lagrange(layout.mesh.dimension - 1, space.degree), {}
    coordinates, weights = rule(facet.dimension, facet.degree)
    traces = facet_values(space, p, surface)
    for name, rows in layout.boundaries.items():
        if len(rows):
            rises = (traces[rows] - (level := traces[rows[0], 0])) @ (weights @ facet.basis(coordinates))
            means[name] = float(level + np.average(rises, weights=surface.areas[rows]))
    return means


def pressure_ends(layout: FlowLayout, means: Mapping[str, float]) -> tuple[str, str]:
    """The ports with the highest and the lowest mean."""
    names = [name for name in layout.ports if name in means]
    return max(names, key=means.__getitem__), min(names, key=means.__getitem__)


def inspect_flow(space: LagrangeSpace, layout: FlowLayout, p: Any) -> tuple[dict[str, Any], list[str]]:
    """The Reynolds numbers if the density is given, and warnings. It is an error if the flow only leaks."""
    mesh, values = space.mesh, space.values(p)
    coordinates, weights = rule(mesh.dimension, 2 * space.degree - 2)
    reference, sums, highest = (
        space.element.gradients(coordinates),
        np.zeros(3),
        (0.0, [0.0] * mesh.dimension),
    )
    with together(mesh.comm):
        for cells in chunks(len(values), len(weights)):
            corners, elements = mesh.corners(cells), mesh.elements[cells]
            points, measure = coordinates @ corners, np.outer(mesh.volumes[cells], weights)
            slopes = gradients(values[cells] - values[cells, :1], corners, reference)
            viscosity = layout.viscosity(points, elements)
            velocity = np.matvec(layout.permeability(points, elements), slopes) / viscosity[..., None]
            dissipation = np.vecdot(velocity, slopes)
            with_leaks = np.vecdot(np.matvec(layout.coefficient(points, elements), slopes), slopes)
            sums[:2] += np.vdot(measure, dissipation), np.vdot(measure, with_leaks)
            if layout.density:
                speed, porosity = np.linalg.norm(velocity, axis=-1), _open_porosity(layout, points, elements)
                along_the_flow = ratio(viscosity * speed**2, dissipation)
                diameter = np.sqrt(POISEUILLE * ratio(along_the_flow, porosity))
                reynolds = layout.density(points, elements) * ratio(speed, porosity) * diameter / viscosity
                sums[2] += np.vdot(measure, dissipation * reynolds)
                highest = max(
                    highest,
                    (float(reynolds.max()), points.reshape(-1, mesh.dimension)[reynolds.argmax()].tolist()),
                )
    dissipation, with_leaks, weighted = mesh.total(sums)
    if dissipation < (1 - MOST_LEAKAGE) * with_leaks:
        key = [*FLOW.boundaries(layout.model.problem)][min(layout.inflows, default=1) - 1]
        raise no_path(
            key, "the pores between them are closed in the direction that the flow would have to take"
        )
    if not layout.density:
        return {}, []
    mean, (largest, place) = float(weighted / (dissipation or 1)), max(mesh.comm.allgather(highest))
    figures = {"reynolds": mean, "max_reynolds": largest, "max_reynolds_at": place}
    if INERTIA * mean < NOTABLE_INERTIA:
        return figures, []
    return figures, [
        f"[flow]: the pore Reynolds number is {mean:.3g}, and up to {largest:.3g} at {format_point(place)}. "
        "Darcy's law leaves out inertia, so its pressure drop is too low for the flow rate: by Ergun's law "
        f"the true one is roughly {1 + INERTIA * mean:.3g} times as large. Lower the flow, or allow for that."
    ]


def _open_porosity(layout: FlowLayout, points: Floats, elements: Ints) -> Floats:
    """That of the connected pores. A region with a permeability of its own counts as an open channel."""
    porosity, stored = np.ones(points.shape[:-1]), layout.uses_store[elements]
    for block in (POROSITY, CONNECTED_SHARE) if stored.any() else ():
        porosity[stored] *= layout.model.stored(FLOW, block)(points[stored], elements[stored]).clip(0, 1)
    return porosity
