"""The `[microstructure]` table of a medium, in each of its kinds."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, PlainValidator, model_validator

from schemas.errors import InputError
from schemas.inputs.elasticity import Elasticity
from schemas.inputs.fields import (
    Coefficient,
    Count,
    File,
    Flag,
    Formula,
    Integer,
    Number,
    Positive,
    Table,
    check_formula,
    describe_formulas,
)
from schemas.properties import PROPERTY_KEYS


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _rows(value: Any) -> Any:
    """A single direction may be written without the outer brackets, and the name of one without any."""
    value = [value] if isinstance(value, str) else value
    value = value.tolist() if hasattr(value, "tolist") else value
    is_flat = isinstance(value, list | tuple) and not any(isinstance(row, list | tuple) for row in value)
    return [value] if is_flat else value


def _positive_if_plain(value: Any) -> Any:
    if isinstance(value, float) and not value > 0:
        raise InputError(f"{value:g} is not positive", "Give the length of one period")
    return value


def _test(value: Any) -> Any:
    return value if isinstance(value, bool) else check_formula(value)


class Common(Table):
    axes: Annotated[list[list[Formula]], BeforeValidator(_rows)] | None = None
    period: Annotated[Formula, AfterValidator(_positive_if_plain)] | None = None


class Matter(Table):
    """The keys of `PROPERTY_KEYS`."""

    coefficient: Coefficient | None = None
    elasticity: Elasticity | None = None
    fluid: Annotated[Any, PlainValidator(_test), PlainSerializer(describe_formulas)] | None = None

    @property
    def properties(self) -> list[str]:
        return [name for name, key in PROPERTY_KEYS.items() if getattr(self, key) is not None]

    @model_validator(mode="after")
    def _has_a_property(self) -> Self:
        if not self.properties:
            remedy = f"Give at least one of {', '.join(PROPERTY_KEYS.values())}"
            raise InputError("this key is missing", remedy, key="coefficient")
        return self


def _require_same_properties(phases: Sequence[Matter]) -> None:
    for name, key in PROPERTY_KEYS.items():
        given = [name in phase.properties for phase in phases]
        if any(given) and not all(given):
            cause = f"this key is missing, though phase {given.index(True)} has it"
            remedy = (
                "Give it in every phase or in none. A void has coefficient = 0, young = 0, and fluid = true"
            )
            raise InputError(cause, remedy, key=f"phases.{given.index(False)}.{key}")


class FormulaKind(Common, Matter):
    kind: Literal["formula"]
    wrap: Flag = True
    epsilon: Positive | None = None
    averaging: Flag = True


class Phase(Matter):
    averages: dict[str, Formula] = Field(default_factory=dict)


class ImagePhase(Phase):
    label: Number | None = None
    range: Annotated[list[Number], Field(min_length=2, max_length=2)] | None = None

    @model_validator(mode="after")
    def _names_its_greys(self) -> Self:
        if (self.label is None) == (self.range is None):
            raise InputError("a phase needs either label or range", "Write label = 87, or range = [90, 255]")
        if self.range and self.range[0] > self.range[1]:
            raise InputError(f"{self.range} is empty", "Give the lower end first", key="range")
        return self

    @property
    def greys(self) -> tuple[float, float]:
        low, high = self.range or [self.label or 0.0] * 2
        return low, high


class Crop(Table):
    """Voxel indices from 0, along x1, x2, x3. `upper` is the first one left out."""

    lower: list[Annotated[Integer, Field(ge=0)]] | None = None
    upper: list[Count] | None = None


class PlacedScan(Table):
    """What it leaves out comes from the image's table."""

    file: File
    at: Annotated[dict[str, Number], Field(min_length=1)]
    field: str | None = None
    shape: list[Count] | None = None
    crop: Crop | None = None


class ImageKind(Common):
    kind: Literal["image"]
    file: File | None = None
    scans: Annotated[list[PlacedScan], Field(min_length=1)] | None = None
    phases: Annotated[list[ImagePhase], Field(min_length=1)]
    field: str | None = None
    shape: list[Count] | None = None
    dtype: str | None = None
    spacing: list[Positive] | None = None
    crop: Crop | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.file is None) == (self.scans is None):
            remedy = "Give one image as file, or several with their positions as scans"
            raise InputError("an image needs either file or scans", remedy, key="file")
        _require_same_properties(self.phases)
        return self


class RandomPhase(Phase):
    probability: Formula


class CheckerboardKind(Common):
    kind: Literal["checkerboard"]
    phases: Annotated[list[RandomPhase], Field(min_length=1)]
    seed: Annotated[Integer, Field(ge=0)] = 0
    realizations: Count = 1

    @model_validator(mode="after")
    def _phases_agree(self) -> Self:
        _require_same_properties(self.phases)
        return self


class FieldKind(Common):
    kind: Literal["field"]
    file: Annotated[list[File], BeforeValidator(_listed)]
    field: Annotated[list[str], BeforeValidator(_listed), Field(min_length=1)] | None = None
    order: Literal["x1-last", "x1-first"] = "x1-last"

    @model_validator(mode="after")
    def _pairs_files_and_arrays(self) -> Self:
        if self.field and len(self.field) > 1 and len(self.file) not in (1, len(self.field)):
            cause = f"there are {len(self.field)} names for {len(self.file)} files"
            raise InputError(cause, "Give one name, one file, or as many of each", key="field")
        return self


class TableKind(Common):
    kind: Literal["table"]
    file: File


MicrostructureTable = Annotated[
    FormulaKind | ImageKind | CheckerboardKind | FieldKind | TableKind, Field(discriminator="kind")
]
