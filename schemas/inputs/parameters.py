"""The `[parameters]` table, which both input files have."""

from typing import Annotated, Any, Literal

from pydantic import PlainSerializer, PlainValidator, ValidationInfo

from schemas.inputs.document import validate
from schemas.inputs.fields import File, Table, check_formula, describe_formulas


class Data(Table):
    """A function of x that a file gives."""

    file: File
    field: str | None = None
    order: Literal["x1-last", "x1-first"] = "x1-last"


def _parameter(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, dict):
        return validate(Data, value, **(info.context or {}))
    return value if isinstance(value, Data) else check_formula(value)


def _describe(value: Any) -> Any:
    return value.model_dump(exclude_none=True) if isinstance(value, Data) else describe_formulas(value)


Parameters = dict[str, Annotated[Any, PlainValidator(_parameter), PlainSerializer(_describe)]]
