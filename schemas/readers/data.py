"""Parameters that a file gives: volumes on their grid, .vtu on its own mesh, .csv at points."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from schemas.arrays import Floats, Ints
from schemas.errors import InputError, error_context, format_point, suggest, warn
from schemas.formulas import Program, coordinate_names
from schemas.formulas.program import Builder
from schemas.inputs.document import Data
from schemas.inputs.shape import ShapeParameter
from schemas.meshes import Mesh
from schemas.meshes.shapes import corner_volumes, shape_of, split
from schemas.readers.interpolation import DataFunction, OnGrid, OnSimplices
from schemas.readers.mesh import parsing
from schemas.readers.table import CsvTable, normalise, read_table
from schemas.readers.volumes import SUFFIXES, read_volume
from schemas.readers.vtu import VtuGrid
from schemas.shapes import load_shape

# As fractions of a side of the domain: a gap from single precision or six printed digits passes, a gap as
# between two meshes of one curved part is bridged with a warning, and a wider one is another part or unit.
_SILENT_GAP, _WIDEST_GAP = 1e-5, 0.1
# Data this many times wider than the domain along every axis is usually millimetres against metres.
_OTHER_UNIT = 100
# Delaunay's method leaves simplices this flat where points share a plane; they hold no point of their own.
_SLIVER = 1e-10


class _Domain(NamedTuple):
    lower: Floats
    upper: Floats
    key: str

    @property
    def is_endless(self) -> bool:
        """As that of a material card is."""
        return bool(np.isinf(self.upper).any())


def load_parameters(
    parameters: Mapping[str, Any], bounds: tuple[Floats, Floats], table: str = "parameters"
) -> dict[str, Any]:
    """`parameters` for a `Scope`.

    Each `Data` becomes a program of x, with d outputs for a direction, and each shape a program of y.
    """
    lower, upper = np.asarray(bounds, dtype=float)
    loaded = dict(parameters)
    for name, value in parameters.items():
        if isinstance(value, Data):
            loaded[name] = _load(value, _Domain(lower, upper, f"{table}.{name}"))
        elif isinstance(value, ShapeParameter):
            loaded[name] = load_shape(value, len(lower), f"parameters.{name}")
    return loaded


def _load(data: Data, domain: _Domain) -> Program:
    path = data.file.path
    readers = dict.fromkeys((".csv", ".tsv", ".txt"), _from_table) | {".vtu": _from_grid}
    readers |= dict.fromkeys(SUFFIXES, _from_volume)
    with error_context(file=path, key=domain.key):
        if (suffix := path.suffix.lower()) not in readers:
            remedy = f"Give one of {', '.join(readers)}"
            raise InputError(f"'{path.suffix}' is not the extension of data", remedy)
        if data.order != "x1-last" and suffix not in SUFFIXES:
            raise InputError(
                f"order does not apply to a {suffix} file", "Remove it", key=f"{domain.key}.order"
            )
        if domain.is_endless and suffix in SUFFIXES:
            cause = "this file is spread over the domain, and a material card has none"
            raise InputError(cause, "Give a .vtu or a .csv, which have coordinates")
        return as_program(readers[suffix](data, domain), len(domain.lower))


def as_program(function: DataFunction, dimension: int) -> Program:
    builder = Builder()
    call = builder.add("call", *map(builder.name, coordinate_names("x", dimension)), value=function)
    return builder.finish([builder.add("item", call, value=i) for i in range(function.values.shape[-1])])


def _from_volume(data: Data, domain: _Domain) -> DataFunction:
    path, d = data.file.path, len(domain.lower)
    array, axes = read_volume(path, domain[:2], data.field, data.order, of_parameter=True)
    values = array.transpose(*reversed(range(d)), d)
    if not (is_finite := np.isfinite(values if data.order == "x1-first" else array).all(axis=-1)).all():
        index = [int(each) for each in np.unravel_index(is_finite.argmin(), is_finite.shape)]
        raise InputError(f"the entry {index} is not a finite number", "Fill it in")
    steps = np.array([np.diff(axis).max() if len(axis) > 1 else np.inf for axis in axes])
    first, last = (np.array([axis[end] for axis in axes]) for end in (0, -1))
    _check_cover((first, last), steps / 2, domain, path)
    return OnGrid(axes, np.ascontiguousarray(_components(values, d)))


def _from_grid(data: Data, domain: _Domain) -> DataFunction:
    with parsing(data.file.path):
        grid = VtuGrid(data.file.path)
        # As in a table, the field defaults to the parameter's name.
        own = domain.key.rpartition(".")[2]
        field = data.field or (own if own in grid.names("PointData") else None)
        listing, (values, at_vertices) = grid.listing(), grid.field(field)
    d, values = len(domain.lower), _components(values.astype(float), len(domain.lower))
    is_cloud = listing.dimensions().max(initial=0) == 0 and at_vertices and len(listing.points) > 0
    if is_cloud and (d == 3 or np.ptp(listing.points[:, 2]) == 0):
        _require_finite(values, listing.points[:, :d])
        return _from_points(listing.points[:, :d], values, domain, data.file.path)
    dimension, rows, _ = listing.body()
    if dimension != d:
        raise InputError(f"the data has {dimension} dimensions, but the domain has {d}", "Give matching data")
    elements, parents = split(listing.shapes[rows], listing.corners[rows])
    used, elements = np.unique(elements, return_inverse=True)
    mesh = Mesh(np.ascontiguousarray(listing.points[used, :d]), elements.reshape(-1, d + 1))
    values = values[used] if at_vertices else values[rows[parents]]
    _require_finite(values, mesh.vertices if at_vertices else mesh.barycentres)
    boxes = _check_cover(mesh.bounds, np.zeros(d), domain, data.file.path)
    return _on_simplices(mesh, values, at_vertices, domain, boxes)


def _from_table(data: Data, domain: _Domain) -> DataFunction:
    table, d = read_table(data.file.path), len(domain.lower)
    points, names = table.points(d), _value_columns(table, data.field, domain.key, d)
    values = np.column_stack([table.column(name) for name in names])
    return _from_points(points, _components(values, d), domain, data.file.path)


def _value_columns(table: CsvTable, field: str | None, key: str, d: int) -> list[str]:
    """The column `field`, or its components. It defaults to the parameter's name, or the only column."""
    others = [name for name in table if name not in table.coordinate_names()]
    name = normalise(field or key.rpartition(".")[2])
    if name in table:
        return [name]
    # The first spelling is ParaView's.
    for suffixes in ("012", "123", "xyz"):
        if all(name + suffix in table for suffix in suffixes[:d]):
            return [name + suffix for suffix in suffixes if name + suffix in table]
    if field is None and len(others) == 1:
        return others
    cause = f"there is no column '{field}'" if field else f"the table has {len(others)} columns of values"
    raise InputError(cause, f"Name one as field. {suggest(name, others)}")


def _from_points(points: Floats, values: Floats, domain: _Domain, path: Path) -> DataFunction:
    distinct, first, inverse = np.unique(points, axis=0, return_index=True, return_inverse=True)
    kept = values[first][inverse.ravel()]
    agrees = (values == kept).all(axis=1) | ((values == -kept).all(axis=1) & (values.shape[1] > 1))
    if not agrees.all():
        cause = f"the point {format_point(points[agrees.argmin()])} is given twice, with different values"
        raise InputError(cause, "Keep one of them")
    points, values = distinct, values[first]
    axes, box = [np.unique(column) for column in points.T], (points.min(axis=0), points.max(axis=0))
    if math.prod(map(len, axes)) == len(points):
        # Values at the centres of cells stop half a step short of the domain's sides.
        steps = np.array([np.diff(axis).max(initial=0) for axis in axes])
        boxes = _check_cover(box, steps / 2, domain, path)
        uncovered = _uncovered(domain, boxes) if domain.is_endless else ""
        return OnGrid(axes, values.reshape(*map(len, axes), -1), uncovered)
    boxes = _check_cover(box, (box[1] - box[0]) / len(points) ** (1 / len(axes)) / 2, domain, path)
    return _on_simplices(Mesh(points, _triangulate(points)), values, True, domain, boxes)


def _triangulate(points: Floats) -> Ints:
    from scipy.spatial import Delaunay, QhullError

    scaled = (points - points.mean(axis=0)) / np.ptp(points, axis=0).max()
    try:
        return Delaunay(scaled).simplices.astype(np.int64)
    except QhullError:
        raise InputError("the points lie on one line or plane", "Give points all over the domain") from None


def _on_simplices(mesh: Mesh, values: Floats, at_vertices: bool, domain: _Domain, boxes: str) -> DataFunction:
    d = mesh.dimension
    is_solid = np.abs(corner_volumes(mesh.vertices, mesh.elements, shape_of(d, d + 1))[:, 0]) > _SLIVER
    if not is_solid.any():
        raise InputError("all of its elements are flat", "Give data all over the domain")
    lower, upper = mesh.bounds if domain.is_endless else domain[:2]
    return OnSimplices(
        Mesh(mesh.vertices, mesh.elements[is_solid]),
        values if at_vertices else values[is_solid],
        at_vertices=at_vertices,
        reach=float(np.min(upper - lower)) * _WIDEST_GAP / 2,
        uncovered=_uncovered(domain, boxes),
    )


def _uncovered(domain: _Domain, boxes: str) -> str:
    return f"{domain.key} is needed where its file has no data, and takes the nearest value there: {boxes}."


def _components(values: Floats, d: int) -> Floats:
    """One number or a direction at each place. VTK gives a plane vector a third component of 0."""
    width = values.shape[-1]
    if width == 3 and d == 2 and not values[..., 2].any():
        return values[..., :2]
    if width not in (1, d):
        remedy = f"Give one number, or a direction with {d} components"
        raise InputError(f"the data has {width} numbers at each place, in a domain of {d} dimensions", remedy)
    return values


def _require_finite(values: Floats, places: Floats) -> None:
    if not (is_finite := np.isfinite(np.hstack([values, places])).all(axis=1)).all():
        place = format_point(places[is_finite.argmin()])
        raise InputError(f"the data at {place} is not finite", "Fill it in")


def _check_cover(box: tuple[Floats, Floats], margin: Floats, domain: _Domain, path: Path) -> str:
    """Refuse or warn if the data's `box`, widened by `margin`, misses the domain. Returns both in words."""
    lower, upper, key = domain
    boxes = f"the data spans {format_point(box[0])} to {format_point(box[1])}"
    if domain.is_endless:
        return boxes
    boxes += f", and the domain {format_point(lower)} to {format_point(upper)}"
    gap = np.max((np.maximum(box[0] - lower, upper - box[1]) - margin) / (upper - lower))
    if gap > _WIDEST_GAP:
        raise InputError(f"the data does not cover the domain: {boxes}", "Check the units and the origin")
    if gap > _SILENT_GAP:
        warn(f"{key}: {path.name} stops short of the domain, so its nearest values are used: {boxes}.")
    elif (box[1] - box[0] > _OTHER_UNIT * (upper - lower)).all():
        warn(f"{key}: {path.name} is far larger than the domain, so check the units: {boxes}.")
    return boxes
