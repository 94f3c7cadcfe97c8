"""Jumps and thin layers of a store, and the elements of an online mesh that do not follow them.

A seal or a fracture can fall between all quadrature points, so it is found from the store's own elements.
And an element that does see a barrier still conducts through it as the arithmetic mean does.
A_H stands for the leading block of any physics here, such as the stiffness.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from online.model.equation import EQUATIONS, Equation
from online.model.fields import Formula
from online.model.grading import STEEP, sample_features
from online.model.layout import Layout, Means
from online.simplex.geometry import chunks, in_chunks, near_corners, volumes
from schemas.arrays import Bools, Floats, Ints
from schemas.errors import format_point, warn
from schemas.meshes import Locator, Mesh, place, tensor_points
from schemas.meshes.shapes import label_rows
from schemas.physics import Block, Physics, whitening
from schemas.store import Store
from schemas.tensors import TINY, ratio

# A_H jumps if it changes by this share, and by this many times the error of the fit, which has seams too.
LEAST_JUMP, BEYOND_FIT = 0.1, 3
# An element misses structure if its two means of A_H differ by this share, or its expansion scatters by it.
LEAST_GAP = 0.05
# Points that measure an online element, and about the most that start out in all thin elements of a store.
OWN_POINTS, THIN_POINTS = 32, 2**20
# Those points lie this share of an online element apart, and closer while there are only a few of them.
SPACING, CLOSE_SPACING, FEW_POINTS = 1 / 3, 1 / 50, 2**13
# A fresh cell that differs from the fit by this factor shows a feature that the store lacks.
UNSAMPLED = 3
# A void counts as this share of the best conductor beside it, so that both means can be solved with.
VOID = 1e-10


class Borders(NamedTuple):
    """The facets between zones: their `middles` and a direction `across` (n, d), and their `axes` or −1."""

    middles: Floats
    across: Floats
    axes: Ints


@dataclass(frozen=True, eq=False)
class Structure:
    """For each element of a store: whether A_H `jumps` at its border, and the largest `rates` of log A_H.

    `planes` (n, 3) has the axis, the coordinate and the size of each jump that is normal to an axis.
    """

    jumps: Bools
    rates: Floats
    thickness: Floats
    planes: Floats
    borders: Borders


class Missed(NamedTuple):
    """`elements` (n,) of a mesh, with the harmonic and the arithmetic mean of A_H over each.

    `gaps` is how far those differ, and `voids` the share of each element in which A_H is 0. A block may be
    A_H times a vector, as a thermal stress is of an expansion. `quotients` (n, 2, k) has that vector for each
    of the two means, and `scatters` its variance over its mean square.
    """

    elements: Ints
    lower: Floats
    upper: Floats
    gaps: Floats
    voids: Floats
    quotients: Floats
    scatters: Floats

    def bound(self, which: int) -> "Means":
        """The lower means for 0, and the upper for 1."""
        return Means(self.elements, (self.lower, self.upper)[which], self.quotients[:, which])

    def take(self, rows: Bools | Ints) -> "Missed":
        columns: list[Any] = [each[rows] for each in self]
        return Missed(*columns)


def leading_block(store: Store) -> Block:
    """The definite matrix of the store's physics, which stands in the leading term of its equation."""
    return store.physics.blocks[0]


def void_elements(store: Store) -> Bools:
    coefficients = store.block(leading_block(store).name).coefficients
    return ~coefficients.reshape(len(coefficients), -1).any(axis=1)


def void_shares(
    store: Store, mesh: Mesh, uses_store: Bools, medium: Mapping[str, Formula], missed: Missed
) -> Floats:
    """(E,): how much of each element is void. The `medium` may fill what is void by default."""
    shares = void_elements(store)[store.locator.nearest(mesh.barycentres)[0]].astype(float)
    if medium and len(rows := np.flatnonzero((shares > 0) & uses_store)):
        tensors = store.physics.split(_graded(store, medium, mesh.barycentres[rows]))[leading_block(store)]
        shares[rows] = ~tensors.any(axis=(1, 2))
    shares[missed.elements] = missed.voids
    return shares


@lru_cache(maxsize=len(EQUATIONS))
def find_structure(store: Store) -> Structure:
    mesh, physics, evaluate = store.mesh, store.physics, store.polynomials.evaluate
    facets, elements = mesh.elements[:, mesh.local_facets], np.arange(len(mesh.elements))
    middles = mesh.vertices[facets].mean(axis=2)
    offsets, centre = middles - mesh.barycentres[:, None], evaluate(mesh.barycentres, elements)
    distances, rates = np.linalg.norm(offsets, axis=2), np.zeros(len(elements))
    for side in range(facets.shape[1]) if store.polynomials.exponents.any() else ():
        for share in (0.5, 1):
            change = contrast(
                physics, centre, evaluate(mesh.barycentres + share * offsets[:, side], elements)
            )
            rates = np.maximum(rates, np.log1p(change) / (share * distances[:, side]))

    labels = label_rows(facets.reshape(-1, facets.shape[2]))
    order = np.argsort(labels)
    is_shared = labels[order[1:]] == labels[order[:-1]]
    (first, side), second = (
        np.divmod(order[:-1][is_shared], facets.shape[1]),
        order[1:][is_shared] // facets.shape[1],
    )
    sizes = contrast(physics, evaluate(middles[first, side], first), evaluate(middles[first, side], second))
    errors, zones = np.nan_to_num(store.errors.fit), store.patches.zones
    seams = BEYOND_FIT * (errors[first] + errors[second]) * (zones[first] == zones[second])
    found = np.flatnonzero(sizes > np.maximum(LEAST_JUMP, seams))
    corners = mesh.vertices[facets[first[found], side[found]]]
    rows, axes = np.nonzero(np.ptp(corners, axis=1) == 0)
    planes = np.column_stack([axes, corners[rows, 0, axes], sizes[found[rows]]])
    # An oblique sliver is far thinner than the box around it.
    thickness = _sizes(mesh, elements, np.full((1, mesh.dimension), 0.5))[0][:, 0] / _largest_facets(
        mesh, facets
    )
    between = first[zones[first] != zones[second]], side[zones[first] != zones[second]]
    is_flat = np.ptp(mesh.vertices[facets[between]], axis=1) == 0
    borders = Borders(
        middles[between], offsets[between], np.where(is_flat.any(axis=1), is_flat.argmax(axis=1), -1)
    )
    return Structure(np.isin(elements, [first[found], second[found]]), rates, thickness, planes, borders)


def contrast(physics: Physics, first: Floats, second: Floats) -> Floats:
    return np.maximum(physics.error(first - second, first), physics.error(first - second, second))


def _largest_facets(mesh: Mesh, facets: Ints) -> Floats:
    triangles = volumes(mesh.vertices[facets[..., : mesh.dimension].reshape(-1, mesh.dimension)])
    return triangles.reshape(facets.shape[:2]).max(axis=1) * (2 if facets.shape[2] == 4 else 1)


def _sizes(mesh: Mesh, elements: Ints, reference: Floats) -> tuple[Floats, Floats]:
    """The volume (n, p) and the sides (n, p, d) of the unit box, as `place` maps it at `reference`."""
    origin = place(mesh, elements, reference)
    jacobian = np.stack(
        [place(mesh, elements, reference + step) - origin for step in np.eye(mesh.dimension)], -1
    )
    return np.abs(np.linalg.det(jacobian)), np.linalg.norm(jacobian, axis=-2)


def missed_structure(layout: Layout) -> Missed:
    """The true solution lies about between those with the `lower` and with the `upper` means in place."""
    store, mesh, medium, used = layout.store, layout.mesh, layout.model.medium, layout.uses_store
    parts = []
    for samples in sample_features(store, medium, mesh, used):
        elements, owners = np.unique(samples.owners, return_inverse=True)
        parts.append(_judge(store, elements, _graded(store, medium, samples.points), owners, samples.weights))
    missed = Missed(*map(np.concatenate, zip(*parts, find_missed(store, mesh, used, medium), strict=True)))
    missed = missed.take((missed.gaps > LEAST_GAP) | layout.has_prestress)
    return missed.take(np.unique(missed.elements, return_index=True)[1])


def _graded(store: Store, medium: Mapping[str, Formula], points: Floats) -> Floats:
    """All blocks. A parameter that depends on u has its default."""
    given = {name: formula(points) for name, formula in medium.items() if not formula.needs_solution}
    return store.at(points, given, extend=True).values()


def _judge(store: Store, elements: Ints, values: Floats, owners: Ints, shares: Floats) -> Missed:
    """Those of the `elements` whose two means differ, from samples of all blocks that `owners` number."""
    block, blocks = leading_block(store), store.physics.split(values)
    tensors, size = blocks[block], block.shape[0]
    lower, upper = _means(tensors, owners, shares)
    is_void, gaps = ~tensors.any(axis=(1, 2)), block.error(upper - lower, lower)
    voids = np.bincount(owners, shares * is_void) / np.bincount(owners, shares)
    quotients, scatters = np.zeros((len(elements), 2, size)), np.zeros(len(elements))
    for other, products in blocks.items():
        if other.quotient:
            # Layers in series add up their own strains. Side by side, they add up their stresses.
            own, solid = other.quotient(tensors, products[:, :size]), shares * np.where(is_void, VOID, 1)
            quotients[:, 0] = _mean(own, owners, solid)
            quotients[:, 1] = other.quotient(
                *(_mean(each, owners, shares) for each in (tensors, products[:, :size]))
            )
            variances, squares = (
                _mean(np.vecdot(each, each), owners, solid) for each in (own - quotients[owners, 0], own)
            )
            scatters = ratio(variances, squares)
    found = Missed(elements, lower, upper, gaps, voids, quotients, scatters)
    return found.take(np.maximum(gaps, scatters) > LEAST_GAP)


def find_missed(
    store: Store, mesh: Mesh, uses_store: Bools, medium: Mapping[str, Formula] | None = None
) -> Missed:
    """The store's own structure, with the values that the `medium` gives it."""
    structure, shape, none = find_structure(store), leading_block(store).shape, np.empty(0)
    matrices, vectors = np.empty((0, *shape)), np.empty((0, 2, shape[0]))
    nothing = Missed(np.empty(0, dtype=np.int64), matrices, matrices, none, none, vectors, none)
    if not structure.jumps.any() and structure.rates.max() * np.ptp(mesh.bounds, axis=0).max() < STEEP:
        return nothing
    widths = np.subtract(*mesh.element_bounds[::-1]).max(axis=1)
    is_sharp = structure.jumps | (structure.rates * widths.max() > STEEP)
    if not (is_sharp.any() and uses_store.any()):
        return nothing

    # What is thinner than an online element is measured from the store's side, and the rest from the mesh's.
    thin = np.flatnonzero(is_sharp & (structure.thickness < widths.max()))
    holders, sources, points, weights = _sample_thin(store, thin, mesh, widths)
    kept = uses_store[holders] & (structure.thickness[sources] < widths[holders])
    holders, sources, points, weights = holders[kept], sources[kept], points[kept], weights[kept]
    is_suspect = _meets_structure(store, mesh, uses_store, widths)
    is_suspect[holders[structure.jumps[sources] | (structure.rates[sources] * widths[holders] > STEEP)]] = (
        True
    )
    suspects, order = np.flatnonzero(is_suspect), np.flatnonzero(is_suspect[holders])
    order = order[np.argsort(holders[order], kind="stable")]
    spread = np.random.default_rng(0).dirichlet(np.ones(mesh.dimension + 1), OWN_POINTS)
    parts = [nothing]
    for part in chunks(len(suspects), OWN_POINTS):
        elements = suspects[part]
        rows = order[slice(*np.searchsorted(holders[order], [elements[0], elements[-1] + 1]))]
        corners, places = mesh.vertices[mesh.elements[elements]], np.searchsorted(elements, holders[rows])
        own, owners = (
            (spread @ corners).reshape(-1, mesh.dimension),
            np.repeat(np.arange(len(elements)), OWN_POINTS),
        )
        found = store.locator.nearest(own)[0]
        # A point counts unless its store element has points of its own here, which a sliver may lack.
        counts = ~np.isin(found * len(elements) + owners, sources[rows] * len(elements) + places)
        # The points that are left share what the thin elements leave of the volume.
        sizes, left = volumes(corners), np.bincount(owners, counts)
        rest = np.maximum(
            sizes - np.bincount(places, weights[rows], len(elements)), sizes * left / (2 * OWN_POINTS)
        )
        shares = np.where(counts, (rest / left.clip(min=1))[owners], 1e-100 * sizes[owners])
        tried, holding = np.vstack([points[rows], own]), np.append(sources[rows], found)
        values = _graded(store, medium, tried) if medium else store.polynomials.evaluate(tried, holding)
        parts.append(
            _judge(store, elements, values, np.append(places, owners), np.append(weights[rows], shares))
        )
    return Missed(*map(np.concatenate, zip(*parts, strict=True)))


def _meets_structure(store: Store, mesh: Mesh, uses_store: Bools, widths: Floats) -> Bools:
    """The elements that have a corner where A_H is steep, or corners on both sides of what may be a jump."""
    structure, corners, meets = find_structure(store), mesh.dimension + 1, np.zeros(len(widths), dtype=bool)
    used = np.flatnonzero(uses_store)
    for elements in in_chunks(used, corners):
        points = near_corners(corners) @ mesh.vertices[mesh.elements[elements]]
        found = store.locator.nearest(points.reshape(-1, mesh.dimension))[0].reshape(-1, corners)
        straddles = structure.jumps[found].any(axis=1) & (found != found[:, :1]).any(axis=1)
        meets[elements] = straddles | (structure.rates[found].max(axis=1) * widths[elements] > STEEP)
    return meets


def _sample_thin(store: Store, thin: Ints, mesh: Mesh, widths: Floats) -> tuple[Ints, Ints, Floats, Floats]:
    """Points in the store's `thin` elements, a few in each element of `mesh` that they cross.

    Gives those elements, the store's, the points, and the volume that each stands for.
    """
    d, thickness, locator = mesh.dimension, find_structure(store).thickness, Locator(mesh)
    count = int(
        np.clip((THIN_POINTS / max(len(thin), 1)) ** (1 / d), 1, store.polynomials.exponents.max() + 1)
    )
    start = tensor_points((np.arange(count) + 0.5) / count, d)
    sources, centres = np.repeat(thin, len(start)), np.tile(start, (len(thin), 1))
    spans, parts = np.full(centres.shape, 1 / count), [(thin[:0], thin[:0], centres[:0], thickness[:0])]
    while len(sources):
        points = place(store.mesh, sources, centres[:, None])[:, 0]
        sizes, sides = (each[:, 0] for each in _sizes(store.mesh, sources, centres[:, None]))
        holders, distances = locator.nearest(points)
        longest = (sides * spans).max(axis=1)
        spacing = widths[holders] * (CLOSE_SPACING if len(sources) < FEW_POINTS else SPACING)
        is_done = longest <= np.maximum(spacing, SPACING * np.maximum(distances, thickness[sources]))
        rows = is_done & (distances == 0)
        parts.append((holders[rows], sources[rows], points[rows], (sizes * spans.prod(axis=1))[rows]))
        halved = np.eye(d)[(sides * spans).argmax(axis=1)][~is_done] * spans[~is_done] / 2
        sources, spans = np.tile(sources[~is_done], 2), np.tile(spans[~is_done] - halved, (2, 1))
        centres = np.vstack([centres[~is_done] - halved / 2, centres[~is_done] + halved / 2])
    holders, sources, points, weights = map(np.concatenate, zip(*parts, strict=True))
    return holders, sources, points, weights


def _mean(values: Floats, owners: Ints, weights: Floats) -> Floats:
    """That of the `values` (n, ...) for each of the `owners` 0, 1, …"""
    weights = weights / np.bincount(owners, weights)[owners]
    columns = [np.bincount(owners, weights * each) for each in values.reshape(len(owners), -1).T]
    return np.transpose(columns).reshape(-1, *values.shape[1:])


def _means(tensors: Floats, owners: Ints, weights: Floats) -> tuple[Floats, Floats]:
    """The harmonic and the arithmetic mean of `tensors` (n, k, k) for each of the `owners`."""
    mean = partial(_mean, owners=owners, weights=weights)
    upper = mean(tensors)
    floors = (VOID * upper.trace(axis1=1, axis2=2)).clip(min=TINY**0.25)[:, None, None] * np.eye(
        upper.shape[1]
    )
    is_void = whitening.is_singular(tensors)[:, None, None]
    return np.linalg.inv(mean(np.linalg.inv(tensors + is_void * floors[owners]))), upper + floors * mean(
        is_void.astype(float)
    )


def warn_missed(layout: Layout, missed: Missed) -> None:
    store, mesh, equation, medium = layout.store, layout.mesh, layout.equation, layout.model.medium
    if not len(missed.elements):
        return
    gaps, fault = missed.scatters, "expansion is far from uniform"
    if missed.gaps.max() > LEAST_GAP:
        gaps = missed.gaps
        fault = f"{leading_block(store).name} is uncertain by a factor of {1 + gaps.max():.3g}"
    ways = "Raise mesh.divisions" if medium else "Raise mesh.divisions, to a multiple of the store's"
    ways = "Put mesh lines on it in mesh.file" if layout.model.problem.mesh.file else ways
    origin = "[medium] or the store" if medium else "the store"
    worst = format_point(mesh.barycentres[missed.elements[gaps.argmax()]])
    warn(
        f"{len(gaps):,} elements straddle a jump or a thin layer of {origin}, so {equation.results} may be "
        f"far off. At {worst} an element's {fault}. {ways}. [adapt] refines there, and --verify says how "
        "much it matters."
    )


def warn_unsampled(store: Store, equation: Equation) -> None:
    """No online mesh finds a layer that fell between the store's samples, but its fresh cells may have."""
    spots = [spot for spot in store.provenance.report.spots if spot.tensor is not None]
    if not spots:
        return
    points, elements = np.array([spot.at for spot in spots]), np.array([spot.element for spot in spots])
    fitted, fresh = store.polynomials.evaluate(points, elements), np.array([spot.tensor for spot in spots])
    factors = 1 + contrast(store.physics, fitted, fresh)
    if factors.max() > UNSAMPLED:
        factor = f"{factors.max():.3g}" if factors.max() < 1 / VOID else f"over {1 / VOID:g}"
        warn(
            f"The store misses a feature at {format_point(points[factors.argmax()])}, where "
            f"{equation.tensor} is off by a factor of {factor}, so {equation.results} may be far off. Build "
            "it with sampling.tolerance or more sampling.divisions, or make that feature a [[region]] of "
            "the medium."
        )
