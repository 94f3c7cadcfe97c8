"""Integrals of fields over simplices. The points follow the mesh's vertex order, never a rank's."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from online.simplex.geometry import chunks
from online.simplex.lagrange import LagrangeElement, lagrange
from schemas.arrays import Bools, Floats, Ints

# A resolved smooth field varies far less than this over one element.
JUMP = 0.25
# How far from a corner, as a fraction of the way to the centre, a field is tried for a singularity.
CORNER_OFFSET = 1e-4
# There, a smooth field exceeds its largest value at the quadrature points by less than this factor.
PEAK = 1.5
# Below this size, relative to its coordinates, the points of a simplex would round onto its corners.
SMALLEST_SIZE = 1e-9
# Maps points (n, q, d) in the elements or facets `rows` (n,), and a time, to values (n, q, ...).
Field = Callable[[Floats, Ints, float], Floats]

# A singular edge or face multiplies the pieces at each halving, and this many in one simplex ends it.
MOST_ROUGH_PIECES = 64
# By dimension: Freudenthal's equal children of a simplex, with a digit for each of their nodes in P2.
_CHILDREN = {1: "01 12", 2: "012 134 214 245", 3: "0123 1456 2156 1236 2578 5268 2368 3689"}


@dataclass(frozen=True)
class Refinement:
    """`is_rough(field, corners, values, time)` picks simplices, at most `depths[k]` times in k dimensions."""

    is_rough: Callable[[Callable[[Floats], Floats], Floats, Floats, float], Bools]
    depths: dict[int, int]
    extra_accuracy: int = 0


def at_jumps(floor: Callable[[float], float] = lambda _time: 0.0) -> Refinement:
    """Halve where the values differ by much, compared with themselves and with `floor(time)`."""

    def is_rough(_field: Callable[[Floats], Floats], _corners: Floats, values: Floats, time: float) -> Bools:
        # Unequal weights, since a tensor that only turns keeps its trace.
        gauge = np.ascontiguousarray((values @ np.linspace(1, 2, values.shape[2])).T)
        high, low = gauge.max(axis=0), gauge.min(axis=0)
        return high - low > JUMP * np.maximum(np.maximum(high, -low), floor(time))

    return Refinement(is_rough, {1: 4, 2: 2, 3: 1})


def _peaks_at_a_corner(field: Callable[[Floats], Floats], corners: Floats, values: Floats, _: float) -> Bools:
    count = corners.shape[1]
    near = field(((1 - CORNER_OFFSET) * np.eye(count) + CORNER_OFFSET / count) @ corners)
    outer, inner = (np.einsum("nqv,nqv->qn", each, each).max(axis=0) for each in (near, values))
    rough = outer > PEAK**2 * inner
    sizes = np.ptp(corners[rough], axis=1).max(axis=1)
    rough[rough] = sizes > SMALLEST_SIZE * np.abs(corners[rough]).max(axis=(1, 2))
    return rough


# Twelve halvings leave 1e-5 of the energy at a Fichera corner's r^(1/5) to the last, inexact, piece.
# Two more degrees keep the quadrature of a manufactured load from showing in the errors.
AT_SINGULARITIES = Refinement(_peaks_at_a_corner, {1: 20, 2: 16, 3: 12}, extra_accuracy=2)


@dataclass(frozen=True)
class Level:
    """n pieces of the simplices `origins`, with `values` (n, q, V) at `points` (n, q, d).

    The next level holds the halves of those that are `rough`, in order.
    """

    origins: Ints
    points: Floats
    values: Floats
    rough: Bools


@cache
def rule(dimension: int, degree: int) -> tuple[Floats, Floats]:
    """Inner barycentric points (q, dimension + 1), and positive weights (q,) that sum to 1."""
    from FIAT import create_quadrature, ufc_simplex

    scheme = create_quadrature(ufc_simplex(dimension), degree)
    points, weights = np.asarray(scheme.get_points()), np.asarray(scheme.get_weights())
    return np.column_stack([1 - points.sum(axis=1), points]), weights / weights.sum()


def halves(dimension: int) -> Floats:
    """(2^k, k + 1, k + 1): the barycentric corners of a simplex's equal children."""
    return lagrange(dimension, 2).nodes[[[*map(int, child)] for child in _CHILDREN[dimension].split()]]


@cache
def restrictions(element: LagrangeElement) -> Floats:
    """(2^k, N, N): from a polynomial's nodal values to those on each child."""
    return element.basis(element.nodes @ halves(element.dimension))


@cache
def _basis(element: LagrangeElement, accuracy: int) -> Floats:
    return element.basis(rule(element.dimension, accuracy)[0])


@cache
def _weighted_basis(element: LagrangeElement, accuracy: int) -> Floats:
    return _basis(element, accuracy).T * rule(element.dimension, accuracy)[1]


@cache
def inverse_mass(element: LagrangeElement) -> Floats:
    """(N, N): from `moments` to the nodal values of the L² projection."""
    points, _ = rule(element.dimension, 2 * element.degree)
    return np.linalg.inv(_weighted_basis(element, 2 * element.degree) @ element.basis(points))


@cache
def from_moments(element: LagrangeElement, accuracy: int) -> Floats:
    """(q, N): from `moments` to the least values at the points of a rule that have them."""
    roots = np.sqrt(rule(element.dimension, accuracy)[1])
    return np.linalg.pinv(_weighted_basis(element, accuracy) / roots) / roots[:, None]


def levels(
    field: Field, corners: Floats, rows: Ints, accuracy: int, refinement: Refinement | None, time: float
) -> Iterator[Level]:
    """The field on the simplices, then on the halves of the rough ones, and so on."""
    dimension, origins = corners.shape[1] - 1, np.arange(len(corners))
    coordinates, _ = rule(dimension, accuracy)

    def evaluate(points: Floats) -> Floats:
        return field(points, rows[origins], time).reshape(*points.shape[:2], -1)

    for remaining in range(refinement.depths[dimension] if refinement else 0, -1, -1):
        points = coordinates @ corners
        values, rough = evaluate(points), np.zeros(len(corners), dtype=bool)
        if refinement and remaining:
            rough = refinement.is_rough(evaluate, corners, values, time)
            rough &= np.bincount(origins, rough)[origins] <= MOST_ROUGH_PIECES
        yield Level(origins, points, values, rough)
        if not rough.any():
            return
        corners = (halves(dimension) @ corners[rough, None]).reshape(-1, *corners.shape[1:])
        origins = np.repeat(origins[rough], 2**dimension)


def moments(
    field: Field,
    corners: Floats,
    rows: Ints,
    degree: int,
    accuracy: int,
    refinement: Refinement | None = None,
    time: float = 0.0,
) -> Floats:
    """(n, N, V): over each of n ≥ 1 simplices, the mean of the flattened field times each polynomial."""
    element = lagrange(corners.shape[1] - 1, degree)
    accuracy += refinement.extra_accuracy if refinement else 0
    weighted, results = _weighted_basis(element, accuracy), []
    for part in chunks(len(rows), weighted.shape[1]):
        *coarser, finest = levels(field, corners[part], rows[part], accuracy, refinement, time)
        result = weighted @ finest.values
        for level in reversed(coarser):
            result, finer = weighted @ level.values, result
            result[level.rough] = _join_halves(element, finer)
        results.append(result)
    return results[0] if len(results) == 1 else np.concatenate(results)


class FixedRule:
    """The points at which `moments` would take a field, kept so that other values can be integrated there.

    `points` (m, q, d) lie in m pieces of the simplices, and `origins` (m,) tells in which simplex.
    """

    def __init__(
        self,
        field: Field,
        corners: Floats,
        rows: Ints,
        accuracy: int,
        refinement: Refinement | None,
        time: float,
    ) -> None:
        found = list(levels(field, corners, rows, accuracy, refinement, time))
        self.dimension, self.accuracy = corners.shape[1] - 1, accuracy
        self._rough = [level.rough for level in found]
        self.points = np.concatenate([level.points[~level.rough] for level in found])
        self.origins = np.concatenate([level.origins[~level.rough] for level in found])

    def interpolate(self, nodal: Floats, degree: int) -> Floats:
        """(m, q, V): polynomials with the `nodal` values (n, N, V), at the points."""
        element, pieces = lagrange(self.dimension, degree), []
        for rough in self._rough[:-1]:
            pieces.append(nodal[~rough])
            nodal = (restrictions(element) @ nodal[rough, None]).reshape(-1, *nodal.shape[1:])
        return _product(_basis(element, self.accuracy), np.concatenate([*pieces, nodal]))

    def moments(self, values: Floats, degree: int) -> Floats:
        """(n, N, V), as `moments` gives them, of `values` (m, q, ...) at the points."""
        element = lagrange(self.dimension, degree)
        own = _product(_weighted_basis(element, self.accuracy), values.reshape(*values.shape[:2], -1))
        *coarser, result = np.split(own, np.cumsum([np.sum(~rough) for rough in self._rough[:-1]], dtype=int))
        for rough, smooth in reversed([*zip(self._rough, coarser, strict=False)]):
            result, finer = np.empty((len(rough), *own.shape[1:])), result
            result[~rough], result[rough] = smooth, _join_halves(element, finer)
        return result


def _product(table: Floats, values: Floats) -> Floats:
    """table @ values (n, k, V). For one column, a single product is far quicker than n small ones."""
    return (values[..., 0] @ table.T)[..., None] if values.shape[2] == 1 else table @ values


def _join_halves(element: LagrangeElement, finer: Floats) -> Floats:
    """The moments of simplices, from those of their children."""
    children = restrictions(element).reshape(-1, len(element))
    return children.T @ finer.reshape(-1, len(children), finer.shape[2]) / 2**element.dimension
