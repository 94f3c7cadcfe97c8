"""The medium file."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from schemas.errors import InputError
from schemas.inputs.document import Document
from schemas.inputs.fields import (
    Count,
    Counts,
    File,
    Flag,
    Formula,
    Fraction,
    Integer,
    Point,
    Positive,
    Table,
)
from schemas.inputs.free import MOST_FREE, Free, MediumParameters
from schemas.inputs.microstructure import MicrostructureTable

# For a medium that says nothing about sampling: finer than most material data, and cheap.
DEFAULT_TOLERANCE = 1e-3
# These kinds give one value for each place, so there is nothing that a tolerance could choose.
_FIXED_SAMPLES = ("field", "table")
MAX_DEGREE = 8

Boundary = Literal["periodic", "dirichlet", "mixed"]


def _check_corners(lower: list[float], upper: list[float]) -> None:
    if len(lower) != len(upper):
        raise InputError("lower and upper differ in length", "Give both 2 or 3 coordinates", key="upper")
    if any(low >= high for low, high in zip(lower, upper, strict=True)):
        raise InputError(f"{upper} is not above {lower}", "Make upper exceed lower on each axis", key="upper")


class Cutout(Table):
    lower: Point
    upper: Point

    @model_validator(mode="after")
    def _is_a_box(self) -> Self:
        _check_corners(self.lower, self.upper)
        return self


class Domain(Table):
    """With `dimension` alone it is that of a material card, which holds at every x."""

    dimension: Annotated[Integer, Field(ge=2, le=3)] | None = None
    lower: Point | None = None
    upper: Point | None = None
    cutout: Cutout | None = None
    file: File | None = None
    scale: Positive | None = None
    plane: Literal["strain", "stress"] = "strain"

    @model_validator(mode="after")
    def _is_a_box_or_a_file(self) -> Self:
        if self.file is not None:
            if self.lower or self.upper or self.cutout:
                raise InputError("the domain is given twice", "Keep either file, or lower and upper")
        elif self.scale:
            raise InputError("only a mesh from a file can be scaled", "Remove this key", key="scale")
        elif self.is_everywhere:
            if self.cutout:
                raise InputError("there is no box to cut it from", "Give lower and upper", key="cutout")
        elif self.lower is None or self.upper is None:
            key = "lower" if self.lower is None else "upper"
            raise InputError(
                "this key is missing", "Give lower and upper, a mesh as file, or dimension alone", key=key
            )
        else:
            _check_corners(self.lower, self.upper)
            if self.cutout and len(self.cutout.lower) != len(self.lower):
                remedy = f"Give its corners {len(self.lower)} coordinates"
                raise InputError("the cutout and the box differ in dimension", remedy, key="cutout")
        return self

    @property
    def is_everywhere(self) -> bool:
        return self.dimension is not None and self.file is None and self.lower is None and self.upper is None


class Sampling(Table):
    divisions: Counts | None = None
    element: Literal["box", "simplex"] = "box"
    grading: list[Formula] | None = None
    tolerance: Fraction | None = None
    max_cells: Count | None = None
    #: Polynomials that would need more, and more than the data of the law, give way to the law.
    megabytes: Positive = 2.0

    @model_validator(mode="after")
    def _has_one_goal(self) -> Self:
        if self.divisions is not None and self.tolerance is not None:
            raise InputError("divisions and tolerance are both given", "Keep one of them")
        return self


class Cell(Table):
    """An absent `boundary` is the microstructure's own default."""

    boundary: Boundary | None = None
    size: Count = 1
    method: Literal["auto", "spectral", "q1", "finite-volume", "bracketed", "p2", "enhanced", "staggered"] = (
        "auto"
    )
    tolerance: Fraction = 1e-8
    resolution: Count | None = None
    resolution_tolerance: Fraction | None = None
    bounds: Flag = False
    check_error: Flag = True
    max_iterations: Count = 10_000


class Cells(Cell):
    """The `[cell]` table. A table inside it holds what differs for one property."""

    conduction: Cell | None = None
    elasticity: Cell | None = None
    permeability: Cell | None = None

    @model_validator(mode="before")
    @classmethod
    def _takes_plain_options(cls, given: Any) -> Any:
        return given.model_dump(exclude_unset=True) if isinstance(given, Cell) else given

    def overridden(self, other: "Cells") -> "Cells":
        """With the keys that `other` gives. One that it gives for all properties holds for each."""
        own, given = self.model_dump(exclude_unset=True), other.model_dump(exclude_unset=True)
        shared = {key: value for key, value in given.items() if key in Cell.model_fields}
        inner = {
            name: (own[name] or {}) | shared | (given.get(name) or {})
            for name in own
            if name not in Cell.model_fields
        }
        return Cells.model_validate(own | given | inner)


class Reconstruction(Table):
    degree: Annotated[Integer, Field(ge=0, le=MAX_DEGREE)] = 3
    weights: Literal["distance", "uniform"] = "distance"
    neighbours: Literal["moore", "von-neumann"] = "moore"
    min_samples: Count | None = None
    stability: Literal["bound", "exact"] = Field(default="bound", alias="lambda")


class MediumRegion(Table):
    """What a region leaves out, down to single keys of `cell`, comes from the top of the file."""

    name: str = Field(min_length=1)
    where: Formula | None = None
    microstructure: MicrostructureTable | None = None
    cell: Cells = Field(default_factory=Cells)
    averages: dict[str, Formula] = Field(default_factory=dict)


class Medium(Document):
    """A microstructure over a domain, and how to sample it. The keys are those of the medium file."""

    title: str = ""
    units: str = ""
    domain: Domain
    parameters: MediumParameters = Field(default_factory=dict)
    microstructure: MicrostructureTable | None = None
    cell: Cells = Field(default_factory=Cells)
    sampling: Sampling = Field(default_factory=Sampling)
    reconstruction: Reconstruction = Field(default_factory=Reconstruction)
    region: list[MediumRegion] = Field(default_factory=list)
    averages: dict[str, Formula] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.microstructure is None:
            keys = [f"region.{i}." for i, each in enumerate(self.region) if each.microstructure is None]
            if keys or not self.region:
                key = f"{keys[0] if keys else ''}microstructure"
                raise InputError("this table is missing", "Add it, with a kind", key=key)
        names = [each.name for each in self.region]
        for index, name in enumerate(names):
            if name in names[:index]:
                remedy = "Rename one, or join their `where` formulas with or"
                raise InputError(f"two regions are called '{name}'", remedy, key=f"region.{index}.name")
        return self

    @model_validator(mode="after")
    def _can_have_a_law(self) -> Self:
        if not (self.free or self.domain.is_everywhere):
            return self
        subject = "a material card" if self.domain.is_everywhere else "a medium with free parameters"
        if kinds := self._kinds_with_fixed_samples:
            remedy = "Use a formula, with the data as a parameter, or give a domain and no range"
            raise InputError(f"{subject} cannot be of kind '{kinds[0]}'", remedy, key="microstructure.kind")
        if self.sampling.divisions is not None:
            remedy = "Give sampling.tolerance in its place"
            raise InputError(f"{subject} is sampled to a tolerance", remedy, key="sampling.divisions")
        if self.domain.is_everywhere and self.region:
            remedy = "Give domain.lower and upper, or move the regions to the problem file"
            raise InputError("a material card has no regions", remedy, key="region")
        if len(self.free) > MOST_FREE:
            cause = f"{len(self.free)} parameters have a range, and the limit is {MOST_FREE}"
            raise InputError(cause, "Give some of them a value", key="parameters")
        return self

    @model_validator(mode="after")
    def _can_be_sampled(self) -> Self:
        if self.sampling_tolerance is None:
            return self
        if kinds := self._kinds_with_fixed_samples:
            cause = f"a microstructure of kind '{kinds[0]}' needs a given sampling mesh"
            raise InputError(cause, "Give sampling.divisions, and no tolerance", key="sampling.divisions")
        if self.sampling.grading:
            remedy = "Remove this key, or give divisions"
            raise InputError("a tolerance chooses its own grading", remedy, key="sampling.grading")
        return self

    @property
    def _kinds_with_fixed_samples(self) -> list[str]:
        tables = [self.microstructure, *(each.microstructure for each in self.region)]
        return [each.kind for each in tables if each is not None and each.kind in _FIXED_SAMPLES]

    @property
    def sampling_tolerance(self) -> float | None:
        """The accuracy from which the run chooses its cells, or None if the sampling mesh is given."""
        is_given = self.sampling.divisions is not None or (self.domain.file is not None and not self.free)
        return self.sampling.tolerance or (None if is_given else DEFAULT_TOLERANCE)

    @property
    def free(self) -> dict[str, Free]:
        return {name: each for name, each in self.parameters.items() if isinstance(each, Free)}

    def with_defaults(self, values: Mapping[str, Any]) -> Self:
        """With what `read_with` gives as the defaults of those free parameters."""
        changed = {
            name: self.free[name].with_default(each, f"--with {name}") for name, each in values.items()
        }
        return self.model_copy(update={"parameters": self.parameters | changed})
