"""The figures that an elastic solve reports. Every rank gets the same."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from online.elastic.stresses import Deformation
from online.fem.assembly import Loads
from online.fem.boundary import FixedFacets
from online.fem.space import LagrangeSpace
from online.model.elastic.layout import ElasticLayout
from online.parallel import together
from online.simplex.geometry import chunks, in_chunks, on_sides
from online.simplex.lagrange import lagrange
from online.simplex.quadrature import rule
from schemas.arrays import Floats
from schemas.physics import voigt
from schemas.tensors import frobenius, ratio

# Values within this share of the largest tie with it, and rounding must not choose among them.
EQUAL_PEAKS = 1e-6
# The material at a point has about a hundred numbers, so chunks of points are this much smaller.
MATERIAL_SIZE = 8


class Peak(NamedTuple):
    """The largest `value` of a quantity, and the `element` and the point `at` which it is reached.

    `drop` is how far the quantity falls in the elements that touch that one.
    """

    value: float
    element: int
    at: list[float]
    drop: float


class Survey(NamedTuple):
    """The `peaks` of several quantities, and the mean elastic `strains` (C, k) of this rank's cells.

    `stresses` (C, q) are those at the `stress_points`, by the name of their peak in the summary.
    """

    peaks: dict[str, Peak]
    strains: Floats
    stresses: dict[str, Floats]


def stress_points(space: LagrangeSpace) -> Floats:
    """The nodes of the strain's own degree."""
    return lagrange(space.mesh.dimension, max(space.degree - 1, 1)).nodes


def survey(space: LagrangeSpace, layout: ElasticLayout, values: Floats) -> Survey:
    """At the `stress_points` of each element, without averaging between elements."""
    mesh, element, size = space.mesh, space.element, np.ptp(layout.mesh.bounds, axis=0).max()
    coordinates = stress_points(space)
    names = ("stress", "solid_stress", "strain", "rotation", "bulk_ratio", "stress_scale")
    found = np.empty((len(names), len(values), len(coordinates)))
    strains = np.empty((len(values), len(voigt.PAIRS[mesh.dimension])))
    with together(mesh.comm):
        for cells in chunks(len(values), MATERIAL_SIZE * len(coordinates)):
            here = Deformation.at(layout, element, mesh.elements[cells], values[cells], coordinates)
            rotation = frobenius(here.gradient - here.gradient.mT) / 8**0.5
            largest = np.abs(here.gradient + here.gradient.mT).max(axis=(2, 3)) / 2
            # The stress if all motion were strain, against which the solver's error counts.
            motion = frobenius(here.gradient) + np.abs(values[cells]).max(axis=(1, 2))[:, None] / size
            scale = frobenius(here.response.stiffness) * motion
            found[:, cells] = here.von_mises, here.solid_stress, largest, rotation, _bulk_ratio(here), scale
            strains[cells] = here.elastic_strain.mean(axis=1)
    peaks = {name: _peak(space, each, coordinates) for name, each in zip(names, found, strict=True)}
    peaks["displacement"] = _peak(space, np.linalg.norm(values, axis=2), element.nodes)
    return Survey(peaks, strains, {"max_stress": found[0].copy(), "max_solid_stress": found[1].copy()})


def _bulk_ratio(deformation: Deformation) -> Floats:
    """The bulk modulus over the mean shear modulus, both of the plane in 2D."""
    stiffness = deformation.response.stiffness
    k, d = stiffness.shape[-1], deformation.gradient.shape[-1]
    bulk = stiffness[..., :d, :d].sum(axis=(-2, -1)) / d**2
    return ratio(bulk, (np.einsum("...ii", stiffness) - d * bulk) / (2 * k - 2))


def _peak(space: LagrangeSpace, values: Floats, coordinates: Floats) -> Peak:
    """Of `values` (C, q) at the `coordinates` in this rank's cells. The first element wins a tie."""
    mesh = space.mesh
    highest = max(mesh.comm.allgather(values.max(initial=0)))
    cells, points = np.nonzero(values >= (1 - EQUAL_PEAKS) * highest)
    own = []
    if len(cells):
        first = mesh.elements[cells].argmin()
        own = [(mesh.elements[cells[first]], points[first])]
    element, point = min(each for part in mesh.comm.allgather(own) for each in part)
    is_near = np.isin(mesh.whole.elements, mesh.whole.elements[element]).any(axis=1)[mesh.elements]
    drop = highest - min(mesh.comm.allgather(values[is_near].min(initial=highest)))
    at = coordinates[point] @ mesh.whole.vertices[mesh.whole.elements[element]]
    return Peak(float(highest), int(element), at.tolist(), float(drop))


def summarise(
    space: LagrangeSpace, layout: ElasticLayout, u: Any, loads: Loads, forces: Floats, peaks: dict[str, Peak]
) -> dict[str, Any]:
    """`forces` (B, d) are those of the supports on each facet."""
    d, placed, is_held = space.mesh.dimension, layout.probes, layout.fixed.any(axis=1)
    load = sum(
        (term.values for name in ("traction", "force") for term in loads[name]), 0 * u.dat.data_ro.ravel()
    )
    around = space.values_in(u, placed.elements)
    probes = np.vecmat(space.element.basis(placed.coordinates), around)
    stresses = [
        Deformation.at(
            layout, space.element, placed.elements[[row]], around[[row]], placed.coordinates[[row]]
        )
        for row in range(len(probes))
    ]
    supports = {name: rows for name, rows in layout.boundaries.items() if is_held[rows].any()}
    summary = {
        "dofs": space.dofs,
        "compliance": float(space.mesh.total(load @ u.dat.data_ro.ravel())),
        "probes": probes.tolist(),
        "probe_stress": [each.von_mises.item() for each in stresses],
        "probe_solid_stress": [each.solid_stress.item() for each in stresses],
        "load": space.mesh.total(load.reshape(-1, d).sum(axis=0)).tolist(),
        "reactions": {name: forces[rows].sum(axis=0).tolist() for name, rows in supports.items()},
    }
    for name in ("displacement", "stress", "solid_stress"):
        summary |= {f"max_{name}": peaks[name].value, f"max_{name}_at": peaks[name].at}
    lengths = np.linalg.norm(probes, axis=1)
    if lengths.max(initial=0) > (1 + EQUAL_PEAKS) * peaks["displacement"].value:
        at = [*layout.model.problem.output.points.values()][lengths.argmax()].copy()
        summary |= {"max_displacement": float(lengths.max()), "max_displacement_at": at}
    return summary


def facet_reactions(
    space: LagrangeSpace, layout: ElasticLayout, u: Any, fixed: Sequence[FixedFacets], reactions: Floats
) -> Floats:
    """(B, d): the force of the supports on each facet, from the `reactions` at the unknowns of `fixed`."""
    surface, d, facet = layout.surface, space.mesh.dimension, fixed[0].element
    rows = np.flatnonzero(layout.fixed.any(axis=1))
    on_facet, weights = rule(d - 1, 2 * space.degree)
    values, tests = space.values_in(u, surface.elements[rows]), facet.basis(on_facet).T * weights
    # Each facet's own σn, less its load, tells through which facets a node's reaction acts.
    estimates = np.zeros((len(surface), len(facet), d))
    for side, coordinates in enumerate(on_sides(on_facet)):
        for chosen in in_chunks(np.flatnonzero(surface.sides[rows] == side), MATERIAL_SIZE * len(weights)):
            some = rows[chosen]
            here = Deformation.at(layout, space.element, surface.elements[some], values[chosen], coordinates)
            traction = np.matvec(voigt.from_mandel(here.stress)[..., :d, :d], surface.normals[some, None])
            traction -= layout.traction(on_facet @ surface.corners[some], some)
            estimates[some] = surface.areas[some, None, None] * (tests @ traction)
    forces, ends = np.zeros((len(surface), d)), np.cumsum([len(each.unknowns) for each in fixed])
    for axis, (each, own) in enumerate(zip(fixed, np.split(reactions, ends[:-1]), strict=True)):
        forces[each.rows, axis] = each.share(own, estimates[each.rows, :, axis])
    return forces
