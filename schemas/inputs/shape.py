"""A parameter that is the level function of a lattice's unit cell."""

from os import PathLike
from pathlib import PurePath
from typing import Annotated, Any, Self

from pydantic import PlainSerializer, PlainValidator, ValidationInfo, model_validator

from schemas.errors import InputError, suggest
from schemas.inputs.fields import InputFile, Point, Table, input_file

SHEETS = ("gyroid", "schwarz-p", "diamond", "iwp", "neovius")
LATTICES = ("cubic", "bcc", "fcc", "octet", "kelvin")
NAMES = (*SHEETS, *(f"{name}-network" for name in SHEETS), *LATTICES, "honeycomb")
TABLE_SUFFIXES, SURFACE_SUFFIXES = (".csv", ".tsv", ".txt"), (".stl", ".obj", ".3mf")


def _name_or_file(value: Any, info: ValidationInfo) -> str | InputFile:
    if isinstance(value, InputFile) or (isinstance(value, str) and value in NAMES):
        return value
    files = f"a table of struts as .csv, or a cell as {', '.join(SURFACE_SUFFIXES)}"
    if not isinstance(value, str | PathLike) or not (suffix := PurePath(value).suffix):
        raise InputError(f"unknown shape {value!r:.60}", f"{suggest(str(value), NAMES)}, {files}")
    if suffix.lower() not in TABLE_SUFFIXES + SURFACE_SUFFIXES:
        raise InputError(f"'{suffix:.60}' is not the extension of a shape", f"Save {files}")
    return input_file(value, info)


def _describe(shape: str | InputFile) -> str:
    return shape if isinstance(shape, str) else shape.public_name


class ShapeParameter(Table):
    """`lower` and `upper` are the corners of the cell, in the coordinates of the file."""

    shape: Annotated[Any, PlainValidator(_name_or_file), PlainSerializer(_describe)]
    lower: Point | None = None
    upper: Point | None = None

    @model_validator(mode="after")
    def _has_a_box_or_none(self) -> Self:
        if self.lower is None and self.upper is None:
            return self
        if isinstance(self.shape, str):
            key = "upper" if self.lower is None else "lower"
            raise InputError("only a shape from a file takes a box", "Remove lower and upper", key=key)
        for key, corner in (("lower", self.lower), ("upper", self.upper)):
            if corner is None or len(corner) != 3:
                remedy = "Give lower and upper three coordinates each"
                raise InputError("the cell's box is incomplete", remedy, key=key)
        if any(low >= high for low, high in zip(self.lower or (), self.upper or (), strict=True)):
            cause = f"{self.upper} is not above {self.lower}"
            raise InputError(cause, "Make upper exceed lower on each axis", key="upper")
        return self
