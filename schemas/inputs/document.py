"""What both input files share: reading TOML to a model, `[parameters]`, and errors in the user's terms."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar, get_args

from pydantic import BaseModel, PlainSerializer, PlainValidator, PrivateAttr, ValidationError, ValidationInfo
from pydantic_core import ErrorDetails

from schemas.errors import InputError, error_context, suggest
from schemas.files import read_text
from schemas.inputs.fields import File, InputFile, Table, check_formula, describe_formulas
from schemas.inputs.overrides import apply_overrides
from schemas.inputs.shape import ShapeParameter

Model = TypeVar("Model", bound=BaseModel)

_EXPECTED = {
    "model_type": "a table",
    "dict_type": "a table",
    "model_attributes_type": "a table",
    "list_type": "a list in [ ]; a list of tables is written with double brackets, as [[name]]",
    "bool_type": "true or false",
    "string_type": "text in quotes",
}


class Document(Table):
    """A whole input file. It remembers where it came from, for messages and for provenance."""

    _file: Path | None = PrivateAttr(None)
    _text: str = PrivateAttr("")

    def __init__(self, /, **data: Any) -> None:
        try:
            super().__init__(**data)
        except ValidationError as error:
            raise _explain(type(self), data, error) from None

    # Tells pydantic to validate without this __init__, which would lose the folder in the context.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    @classmethod
    def read(cls, path: str | PathLike[str], overrides: Sequence[str] = ()) -> Self:
        """Read the file, with `overrides` of the form key.path=VALUE."""
        path = Path(path)
        with error_context(file=path):
            text = read_text(path)
            document = validate(cls, apply_overrides(_parse_toml(text), overrides), folder=path.parent)
        document._file, document._text = path, text
        return document

    @property
    def origin(self) -> Path | None:
        return self._file

    @property
    def text(self) -> str:
        return self._text


def validate(model: type[Model], data: Mapping[str, Any], *, folder: Path = Path()) -> Model:
    try:
        return model.model_validate(data, context={"folder": folder})
    except ValidationError as error:
        raise _explain(model, data, error) from None


class Data(Table):
    """A function of x that a file gives."""

    file: File
    field: str | None = None
    order: Literal["x1-last", "x1-first"] = "x1-last"


def read_parameter(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, dict):
        return validate(ShapeParameter if "shape" in value else Data, value, **(info.context or {}))
    return value if isinstance(value, Table) else check_formula(value)


def describe_parameter(value: Any) -> Any:
    return value.model_dump(exclude_none=True) if isinstance(value, Table) else describe_formulas(value)


Parameters = dict[str, Annotated[Any, PlainValidator(read_parameter), PlainSerializer(describe_parameter)]]


def named_files(value: Any) -> Iterator[InputFile]:
    """Every file that a model names, at any depth."""
    if isinstance(value, InputFile):
        yield value
    elif isinstance(value, BaseModel | dict):
        yield from named_files(list(dict(value).values()))
    elif isinstance(value, list | tuple):
        for each in value:
            yield from named_files(each)


def _parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("the brackets nest too deeply", "Check that this is the right file") from None
    except ValueError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        if "\\" in line:
            remedy = "Write paths with / or in single quotes, as 'scans\\part.tif'"
        elif re.search("[“”‘’]", line):
            remedy = 'Replace the curly quotes by straight ones (")'
        elif re.search(r"[^\S \t]|[\u200b\ufeff]", line):
            remedy = "That line holds a no-break or invisible space; type it again"
        elif re.search(r"=\s*-?\d+,\d", line):
            remedy = "Write decimals with a point, and lists in [ ]"
        else:
            remedy = "Correct that line; formulas and other text need quotes"
        excerpt = f": {line[:120]}" if line else ""
        raise InputError(f"not valid TOML: {error}{excerpt}", remedy) from None


def _explain(model: type[BaseModel], data: Mapping[str, Any], error: ValidationError) -> InputError:
    # A misspelt key also makes the right one missing, and the misspelling is the cause.
    detail = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    path, table = _follow(model, data, detail["loc"])
    explained = _reword(detail, table)
    explained.key = ".".join(filter(None, (*path, explained.key)))
    return explained


def _reword(detail: ErrorDetails, table: type[BaseModel]) -> InputError:
    kind, context, given = detail["type"], detail.get("ctx", {}), f"{detail['input']!r:.60}"
    if isinstance(context.get("error"), InputError):
        return context["error"]
    if kind == "extra_forbidden":
        return InputError("unknown key", suggest(str(detail["loc"][-1]), _fields(table)))
    if kind == "missing":
        return InputError("this key is missing", "Add it")
    if kind in ("union_tag_invalid", "union_tag_not_found") and isinstance(detail["input"], Mapping):
        if "tag" not in context:
            return InputError("this key is missing", 'Add it, as in kind = "formula"', key="kind")
        kinds = re.findall("'(.*?)'", context["expected_tags"])
        return InputError(f"unknown kind '{context['tag']}'", suggest(context["tag"], kinds), key="kind")
    if kind == "literal_error":
        choices = re.findall("'(.*?)'", context["expected"]) or [context["expected"]]
        return InputError(f"{given} is not one of the choices", suggest(str(detail["input"]), choices))
    if kind in _EXPECTED:
        return InputError(f"{given} is the wrong kind of value", f"Give {_EXPECTED[kind]}")
    demand = re.sub(r"^\w+ should", "It must", detail["msg"]).replace(" after validation", "")
    return InputError(f"{given} is not allowed", demand)


def _follow(
    model: type[BaseModel], data: Any, location: Sequence[int | str]
) -> tuple[list[str], type[BaseModel]]:
    """The keys in `location` without pydantic's tags, and the model of the last table on the way."""
    path, tables, table = [], [model], model
    for part in location:
        tagged = [each for each in tables if len(tables) > 1 and part in get_args(_fields(each).get("kind"))]
        if tagged and isinstance(data, Mapping) and data.get("kind") == part:
            tables = tagged
            continue
        path.append(str(part))
        if tables:
            table = tables[0]
            if part in _fields(table):
                tables = list(_tables_in(_fields(table)[str(part)]))
        try:
            data = data[part]
        except (LookupError, TypeError):
            data = None
    return path, table


def _fields(table: type[BaseModel]) -> dict[str, Any]:
    """The annotation of each key, as the file spells it."""
    return {field.alias or name: field.annotation for name, field in table.model_fields.items()}


def _tables_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _tables_in(argument)
