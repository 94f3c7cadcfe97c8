"""Integrals of fields over simplices. The points follow the mesh's vertex order, never a rank's."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from online.simplex.geometry import chunks
from online.simplex.lattice import Lattice, lattice
from online.simplex.refinement import Refinement
from schemas.arrays import Bools, Floats, Ints
from schemas.mesh import Mesh

# Maps points (n, q, d) in the elements or facets `rows` (n,), and a time, to values (n, q, ...).
Field = Callable[[Floats, Ints, float], Floats]

# A singular edge or face multiplies the pieces at each halving, and this many in one simplex ends it.
MOST_ROUGH_PIECES = 64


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


@cache
def _halves(dimension: int) -> Floats:
    """(2^k, k + 1, k + 1): the barycentric corners of a simplex's equal children."""
    halved = lattice(dimension, 2)
    return halved.nodes[halved.simplices]


@cache
def restrictions(space: Lattice) -> Floats:
    """(2^k, N, N): from a polynomial's nodal values to those on each child."""
    return space.basis(space.nodes @ _halves(space.dimension))


@cache
def _weighted_basis(space: Lattice, accuracy: int) -> Floats:
    points, weights = rule(space.dimension, accuracy)
    return space.basis(points).T * weights


@cache
def inverse_mass(space: Lattice) -> Floats:
    """(N, N): from `moments` to the nodal values of the L² projection."""
    points, _ = rule(space.dimension, 2 * space.degree)
    return np.linalg.inv(_weighted_basis(space, 2 * space.degree) @ space.basis(points))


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
            rough = refinement.is_rough(evaluate, corners, values)
            rough &= np.bincount(origins, rough)[origins] <= MOST_ROUGH_PIECES
        yield Level(origins, points, values, rough)
        if not rough.any():
            return
        corners = (_halves(dimension) @ corners[rough, None]).reshape(-1, *corners.shape[1:])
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
    space = lattice(corners.shape[1] - 1, degree)
    weighted, results = _weighted_basis(space, accuracy), []
    for part in chunks(len(rows), weighted.shape[1]):
        *coarser, finest = levels(field, corners[part], rows[part], accuracy, refinement, time)
        result = weighted @ finest.values
        for level in reversed(coarser):
            children = restrictions(space).reshape(-1, len(space))
            halves = result.reshape(-1, len(children), result.shape[2])
            result = weighted @ level.values
            result[level.rough] = children.T @ halves / 2**space.dimension
        results.append(result)
    return results[0] if len(results) == 1 else np.concatenate(results)


def project(
    field: Field,
    mesh: Mesh,
    elements: Ints,
    degree: int,
    accuracy: int,
    refinement: Refinement | None = None,
    time: float = 0.0,
) -> Floats:
    """(n, N, ...): nodal values of the field's L² projection onto P_degree of n ≥ 1 `elements`."""
    corners = mesh.vertices[mesh.elements[elements]]
    shape = field(rule(mesh.dimension, accuracy)[0] @ corners[:1], elements[:1], time).shape[2:]
    means = moments(field, corners, elements, degree, accuracy, refinement, time)
    return (inverse_mass(lattice(mesh.dimension, degree)) @ means).reshape(*means.shape[:2], *shape)
