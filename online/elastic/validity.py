"""What makes an elastic solution untrue although it was solved well: locking, large strains and corners."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from online.elastic.summary import Survey
from online.fem.space import LagrangeSpace
from online.model.checks import inner_points
from online.model.elastic.corners import find_corners
from online.model.elastic.layout import ElasticLayout
from online.parallel import together
from online.simplex.geometry import chunks
from schemas.errors import format_point

# The linear theory drops terms that are about this share of those that it keeps.
LARGE_STRAIN, LARGE_ROTATION = 0.05, 0.1
# Elements lock from this bulk modulus over shear modulus. It is about ν = 0.45 for degree 1, and else 0.49.
LOCKING_RATIO, LINEAR_LOCKING_RATIO = 45, 9
# Degree 1 is too stiff if the jumps of its strain between elements hold this share of the energy.
ROUGH_ENERGY = 0.02
# A peak in time is not resolved if the stress at a saved time beside it is lower by this share.
STEEP_CHANGE = 0.2
# A strain below this share of the displacement over the part's size is none.
NO_STRAIN = 1e-6
# A stress that varies by less than this share around its largest value has no peak.
LEAST_DROP = 1e-3


def find_faults(space: LagrangeSpace, layout: ElasticLayout, survey: Survey) -> Iterator[str]:
    """Warnings. Collective."""
    strain, rotation, bulk = (survey.peaks[name] for name in ("strain", "rotation", "bulk_ratio"))
    remedy = "Check the units of the loads, the stiffness and the mesh."
    if strain.value > LARGE_STRAIN:
        yield (
            f"The strain reaches {strain.value:.3g} at {format_point(strain.at)}, but linear elasticity "
            f"holds only below about {LARGE_STRAIN}. {remedy}"
        )
    elif rotation.value > LARGE_ROTATION:
        yield (
            f"The part turns by {rotation.value:.3g} radians at {format_point(rotation.at)}, but linear "
            f"elasticity holds only below about {LARGE_ROTATION}. {remedy}"
        )
    if bulk.value > (LOCKING_RATIO if space.degree > 1 else LINEAR_LOCKING_RATIO):
        higher = f"Raise degree to {space.degree + 1}, or see" if space.degree < 4 else "See"
        yield (
            f"The material at {format_point(bulk.at)} is nearly incompressible: its bulk modulus is "
            f"{bulk.value:.3g} times its shear modulus. Elements of degree {space.degree} may lock, which "
            f"makes the part too stiff and its pressure noisy. {higher} with --verify how much it matters."
        )
    if space.degree == 1 and (share := _rough_share(space, layout, survey)) > ROUGH_ENERGY:
        yield (
            f"Elements of degree 1 are too stiff on this mesh, as they are in bending: the jumps of their "
            f"strain hold {100 * share:.0f} % of the energy. Use degree = 2."
        )


def _rough_share(space: LagrangeSpace, layout: ElasticLayout, survey: Survey) -> float:
    """The energy of the difference between constant strains and their means at the vertices, over theirs."""
    mesh, stiffness, strains = space.mesh, layout.coefficient, survey.strains
    # The strain of a rigid motion or a free expansion is the solver's error, and all rough.
    motion = survey.peaks["displacement"].value / np.ptp(layout.mesh.bounds, axis=0).max()
    if max(mesh.comm.allgather(np.abs(strains).max(initial=0))) <= NO_STRAIN * motion:
        return 0.0
    # Strain does jump between materials, so each has its own means.
    corners = layout.mesh.elements * len(stiffness.pieces) + stiffness.choice[:, None]
    labels = np.unique(corners, return_inverse=True)[1].reshape(corners.shape)
    own, sums = labels[mesh.elements], np.zeros((labels.max() + 1, strains.shape[1] + 1))
    np.add.at(
        sums, own, (mesh.volumes[:, None] * np.pad(strains, [(0, 0), (0, 1)], constant_values=1))[:, None]
    )
    sums = mesh.total(sums)
    means, energies = sums[:, :-1] / sums[:, -1:], np.zeros(2)
    with together(mesh.comm):
        for cells in chunks(*own.shape):
            elements, strain = mesh.elements[cells], strains[cells, None]
            tensors = stiffness(inner_points(layout, layout.mesh.elements[elements]), elements)
            for index, each in enumerate((means[own[cells]].mean(axis=1, keepdims=True) - strain, strain)):
                energies[index] += mesh.volumes[cells] @ np.vecdot(each, np.matvec(tensors, each))[:, 0]
    rough, whole = mesh.total(energies)
    return float(rough / whole)


def find_singular(layout: ElasticLayout, survey: Survey) -> dict[str, str]:
    """The cause for each of the largest stresses whose element touches a singular vertex."""
    causes = {}
    for name in ("stress", "solid_stress"):
        peak = survey.peaks[name]
        # A uniform stress has no peak, wherever its first element lies.
        if (
            peak.drop > LEAST_DROP * peak.value
            and peak.value > NO_STRAIN * survey.peaks["stress_scale"].value
        ):
            wanted = np.isin(np.arange(len(layout.mesh.vertices)), layout.mesh.elements[peak.element])
            if found := [cause for cause, vertices in find_corners(layout, wanted).items() if len(vertices)]:
                causes[f"max_{name}"] = found[0]
    return causes


def describe_singular(causes: Mapping[str, str], summary: Mapping[str, Any]) -> Iterator[str]:
    places: dict[str, list[str]] = {}
    for key, cause in causes.items():
        places.setdefault(f"{format_point(summary[f'{key}_at'])} is {cause}", []).append(key)
    for place, keys in places.items():
        yield (
            f"{' and '.join(keys)}: {place}, where the stress grows without limit as the mesh is refined. "
            "Read the stress a little way off, at one of output.probes, or round the corner."
        )


def find_missed_peak(stresses: Mapping[float, float], step: float | None) -> Iterator[str]:
    """A warning if the largest of the `stresses` at the saved times may be far from the peak between them."""
    times, values = [*stresses], [*stresses.values()]
    index = int(np.argmax(values))
    if index == len(times) - 1 and np.count_nonzero(times) > 1:
        return
    around = {0.0: 0.0, **stresses}
    before = max((each for each in around if each < times[index]), default=0.0)
    after = min((each for each in around if each > times[index]), default=times[index])
    is_steep = min(around[before], around[after]) < (1 - STEEP_CHANGE) * values[index]
    if is_steep and max(times[index] - before, after - times[index]) > 1.5 * (step or 0):
        yield (
            f"The stress is found only at saved times, and may peak higher between t = {before:.4g} and "
            f"{after:.4g}. List more times there in time.save."
        )
