"""The places in a zone at which A_H is likely to be worst, found without solving a cell.

Cross-validation and the jumps of A_H name some. But any fit rounds a kink off, so a second fit cannot show
what the first misses there. What a cell depends on is known everywhere for free: fitted in the same way, it
names the others.
"""

from contextlib import suppress

import numpy as np

from offline.fit.guard import weakest_in_patches
from offline.fit.layout import SampleLayout
from offline.fit.patch_fit import fit_patches
from offline.fit.reconstruction import Fit
from offline.job.zones import Job, Zone, drivers_at
from schemas.arrays import Floats, Ints
from schemas.errors import InputError
from schemas.meshes import place, scatter, tensor_points
from schemas.polynomials import Polynomials

# Places that are compared in a zone, beside the corners of its elements.
PLACES = 2**14
# Elements that are tried where A_H jumps most.
SEAMS = 2
# Places stay this part of an element inside it, so that on a jump they take the element's own side.
INSET = 1e-6
# A callable hides what it depends on, and a kink can arise inside a cell, as where a layer runs out. The
# coefficient's mean over so many points shows both. It takes more where that jumps, within a total.
CELL_POINTS, MOST_CELL_POINTS, ALL_CELL_POINTS = 32, 1024, 2**24
# A feature that the fit follows to this share of its size says nothing.
NEGLIGIBLE = 1e-9


def suspect_places(job: Job, index: int, fit: Fit) -> tuple[Floats, Ints, Floats]:
    """Points (n, d) and their elements, the most suspect first, and the `_by_features` misses."""
    members = job.elements_of(index)
    ranked = members[np.argsort(-fit.errors.fit[members], kind="stable")]
    named = [(_inside(job, ranked, fit.suspects[ranked, None])[:, 0], ranked)]
    jumps = seams(fit, members)[job.mesh.elements[members]]
    rows = np.argsort(-jumps.sum(axis=1), kind="stable")[:SEAMS]
    corners = job.mesh.vertices[job.mesh.elements[members[rows], jumps[rows].argmax(axis=1)]]
    named.append((corners + 2 * INSET * (job.mesh.barycentres[members[rows]] - corners), members[rows]))
    others, extremes, misses = _by_features(job, index, fit)
    # The lists take turns. Each feature's two extremes count as one turn.
    turns = [np.arange(len(ranked), dtype=float), 1.25 + np.arange(len(rows))]
    turns += [0.5 + len(others) * np.arange(len(each)) + turn for turn, (_, each) in enumerate(others)]
    turns += [0.75 + 2 * (np.arange(len(extremes[1])) // 2)]
    order = np.argsort(np.concatenate(turns), kind="stable")
    points, elements = (np.concatenate(each)[order] for each in zip(*named, *others, extremes, strict=True))
    return points, elements, misses


def _inside(job: Job, elements: Ints, reference: Floats) -> Floats:
    return place(job.mesh, elements, INSET + (1 - 2 * INSET) * reference)


def _by_features(
    job: Job, index: int, fit: Fit
) -> tuple[list[tuple[Floats, Ints]], tuple[Floats, Ints], Floats]:
    """For each feature, from the worst on, the elements by their miss. Where the features are extreme. And
    the largest miss of each feature on each element of the zone.
    """
    zone, members, d = job.zones_with_cells[index], job.elements_of(index), job.mesh.dimension
    corners = np.tile(tensor_points(np.arange(2.0), d), (len(members), 1, 1))
    scattered = scatter(len(members) * -(-PLACES // len(members)), d).reshape(len(members), -1, d)
    points = _inside(job, members, np.concatenate([corners, scattered], axis=1))
    flat, owners = points.reshape(-1, d), np.repeat(members, points.shape[1])
    own = job.element_zones[fit.samples.elements] == index
    sampled, true = np.split(_features(zone, np.concatenate([fit.samples.points[own], flat])), [own.sum()])
    if not true.size:
        return [], (flat[:0], owners[:0]), np.empty((len(members), 0))
    table = np.zeros((len(own), true.shape[1]))
    table[own] = sampled
    layout = SampleLayout(job.mesh, job.element_zones, fit.samples.points, fit.samples.elements)
    plain = fit_patches(layout, table, table[:, :0], fit.options)
    fitted = Polynomials(plain.exponents, job.mesh.barycentres, layout.scales, plain.coefficients)

    true[~np.isfinite(true)] = np.nan
    known = np.where(np.isnan(true), sampled[0], true)
    # Where a feature is small, the same miss is as a rule a larger share of A.
    sizes = (np.abs(known) + np.ptp(known, axis=0) / 10).clip(min=np.finfo(float).tiny)
    misses = np.nan_to_num(np.abs(fitted.evaluate(flat, owners) - true) / sizes)
    lists = []
    for column in np.argsort(-misses.max(axis=0), kind="stable"):
        by_element = misses[:, column].reshape(len(members), -1)
        largest = by_element.max(axis=1)
        rows = np.argsort(-largest, kind="stable")[: np.count_nonzero(largest > NEGLIGIBLE)]
        if len(rows):
            lists.append((points[rows, by_element[rows].argmax(axis=1)], members[rows]))
    ends = np.stack([known.argmax(axis=0), known.argmin(axis=0)], axis=1).ravel()
    return lists, (flat[ends], owners[ends]), misses.reshape(*points.shape[:2], -1).max(axis=1)


def _features(zone: Zone, points: Floats) -> Floats:
    """(n, F): what A depends on. A part that is invalid somewhere is left out."""
    medium = zone.microstructure
    drivers = drivers_at(zone, points)
    features = [drivers]
    is_hidden = medium.fingerprint is None
    if medium.drivers.outputs and (is_hidden or not (medium.smooth or medium.measured)):
        with suppress(InputError):
            states = medium.plan(drivers).states[:, 0]
            count = np.clip(ALL_CELL_POINTS // len(states), CELL_POINTS, MOST_CELL_POINTS)
            positions = list(scatter(CELL_POINTS if medium.smooth else int(count), medium.dimension).T)
            parts = np.array_split(states, 1 + len(states) * len(positions[0]) // (PLACES * CELL_POINTS))
            means = np.concatenate([medium.sample(part, positions).mean(axis=1) for part in parts])
            features = [means] if is_hidden else [drivers, means]
    if zone.factors is not None and zone.factors.names:
        features.append(zone.factors(zone.free.named(points)))
    if zone.rotations is not None:
        with suppress(InputError):
            # A sum over the cell's axes, with unequal weights, rotates as A does and ignores their signs.
            axes = zone.rotations(points)
            weighted = axes * np.arange(1, medium.dimension + 1) @ axes.mT
            features.append(weighted[:, *np.triu_indices(medium.dimension)][:, 1:])
    return np.hstack(features)


def seams(fit: Fit, elements: Ints) -> Floats:
    """(V,): the relative jump among `elements` at each vertex.

    Where A is continuous, one of those elements is off by about half of that, or more.
    """
    physics, mesh = fit.physics, fit.mesh
    # Beside a singular sample, what a fit shows in its blocked direction is no size at all.
    floors = weakest_in_patches(physics, fit.patches, fit.samples.values.tensors)[elements] / 2
    firsts, jumps = physics.unknown(len(mesh.vertices)), np.zeros(len(mesh.vertices))
    for corners in mesh.elements[elements].T:
        values, is_new = (
            fit.polynomials.evaluate(mesh.vertices[corners], elements),
            ~physics.is_known(firsts)[corners],
        )
        firsts[corners[is_new]] = values[is_new]
        others = firsts[corners]
        np.maximum.at(jumps, corners, physics.error(values - others, (values + others) / 2, floors))
    return jumps
