"""Probes and wells: points and segments, placed in the elements of a mesh."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from online.model.fields import Formula
from online.simplex.geometry import barycentric
from schemas.arrays import Floats, Ints
from schemas.errors import InputError, error_context, format_point, warn
from schemas.inputs.problem import Output
from schemas.meshes import Mesh

# A point this far outside an element, as a fraction of its size, is on it: files round their coordinates.
ON_ELEMENT = 1e-4
# A probe on a curved surface lies outside the chords of a mesh, by up to this fraction of an element.
CURVED_SLACK = 0.05
# A well's segment meets each element in Gauss points that are exact beyond the highest degree.
POINTS_PER_CROSSING = 3


@dataclass(frozen=True, eq=False)
class MeshPoints:
    """n points, as `elements` (n,) and barycentric `coordinates` (n, d + 1)."""

    elements: Ints
    coordinates: Floats


@dataclass(frozen=True, eq=False)
class WellPoints(MeshPoints):
    """The points share the well's rate by `weights` (n,)."""

    weights: Floats
    formula: Formula

    def rate(self, time: float = 0.0) -> float:
        return float(self.formula(np.zeros((1, self.coordinates.shape[1] - 1)), None, time)[0])


def describe_box(lower: Floats, upper: Floats) -> str:
    return f"{format_point(lower)} to {format_point(upper)}"


def snap_probes(mesh: Mesh, output: Output) -> Output:
    """Move those just outside onto the surface, so that they stay on it under refinement."""
    placed, keys, probes = (
        place_probes(mesh, output, CURVED_SLACK),
        [*output.points],
        [*output.points.values()],
    )
    for index in np.flatnonzero(placed.coordinates.min(axis=1) < 0):
        inside = placed.coordinates[index].clip(0)
        point = inside / inside.sum() @ mesh.vertices[mesh.elements[placed.elements[index]]]
        if placed.coordinates[index].min() < -ON_ELEMENT:
            distance = np.linalg.norm(point - probes[index])
            key = f"output.probes.{keys[index]}"
            warn(f"{key} lies just outside the mesh, and is moved onto it by {distance:.3g}.")
        probes[index] = point.tolist()
    return output.with_points(probes)


def place_probes(mesh: Mesh, output: Output, slack: float = ON_ELEMENT) -> MeshPoints:
    keys, probes = [f"output.probes.{key}" for key in output.points], [*output.points.values()]
    for key, probe in zip(keys, probes, strict=True):
        _check_dimension(mesh, probe, key)
    points = np.reshape(probes, (-1, mesh.dimension))
    placed = MeshPoints(np.zeros(len(points), dtype=int), np.zeros((len(points), mesh.dimension + 1)))

    def place(rows: Ints, candidates: Ints | None) -> None:
        # Halving the probes narrows the candidates, so that a thousand cost little more than one.
        candidates = _elements_near(mesh, points[rows], candidates)
        if len(rows) == 1:
            with error_context(key=keys[rows[0]]):
                placed.elements[rows], placed.coordinates[rows] = _place(
                    mesh, points[rows[0]], candidates, slack
                )
        else:
            along = points[rows, np.ptp(points[rows], axis=0).argmax()]
            for half in np.array_split(rows[np.argsort(along)], 2):
                place(half, candidates)

    if probes:
        place(np.arange(len(points)), None)
    return placed


def place_well(mesh: Mesh, at: list[float], to: list[float] | None, rate: Formula, key: str) -> WellPoints:
    _check_dimension(mesh, at, f"{key}.at")
    _check_dimension(mesh, to or at, f"{key}.to")
    ends = np.array([at, to or at])
    candidates = _elements_near(mesh, ends, None)
    with error_context(key=f"{key}.at"):
        element, coordinates = _place(mesh, ends[0], candidates)
    if to is None or to == at:
        return WellPoints(np.array([element]), coordinates[None], np.ones(1), rate)
    with error_context(key=f"{key}.to"):
        _place(mesh, ends[1], candidates)
        return WellPoints(*_follow_segment(mesh, ends, candidates), rate)


def _follow_segment(mesh: Mesh, ends: Floats, candidates: Ints) -> tuple[Ints, Floats, Floats]:
    corners = mesh.vertices[mesh.elements[candidates]]
    start = barycentric(corners, ends[0])
    change = barycentric(corners, ends[1]) - start
    with np.errstate(all="ignore"):
        limits, crossings = (-ON_ELEMENT - start) / change, -start / change
    enters = np.where(change > 0, limits, 0).max(axis=1)
    leaves = np.where(change < 0, limits, 1).min(axis=1)
    met = (enters < leaves) & ((change != 0) | (start >= -ON_ELEMENT)).all(axis=1)
    candidates, start, change, crossings = candidates[met], start[met], change[met], crossings[met]
    within = (enters[met, None] <= crossings) & (crossings <= leaves[met, None])
    cuts = np.unique(np.concatenate([[0, 1], crossings[within]]).clip(0, 1).round(12))
    # One element for each stretch, so that a well along an edge or a face is not counted twice.
    chosen = []
    for middle in (cuts[1:] + cuts[:-1]) / 2:
        depths = (start + middle * change).min(axis=1)
        if depths.max(initial=-1) < -ON_ELEMENT:
            where = format_point(ends[0] + middle * (ends[1] - ends[0]))
            raise InputError(f"the well leaves the mesh, at {where}", "Split it into wells that lie inside")
        chosen.append(depths.argmax())
    nodes, weights = np.polynomial.legendre.leggauss(POINTS_PER_CROSSING)
    lengths, rows = np.diff(cuts)[:, None], np.repeat(chosen, POINTS_PER_CROSSING)
    along = (cuts[:-1, None] + lengths * (nodes + 1) / 2).reshape(-1, 1)
    return candidates[rows], start[rows] + along * change[rows], (lengths * weights / 2).ravel()


def _check_dimension(mesh: Mesh, point: list[float], key: str) -> None:
    if len(point) != mesh.dimension:
        cause = f"{format_point(point)} is not a point of a {mesh.dimension}D mesh"
        raise InputError(cause, f"Give it {mesh.dimension} coordinates", key=key)


def _elements_near(mesh: Mesh, points: Floats, candidates: Ints | None) -> Ints:
    """Those of `candidates`, or of all elements, that are not wholly to one side of the points."""
    margin = ON_ELEMENT * (mesh.bounds[1] - mesh.bounds[0])
    lower, upper = points.min(axis=0) - margin, points.max(axis=0) + margin

    def sides(vertices: Floats) -> NDArray[np.uint8]:
        """One bit for each side of the box that a vertex lies beyond."""
        return np.packbits(np.concatenate([vertices < lower, vertices > upper], axis=-1), axis=-1)[..., 0]

    if candidates is None:
        return np.flatnonzero(np.bitwise_and.reduce(sides(mesh.vertices)[mesh.elements.T]) == 0)
    return candidates[np.bitwise_and.reduce(sides(mesh.vertices[mesh.elements[candidates].T])) == 0]


def _place(mesh: Mesh, point: Floats, candidates: Ints, slack: float = ON_ELEMENT) -> tuple[int, Floats]:
    coordinates = barycentric(mesh.vertices[mesh.elements[candidates]], point)
    if coordinates.min(axis=1).max(initial=-1) < -ON_ELEMENT:
        distances = np.linalg.norm(mesh.vertices - point, axis=1)
        candidates = np.union1d(candidates, np.flatnonzero((mesh.elements == distances.argmin()).any(axis=1)))
        coordinates = barycentric(mesh.vertices[mesh.elements[candidates]], point)
        if coordinates.min(axis=1).max() < -slack:
            nearest = f"{format_point(mesh.vertices[distances.argmin()])}, {distances.min():.3g} away"
            cause = f"{format_point(point)} is outside the mesh, which spans {describe_box(*mesh.bounds)}"
            raise InputError(cause, f"Move it inside; the nearest vertex is {nearest}")
    best = coordinates.min(axis=1).argmax()
    return int(candidates[best]), coordinates[best]
