"""A medium's parameters that have a range, and `--with NAME=VALUE`, which sets one."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PlainSerializer, PlainValidator, PrivateAttr, ValidationInfo, model_validator

from schemas.errors import InputError, error_context, suggest
from schemas.files import find_file
from schemas.inputs.document import Data, describe_parameter, read_parameter, validate
from schemas.inputs.fields import InputFile, Number, Table, check_formula

# Each one multiplies the cells of a law by three or so.
MOST_FREE = 12
_Value = Annotated[Any, PlainValidator(read_parameter), PlainSerializer(describe_parameter)]


class Free(Table):
    range: Annotated[list[Number], Field(min_length=2, max_length=2)]
    default: _Value = None
    #: Where the default was given, if not in the file.
    _key: str = PrivateAttr("")

    @property
    def key(self) -> str:
        return self._key

    def with_default(self, value: Any, key: str) -> Self:
        changed = self.model_copy(update={"default": value})
        changed._key = key
        return changed

    @model_validator(mode="after")
    def _is_not_empty(self) -> Self:
        if self.range[0] >= self.range[1]:
            remedy = "Give the lower end first. For a single value, write the number in place of the table"
            raise InputError(f"{self.range} is no range", remedy, key="range")
        return self

    @property
    def value(self) -> Any:
        """The default, which is the middle if none is given."""
        return self.range[0] / 2 + self.range[1] / 2 if self.default is None else self.default


def _read(value: Any, info: ValidationInfo) -> Any:
    if (
        isinstance(value, dict)
        and not {"file", "shape"} & value.keys()
        and value.keys() & Free.model_fields.keys()
    ):
        return validate(Free, value, **(info.context or {}))
    return value if isinstance(value, Free) else read_parameter(value, info)


def _describe(value: Any) -> Any:
    return value.model_dump(exclude_unset=True) if isinstance(value, Free) else describe_parameter(value)


MediumParameters = dict[str, Annotated[Any, PlainValidator(_read), PlainSerializer(_describe)]]


def read_with(texts: Sequence[str] | None, free: Collection[str]) -> dict[str, Any]:
    """The formula or the `Data` that each of `texts` gives to one of the names `free`."""
    values: dict[str, Any] = {}
    for text in texts or ():
        if "=" not in text and text.lower().endswith(".vtu"):
            values |= _design(text, free)
            continue
        name, equals, value = (part.strip() for part in text.partition("="))
        with error_context(key=f"--with {name:.40}"):
            if not (name and equals and value):
                raise InputError(
                    "cannot read this", "Write NAME=VALUE, with a number, a formula of x or a file"
                )
            if name not in free:
                remedy = suggest(name, free) if free else "Give it a range under [parameters] in the medium"
                raise InputError("this is not a free parameter", remedy)
            values[name] = _formula_or_file(value.strip("'\""))
    return values


def _design(file: str, free: Collection[str]) -> dict[str, Data]:
    """Each free parameter of which the file has a field."""
    from schemas.readers.mesh import parsing
    from schemas.readers.vtu import VtuGrid

    with error_context(key="--with"):
        data = validate(Data, {"file": file}, folder=Path())
        with parsing(data.file.path):
            grid = VtuGrid(data.file.path)
        fields = [name for name in free if name in grid.names("PointData") | grid.names("CellData")]
        if not fields:
            remedy = f"Write NAME={data.file.path.name}:FIELD, where NAME has a range in the medium"
            raise InputError("it has no field with the name of a free parameter", remedy, file=data.file.path)
    return {name: data.model_copy(update={"field": name}) for name in fields}


def _formula_or_file(text: str) -> Any:
    """No formula ends in a point and a word, as design.vtu does. A colon after that names its field."""
    if not (found := re.fullmatch(r"(.*\.(?![eE][-+]?\d)[A-Za-z]\w*)(?::(.+))?", text)):
        return check_formula(text)
    return Data.model_validate({"file": InputFile(found[1], find_file(found[1], Path())), "field": found[2]})
