"""The `[reconstruction]` table of a medium."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.inputs.fields import Count, Integer, Table

MAX_DEGREE = 8


class Reconstruction(Table):
    degree: Annotated[Integer, Field(ge=0, le=MAX_DEGREE)] = 3
    weights: Literal["distance", "uniform"] = "distance"
    neighbours: Literal["moore", "von-neumann"] = "moore"
    min_samples: Count | None = None
    stability: Literal["bound", "exact"] = Field(default="bound", alias="lambda")
