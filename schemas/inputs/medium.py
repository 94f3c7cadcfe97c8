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

# For a medium that says nothing about sampling: finer than most material data, and cheap.
DEFAULT_TOLERANCE = 1e-3
# These kinds give one value for each place, so there is nothing that a tolerance could choose.
_FIXED_SAMPLES = ("field", "table")


class MediumRegion(Table):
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
    region: list[MediumRegion] = Field(default_factory=list)
    averages: dict[str, Formula] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _has_a_microstructure_everywhere(self) -> Self:
        if self.microstructure is None:
            keys = [f"region.{i}." for i, each in enumerate(self.region) if each.microstructure is None]
            if keys or not self.region:
                key = f"{keys[0] if keys else ''}microstructure"
                raise InputError("this table is missing", "Add it, with a kind", key=key)
        return self

    @model_validator(mode="after")
    def _has_distinct_regions(self) -> Self:
        names = [each.name for each in self.region]
        for index, name in enumerate(names):
            if name in names[:index]:
                remedy = "Rename one, or join their `where` formulas with or"
                raise InputError(f"two regions are called '{name}'", remedy, key=f"region.{index}.name")
        return self

    @model_validator(mode="after")
    def _can_be_sampled(self) -> Self:
        if self.sampling_tolerance is None:
            return self
        tables = [self.microstructure, *(each.microstructure for each in self.region)]
        if kinds := [each.kind for each in tables if each is not None and each.kind in _FIXED_SAMPLES]:
            cause = f"a microstructure of kind '{kinds[0]}' needs a given sampling mesh"
            raise InputError(cause, "Give sampling.divisions, and no tolerance", key="sampling.divisions")
        if self.sampling.grading:
            remedy = "Remove this key, or give divisions"
            raise InputError("a tolerance chooses its own grading", remedy, key="sampling.grading")
        return self

    @property
    def sampling_tolerance(self) -> float | None:
        """The accuracy from which the run chooses its cells, or None if the sampling mesh is given."""
        if self.sampling.tolerance is None and self.sampling.divisions is None and self.domain.file is None:
            return DEFAULT_TOLERANCE
        return self.sampling.tolerance
