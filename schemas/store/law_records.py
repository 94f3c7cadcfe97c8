"""The JSON object `law/description`. Its programs are lists of arithmetic steps, and hold no code."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt

Finite = Annotated[float, Field(allow_inf_nan=False)]
#: None stands for "not known".
Error = Annotated[Finite, Field(ge=0)] | None


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class ProgramRecord(_Record):
    """A step is an operation, the earlier steps that it takes, and a value."""

    steps: list[tuple[str, list[NonNegativeInt], int | float | str | None]]
    outputs: list[NonNegativeInt]


class ArrayRecord(_Record):
    start: NonNegativeInt
    shape: Annotated[list[Annotated[int, Field(gt=0)]], Field(min_length=1, max_length=4)]


class DataRecord(_Record):
    kind: Literal["grid", "vertices", "elements"]
    arrays: Annotated[list[ArrayRecord], Field(min_length=2)]


class EncodingRecord(_Record):
    kind: Literal["plain", "floored", "logarithmic", "quotient"]
    floor: Finite = 0.0


class PieceRecord(_Record):
    after: list[Finite]
    until: list[Finite]
    lower: list[Finite]
    upper: list[Finite]
    logarithmic: list[bool]
    terms: tuple[NonNegativeInt, NonNegativeInt]
    encodings: dict[str, EncodingRecord]
    error: Error
    cell_error: Error


class ZoneRecord(_Record):
    variables: ProgramRecord
    factors: ProgramRecord | None
    axes: ProgramRecord | None
    where: ProgramRecord | None
    pieces: Annotated[list[PieceRecord], Field(min_length=1)]


class FreeRecord(_Record):
    range: tuple[Finite, Finite]
    default: ProgramRecord


class LawRecord(_Record):
    everywhere: bool
    free: dict[str, FreeRecord]
    zones: Annotated[list[ZoneRecord], Field(min_length=1)]
    data: list[DataRecord]
