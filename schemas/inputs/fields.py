"""The kinds of value that input files hold."""

import sys
from dataclasses import dataclass
from numbers import Integral, Real
from os import PathLike, fspath
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any, cast

import pydantic
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, PlainValidator

from schemas.errors import InputError
from schemas.files import find_file
from schemas.inputs.parser import parse


class Table(BaseModel):
    """A TOML table. Its validators raise `InputError`, with a key that is relative to the table."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, populate_by_name=True)


@dataclass(frozen=True)
class InputFile:
    """A file that exists at `path`, which the user wrote as `name`."""

    name: str
    path: Path

    @property
    def public_name(self) -> str:
        """The name without any folder that would tell about the user's machine."""
        written = PureWindowsPath(self.name)
        return written.name if written.root or self.name.startswith("~") else self.name


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{value!r:.60} is not a number", "Write a number without quotes, such as 0.5")
    if not -sys.float_info.max <= cast(float, value) <= sys.float_info.max:
        raise InputError(f"{value!r:.60} is not a finite number", "Give a finite number")
    return float(value)


def _integer(value: Any) -> int:
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if is_whole and not isinstance(value, bool):
        return int(value)
    raise InputError(f"{value!r:.60} is not a whole number", "Write one without quotes, such as 8")


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def _counts(value: Any) -> int | tuple[int, ...]:
    value = _plain(value)
    is_list = isinstance(value, list | tuple)
    counts = tuple(_integer(each) for each in (value if is_list else [value]))
    if min(counts, default=0) < 1:
        raise InputError(f"{value!r:.60} is not positive", "Give a count of 1 or more, or one for each axis")
    return counts if is_list else counts[0]


def check_formula(value: Any) -> Any:
    if isinstance(value, str):
        parse(value)
    elif isinstance(value, bool) or not (isinstance(value, Real) or callable(value)):
        raise InputError(f"{value!r:.60} is not a formula", 'Give a number, or a formula such as "1 + x1"')
    return value if isinstance(value, str) or callable(value) else _number(value)


def _coefficient(value: Any, *, depth: int = 0) -> Any:
    value = _plain(value)
    if isinstance(value, list | tuple) and depth < 2:
        return [_coefficient(each, depth=depth + 1) for each in value]
    return check_formula(value)


def describe_formulas(value: Any) -> Any:
    """`value` as JSON can hold it."""
    if isinstance(value, list):
        return [describe_formulas(each) for each in value]
    return "<callable>" if callable(value) else value


def input_file(value: Any, info: pydantic.ValidationInfo) -> InputFile:
    if isinstance(value, InputFile):
        return value
    if not isinstance(value, str | PathLike):
        raise InputError(f"{value!r:.60} is not a file name", "Write the name in quotes")
    return InputFile(fspath(value), find_file(fspath(value), (info.context or {}).get("folder", Path())))


def per_axis(counts: int | tuple[int, ...], dimension: int, *, key: str) -> tuple[int, ...]:
    """`Counts` as one count for each of x1, x2, …"""
    if isinstance(counts, int):
        return (counts,) * dimension
    if len(counts) != dimension:
        cause = f"there are {len(counts)} counts for {dimension} dimensions"
        raise InputError(cause, f"Give one count, or {dimension}", key=key)
    return counts


Flag = pydantic.StrictBool
Number = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0)]
Fraction = Annotated[Positive, Field(lt=1)]
Integer = Annotated[int, BeforeValidator(_integer)]
Count = Annotated[Integer, Field(ge=1)]
Counts = Annotated[int | tuple[int, ...], PlainValidator(_counts), PlainSerializer(lambda counts: counts)]
Point = Annotated[list[Number], BeforeValidator(_plain), Field(min_length=2, max_length=3)]
Formula = Annotated[Any, PlainValidator(check_formula), PlainSerializer(describe_formulas)]
Coefficient = Annotated[Any, PlainValidator(_coefficient), PlainSerializer(describe_formulas)]
File = Annotated[InputFile, PlainValidator(input_file), PlainSerializer(lambda file: file.public_name)]
