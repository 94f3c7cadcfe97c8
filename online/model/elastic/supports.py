"""Whether the supports hold a part, and if not, how it can move.

Elements that share facets move as one rigid body. Bodies that share only vertices are hinged there. The part
is held if no motion of the bodies keeps both those joints and the fixed components at rest.
"""

from typing import Any

import numpy as np

from online.model.points import describe_box
from online.model.topology import MeshSurface, find_pairs
from schemas.arrays import Bools, Floats, Ints, find_components
from schemas.errors import InputError, format_point
from schemas.meshes import Mesh

# A motion is free if the supports feel less than this share of it, as from rounded coordinates.
LEAST_LEVER = 1e-5
# Beyond this many rigid motions in all, only one free motion is sought, by a sparse method.
MOST_DENSE = 600
# A smaller component of a unit motion is left out of its description.
LEAST_COMPONENT = 1e-3


def rigid_motions(points: Floats) -> Floats:
    """(n, d, 3 or 6): the displacement of `points` (n, d) by each translation, and then each rotation."""
    count, d = points.shape
    turns = np.cross(np.eye(3)[2 if d == 2 else 0 :], np.pad(points, [(0, 0), (0, 3 - d)])[:, None])
    return np.concatenate([np.broadcast_to(np.eye(d), (count, d, d)), turns.mT[:, :d]], axis=2)


def check_held(mesh: Mesh, surface: MeshSurface, fixed: Bools) -> None:
    """`fixed` (B, d) tells the components that are given on each facet."""
    bodies, d = _find_bodies(mesh), mesh.dimension
    count, owners = bodies.max() + 1, bodies[surface.elements]
    # Bodies can only meet on their surfaces. A corner is one vertex of one body.
    corners, at_facets = np.unique(surface.facets * count + owners[:, None], return_inverse=True)
    vertices, holders = np.divmod(corners, count)
    is_fixed = np.zeros((len(corners), d), dtype=bool)
    np.logical_or.at(is_fixed, at_facets.reshape(-1, d), fixed[:, None])
    points = mesh.vertices[vertices]
    lower, upper = np.full((count, d), np.inf), np.full((count, d), -np.inf)
    np.minimum.at(lower, holders, points)
    np.maximum.at(upper, holders, points)
    centres, sizes = (lower + upper) / 2, (upper - lower).max(axis=1)

    motions = rigid_motions((points - centres[holders]) / sizes[holders, None])
    joints = np.flatnonzero(vertices[1:] == vertices[:-1])
    free = _free_motions(_constraints(motions, holders, is_fixed, joints)).reshape(
        count, motions.shape[2], -1
    )
    if not free.size:
        return
    body = np.linalg.norm(free, axis=(1, 2)).round(6).argmax()
    ways = _describe(free[body], centres[body], sizes[body])
    subject, remedy = "the part", "Give a displacement on more of its surface, such as a plane of symmetry"
    if count > 1:
        subject = f"the piece of the mesh that spans {describe_box(lower[body], upper[body])}"
        remedy += ", or join it to the rest along whole sides (in gmsh, with Coherence or fragments)"
        if len(hinges := joints[(holders[joints] == body) | (holders[joints + 1] == body)]):
            subject += f", and meets the rest only at nodes such as {format_point(points[hinges[0]])},"
    raise InputError(f"{subject} is not held: it is free to {ways}", remedy, key="elasticity.boundary")


def _find_bodies(mesh: Mesh) -> Ints:
    first, second = find_pairs(mesh) // (mesh.dimension + 1)
    return find_components(first, second, len(mesh.elements))


def _constraints(motions: Floats, holders: Ints, is_fixed: Bools, joints: Ints) -> Any:
    """The sparse matrix from the motions of all bodies to the gaps that they open at supports and joints."""
    from scipy.sparse import bsr_array, vstack

    count, d, size = motions.shape
    shape = (count * d, (holders.max() + 1) * size)
    moves = bsr_array((motions, holders, np.arange(count + 1)), shape=shape).tocsr()
    rows = (joints[:, None] * d + np.arange(d)).ravel()
    return vstack([moves[np.flatnonzero(is_fixed)], moves[rows] - moves[rows + d]])


def _free_motions(constraints: Any) -> Floats:
    """Orthonormal columns that the `constraints` map to about 0."""
    from scipy.sparse.linalg import eigsh

    squares = constraints.T @ constraints
    # Many supports gather more rounding than a few.
    least = max(LEAST_LEVER**2, 1e3 * np.finfo(float).eps * squares.diagonal().max())
    if squares.shape[0] <= MOST_DENSE:
        sizes, motions = np.linalg.eigh(squares.toarray())
    else:
        start = np.random.default_rng(0).normal(size=squares.shape[0])
        sizes, motions = eigsh(squares.tocsc(), k=1, sigma=-least, v0=start, tol=1e-3)
    return motions[:, sizes < least]


def _describe(motions: Floats, centre: Floats, size: float) -> str:
    """The span of the `motions` (3 or 6, n) of one body, as slides and then turns."""
    d, motions = len(centre), _basis(motions)
    # The combinations that turn, and those that do not.
    _, turning, mixes = np.linalg.svd(motions[d:])
    turns, slides = np.split(motions @ mixes.T, [np.count_nonzero(turning > LEAST_COMPONENT)], axis=1)
    ways = []
    if slides.size:
        ways.append("move along " + " and ".join(_direction(each[:d]) for each in _aligned(slides, 0).T))
    for turn in _aligned(turns, d).T:
        shift, axis = np.pad(turn[:d], (0, 3 - d)), np.pad(turn[d:], (3 - len(turn[d:]), 0))
        point = centre + size * (np.cross(axis, shift) / (axis @ axis))[:d].round(9)
        place = format_point(np.where(np.abs(point) < 1e-8 * size, 0, point))
        line = f"an axis along {_direction(axis)} through " if d == 3 else ""
        ways.append(f"turn about {line}{place}")
    return ", and to ".join(ways)


def _basis(vectors: Floats) -> Floats:
    directions, sizes, _ = np.linalg.svd(vectors, full_matrices=False)
    return directions[:, sizes > LEAST_COMPONENT * sizes[0]]


def _aligned(motions: Floats, start: int) -> Floats:
    """The same span, in which each motion has its own axis among the three entries from `start`."""
    from scipy.linalg import qr

    if not motions.size:
        return motions
    pivots = qr(motions[start : start + 3].T, pivoting=True)[2][: motions.shape[1]]
    return motions @ np.linalg.inv(motions[start + np.sort(pivots)])


def _direction(vector: Floats) -> str:
    unit = vector / np.linalg.norm(vector)
    axes = np.flatnonzero(np.abs(unit) > LEAST_COMPONENT)
    return f"x{axes[0] + 1}" if len(axes) == 1 else format_point(unit.round(3) + 0.0)
