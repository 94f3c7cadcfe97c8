"""The medium file."""

from typing import Self

from pydantic import Field, model_validator

from schemas.errors import InputError
from schemas.inputs.cell import Cell
from schemas.inputs.document import Document
from schemas.inputs.domain import Domain, Sampling
from schemas.inputs.fields import Formula, Table
from schemas.inputs.microstructure import MicrostructureTable
from schemas.inputs.parameters import Parameters
from schemas.inputs.reconstruction import Reconstruction


class Region(Table):
    """What a region leaves out, down to single keys of `cell`, comes from the top of the file."""

    name: str = Field(min_length=1)
    where: Formula | None = None
    microstructure: MicrostructureTable | None = None
    cell: Cell = Field(default_factory=Cell)
    averages: dict[str, Formula] = Field(default_factory=dict)


class Medium(Document):
    """A microstructure over a domain, and how to sample it. The keys are those of the medium file."""

    domain: Domain
    parameters: Parameters = Field(default_factory=dict)
    microstructure: MicrostructureTable | None = None
    cell: Cell = Field(default_factory=Cell)
    sampling: Sampling = Field(default_factory=Sampling)
    reconstruction: Reconstruction = Field(default_factory=Reconstruction)
    region: list[Region] = Field(default_factory=list)
    averages: dict[str, Formula] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _has_a_microstructure_everywhere(self) -> Self:
        if self.microstructure is None:
            keys = [f"region.{i}." for i, each in enumerate(self.region) if each.microstructure is None]
            if keys or not self.region:
                key = f"{keys[0] if keys else ''}microstructure"
                raise InputError("this table is missing", "Add it, with a kind", key=key)
        return self
