"""The `[microstructure]` table of a medium, in each of its kinds."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.inputs.fields import Coefficient, File, Flag, Formula, Positive, Table


class Common(Table):
    axes: list[list[Formula]] | None = None
    period: Positive | None = None


class FormulaKind(Common):
    kind: Literal["formula"]
    coefficient: Coefficient
    wrap: Flag = True
    epsilon: Positive | None = None


class TableKind(Common):
    kind: Literal["table"]
    file: File


MicrostructureTable = Annotated[FormulaKind | TableKind, Field(discriminator="kind")]
