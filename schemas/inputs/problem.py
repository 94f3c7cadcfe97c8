"""The problem file."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from operator import ge
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, TypeAdapter, model_validator

from schemas.errors import InputError
from schemas.inputs.document import Document, Parameters
from schemas.inputs.elasticity import Elasticity
from schemas.inputs.fields import (
    Coefficient,
    Count,
    Counts,
    File,
    Formula,
    Fraction,
    Integer,
    Number,
    Point,
    Positive,
    Table,
)
from schemas.inputs.optimize import Optimize

MAX_DEGREE = 4
# The error of each step would have to be smaller than its rounding to meet less.
LEAST_TIME_TOLERANCE = 1e-7
# A component of a displacement that is not given.
FREE = "free"


def _group(value: Any) -> Any:
    """A tag of a mesh file is the name that its digits spell."""
    return str(value) if isinstance(value, Integral) and not isinstance(value, bool) else value


def _groups(value: Any) -> list[Any]:
    return [_group(each) for each in (value if isinstance(value, list | tuple) else [value])]


Name = Annotated[str, Field(min_length=1)]


class MeshTable(Table):
    divisions: Counts | None = None
    file: File | None = None
    scale: Positive | None = None
    lower: Point | None = None
    upper: Point | None = None

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if (self.divisions is None) == (self.file is None):
            cause = "the mesh is given twice" if self.file else "there is no mesh"
            raise InputError(cause, "Give either divisions or file")
        if self.scale and not self.file:
            raise InputError("only a mesh from a file can be scaled", "Remove this key", key="scale")
        if (self.lower is None) != (self.upper is None):
            key = "lower" if self.lower is None else "upper"
            raise InputError("this key is missing", "Give lower and upper together", key=key)
        if self.lower and self.file:
            raise InputError("a mesh from a file has its own extent", "Remove lower and upper", key="lower")
        if (
            self.lower
            and self.upper
            and (len(self.lower) != len(self.upper) or any(map(ge, self.lower, self.upper)))
        ):
            raise InputError("the box is empty", "Give upper above lower along every axis", key="upper")
        return self


class Boundary(Table):
    """The facets that a condition of any equation holds on."""

    on: Annotated[list[Name], BeforeValidator(_groups), Field(min_length=1)] = Field(default=["all"])
    where: Formula | None = None
    name: Name | None = None

    @property
    def may_lie_inside(self) -> bool:
        return False

    @model_validator(mode="after")
    def _has_a_place(self) -> Self:
        if self.model_fields_set.isdisjoint({"on", "between"}) and self.where is None:
            raise InputError("this key is missing", 'Name a boundary, or write on = "all"', key="on")
        return self


class BoundaryCondition(Boundary):
    """u = value, or an inward flux of flux + transfer · (ambient − u)."""

    between: Annotated[list[Name], BeforeValidator(_groups), Field(min_length=1, max_length=2)] | None = None
    value: Formula | None = None
    flux: Formula | None = None
    transfer: Formula | None = None
    ambient: Formula | None = None

    @property
    def may_lie_inside(self) -> bool:
        return self.value is None

    @model_validator(mode="after")
    def _has_one_condition(self) -> Self:
        if self.between and "on" in self.model_fields_set:
            raise InputError("the place is given twice", "Give either on or between", key="between")
        if self.between and self.value is not None:
            raise InputError(
                "a value cannot be fixed inside the part", "Give a flux or a transfer", key="value"
            )
        if (self.transfer is None) != (self.ambient is None):
            key = "ambient" if self.ambient is None else "transfer"
            raise InputError("this key is missing", "Give transfer and ambient together", key=key)
        natural = self.flux is not None or self.transfer is not None
        if natural == (self.value is not None):
            cause = "a fixed value leaves no room for a flux" if natural else "there is no condition"
            raise InputError(cause, "Give either value, or flux, or transfer with ambient")
        return self


def _components(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(value, list | tuple):
        raise InputError(f"{value!r:.60} is not a vector", "Give one entry for each axis, as in [0, 0, 0]")
    return value


Vector = Annotated[list[Formula], BeforeValidator(_components)]


class ElasticBoundary(Boundary):
    """A displacement, or a load: a traction, a pressure, or a total force that is spread evenly.

    Loads add up, and act along the components of the displacement that are "free".
    """

    displacement: Vector | None = None
    traction: Vector | None = None
    pressure: Formula | None = None
    force: Vector | None = None

    @property
    def components(self) -> list[Any] | None:
        """Those of `displacement`, with None for each that is free."""
        return self.displacement and [None if each == FREE else each for each in self.displacement]

    @model_validator(mode="after")
    def _has_a_condition(self) -> Self:
        loads = [key for key in ("traction", "pressure", "force") if getattr(self, key) is not None]
        if not loads and self.displacement is None:
            raise InputError("there is no condition", "Give displacement, traction, pressure or force")
        if loads and self.displacement and FREE not in self.displacement:
            remedy = f'Remove one of them, or write "{FREE}" for the components that the load moves'
            raise InputError(f"a fixed displacement leaves no room for a {loads[0]}", remedy)
        return self


class ElasticityTable(Table):
    """−div σ = force, where σ = C (ε − expansion · temperature)."""

    force: Vector | None = None
    temperature: Formula | None = None
    plane: Literal["strain", "stress"] | None = None
    boundary: list[ElasticBoundary] = Field(default_factory=list)


class FlowBoundary(Boundary):
    """A pressure, or the total `inflow` through facets that share one pressure."""

    pressure: Formula | None = None
    inflow: Formula | None = None

    @property
    def names(self) -> list[str]:
        """Those that the user has for its facets."""
        return [self.name] if self.name else self.on if self.where is None else []

    @model_validator(mode="after")
    def _has_one_condition(self) -> Self:
        if (self.pressure is None) == (self.inflow is None):
            cause = (
                "there is no condition" if self.inflow is None else "a pressure leaves no room for an inflow"
            )
            raise InputError(cause, "Give either pressure or inflow")
        return self


class FlowTable(Table):
    """div v = 0, where v = −K∇p / viscosity. The fluid's `density` serves only the Reynolds number."""

    viscosity: Formula
    density: Formula | None = None
    boundary: list[FlowBoundary] = Field(default_factory=list)

    @model_validator(mode="after")
    def _has_a_pressure(self) -> Self:
        if all(each.pressure is None for each in self.boundary):
            remedy = "Add a [[flow.boundary]] for the outlet, with pressure = 0"
            raise InputError("no boundary has a pressure, so the flow has no outlet", remedy, key="boundary")
        return self


class Exchange(Table):
    """A loss per volume of transfer · (u − ambient). Without an ambient, a region keeps the problem's."""

    transfer: Formula
    ambient: Formula | None = None


class Region(Table):
    """The mesh group `name`, or the elements whose barycentre meets `where`, which `name` then labels."""

    name: Annotated[Name, BeforeValidator(_group)] | None = None
    where: Formula | None = None
    coefficient: Coefficient | None = None
    elasticity: Elasticity | None = None
    permeability: Coefficient | None = None
    source: Formula | None = None
    exchange: Exchange | None = None
    capacity: Formula | None = None
    averages: dict[str, Formula] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _has_a_place(self) -> Self:
        if self.name is None and self.where is None:
            raise InputError("the region has no place", "Give the name of a mesh group, or where")
        return self


class Well(Table):
    name: Name | None = None
    at: Point
    to: Point | None = None
    rate: Formula


class LoadCase(Table):
    name: Name
    parameters: Parameters = Field(default_factory=dict)
    medium: Parameters = Field(default_factory=dict)


class ExactTable(Table):
    solution: Formula
    coefficient: Coefficient | None = None


class Adapt(Table):
    tolerance: Fraction = 1e-2
    max_dofs: Count = 1_000_000
    fraction: Annotated[Positive, Field(le=1)] = 0.5


class Time(Table):
    end: Positive
    step: Positive | None = None
    tolerance: Annotated[Fraction, Field(ge=LEAST_TIME_TOLERANCE)] | None = None
    capacity: Formula | None = None
    initial: Formula = 0.0
    save: list[Number] | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.step is None and self.tolerance is None:
            remedy = "Give it, or give time.tolerance = 1e-3 to have the steps chosen"
            raise InputError("this key is missing", remedy, key="step")
        for index, time in enumerate(self.save or []):
            if not 0 <= time <= self.end:
                remedy = f"Give times from 0 to end = {self.end:g}"
                raise InputError(f"{time:g} is outside the run", remedy, key=f"save.{index}")
        return self


class Solver(Table):
    method: Literal["auto", "direct", "iterative"] = "auto"
    tolerance: Fraction = 1e-10
    max_iterations: Count = 1000
    newton_iterations: Count = 100
    guess: Formula | None = None


def _probes(value: Any) -> Any:
    return TypeAdapter(dict[Name, Point] if isinstance(value, Mapping) else list[Point]).validate_python(
        value
    )


Probes = Annotated[
    list[Point] | dict[Name, Point], PlainValidator(_probes), PlainSerializer(lambda each: each)
]


class Output(Table):
    """`probes` are a list, or a table by name. `quantity` is what pictures and tables call u."""

    probes: Probes = Field(default_factory=list)
    integrals: dict[Name, Formula] = Field(default_factory=dict)
    quantity: Name | None = None

    @property
    def points(self) -> dict[Any, list[float]]:
        """The probes in order, each under its name, or else its number."""
        return self.probes if isinstance(self.probes, dict) else dict(enumerate(self.probes))

    def by_probe(self, values: Sequence[Any]) -> Any:
        """One value for each probe, as a list or by name, as the probes were given."""
        return dict(zip(self.probes, values, strict=True)) if isinstance(self.probes, dict) else list(values)

    def with_points(self, points: Sequence[list[float]]) -> Self:
        return self.model_copy(update={"probes": self.by_probe(points)})


class Problem(Document):
    """A part's mesh, loads and boundary conditions. The keys are those of the problem file."""

    degree: Annotated[Integer, Field(ge=1, le=MAX_DEGREE)] = 2
    source: Formula | None = None
    mesh: MeshTable
    medium: Parameters = Field(default_factory=dict)
    parameters: Parameters = Field(default_factory=dict)
    boundary: list[BoundaryCondition] = Field(default_factory=list)
    region: list[Region] = Field(default_factory=list)
    exchange: Exchange | None = None
    well: list[Well] = Field(default_factory=list)
    case: list[LoadCase] = Field(default_factory=list)
    exact: ExactTable | None = None
    adapt: Adapt | None = None
    time: Time | None = None
    solver: Solver = Field(default_factory=Solver)
    output: Output = Field(default_factory=Output)
    elasticity: ElasticityTable | None = None
    flow: FlowTable | None = None
    optimize: Optimize | None = None

    @property
    def end_time(self) -> float:
        return self.time.end if self.time else 0.0

    @property
    def has_scalar(self) -> bool:
        """Whether the top-level keys state a problem. They do if nothing else does."""
        volumes: list[Problem | Region] = [self, *self.region]
        is_loaded = any(each.source is not None or each.exchange for each in volumes)
        return bool(is_loaded or self.boundary or self.well or not (self.elasticity or self.flow))

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for key in ("time", "exact"):
            if getattr(self, key) and not self.has_scalar:
                cause = "this belongs to the scalar problem, but the file has no [[boundary]], source or well"
                raise InputError(cause, f"Remove [{key}], or state that problem", key=key)
        if self.adapt and self.time:
            raise InputError("only steady problems can be adaptive", "Remove [adapt] or [time]", key="adapt")
        for table, entries in (("case", self.case), ("well", self.well)):
            seen = set()
            for index, name in enumerate(entry.name for entry in entries):
                if name is not None and name in seen:
                    key = f"{table}.{index}.name"
                    raise InputError(f"'{name}' is used twice", f"Give each {table} its own name", key=key)
                seen.add(name)
        return self
