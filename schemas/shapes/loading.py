"""From a `shape` parameter to a program of y."""

from pathlib import Path

import numpy as np

from schemas.arrays import Floats
from schemas.errors import InputError, error_context, format_point, warn
from schemas.formulas import Program, Scope, coordinate_names
from schemas.formulas.program import Builder
from schemas.inputs.shape import LATTICES, TABLE_SUFFIXES, ShapeParameter
from schemas.shapes import named
from schemas.shapes.level import LevelFunction

CELL = coordinate_names("y", 3)
# Sides that differ by less than this are those of a cube, as a tessellation leaves them.
CUBE_TOLERANCE = 0.01


def load_shape(shape: ShapeParameter, dimension: int, key: str) -> Program:
    source = shape.shape
    if source == "honeycomb":
        return Scope({}, variables=CELL).compile(named.honeycomb())
    if dimension != 3:
        remedy = "Use a domain in 3 dimensions, the honeycomb, or a formula of y1 and y2"
        raise InputError("this shape has 3 dimensions, but the domain has 2", remedy, key=key)
    if source in LATTICES:
        from schemas.shapes.struts import SquaredStrutDistance

        return _root_of(SquaredStrutDistance(named.struts_of(source)))
    if isinstance(source, str):
        function = named.TRIGONOMETRIC[source.removesuffix("-network")]
        text = function if source.endswith("-network") else f"abs({function})"
        return Scope(named.WAVES, variables=CELL).compile(text)
    box = None if shape.lower is None else np.array([shape.lower, shape.upper])
    with error_context(file=source.path, key=key):
        read = _from_table if source.path.suffix.lower() in TABLE_SUFFIXES else _from_surface
        program, (lower, upper) = read(source.path, box)
    if np.ptp(sides := upper - lower) > CUBE_TOLERANCE * sides.max():
        warn(
            f"{key}: the cell in {source.path.name} has the sides {format_point(sides)}, and is stretched to "
            "a cube. To keep its proportions, repeat it in the file until it fills a cube."
        )
    return program


def _from_table(path: Path, box: Floats | None) -> tuple[Program, Floats]:
    from schemas.readers.struts import OVERHANG, read_struts
    from schemas.shapes.struts import SquaredStrutDistance

    box = np.array([[0.0] * 3, [1.0] * 3]) if box is None else box
    ends = read_struts(path, *box)
    level, points = SquaredStrutDistance(ends), ends.reshape(-1, 3)
    on_faces = points[(np.abs(points - 0.5) >= 0.5 - OVERHANG).any(axis=1)]
    if loose := [each for each in on_faces if level.count_near(each, 4 * OVERHANG) < 2]:
        warn(
            f"The cell in {path.name} does not tile: a strut ends on its face at "
            f"{format_point(box[0] + loose[0] * (box[1] - box[0]))}, and none goes on in the next cell. "
            "Check that row, and give the cell's corners as lower and upper."
        )
    elif not len(on_faces):
        warn(
            f"No strut in {path.name} reaches a face of the cell from {format_point(box[0])} to "
            f"{format_point(box[1])}, so the cells do not join. Give the cell's corners as lower and upper."
        )
    return _root_of(level), box


def _from_surface(path: Path, box: Floats | None) -> tuple[Program, Floats]:
    from schemas.shapes.solids import prepare_solid

    level, box = prepare_solid(path, box)
    builder = Builder()
    return builder.finish([_call(builder, level)]), box


def _root_of(squared: LevelFunction) -> Program:
    builder = Builder()
    return builder.finish([builder.add("sqrt", _call(builder, squared))])


def _call(builder: Builder, level: LevelFunction) -> int:
    return builder.add("call", *map(builder.name, CELL), value=level)
