"""One load case of Darcy flow on one mesh. It is the scalar problem, with K/μ as its coefficient."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from online.model.case import Model
from online.model.checks import check_integrands, describe_piece, try_field
from online.model.compiling import Compiler
from online.model.equation import FLOW
from online.model.fields import (
    POSITION,
    SOLUTION,
    Formula,
    PerElement,
    Piecewise,
    PointFunction,
    Uniform,
    is_definite,
)
from online.model.layout import Means, Selection
from online.model.points import ON_ELEMENT
from online.model.scalar import ScalarLayout
from online.model.selection import last_of, localise, select_regions
from online.simplex.geometry import in_chunks, inward
from schemas.arrays import Bools, Floats, Ints, find_components
from schemas.errors import InputError, format_point, warn
from schemas.meshes import Locator, Mesh
from schemas.physics import PERMEABILITY
from schemas.tensors import TINY

# A direction without a path gets this share of the others' permeability, so that the pressure is determined.
LEAK = 1e-9
# And a closed place in an active element this share of the leak of the most open place.
CLOSED_SHARE = 1e-3
# A channel is oblique if it leans from an axis by more than this, in radians.
LEANING = 1e-3


@dataclass(frozen=True)
class Mobility:
    """K/μ, with a `LEAK` where K is singular. Without a `permeability` it is closed. `largest` is a trace."""

    permeability: PointFunction | None
    viscosity: PointFunction
    largest: float

    @property
    def names(self) -> frozenset[str]:
        return self.viscosity.names | (self.permeability.names if self.permeability else frozenset())

    def __call__(self, points: Floats, rows: Ints, time: float = 0.0) -> Floats:
        d = points.shape[-1]
        tensors = self.permeability(points, rows, time) if self.permeability else np.zeros((*points.shape, d))
        if (is_singular := ~is_definite(tensors)).any():
            leaks = LEAK * np.maximum(tensors.trace(axis1=-2, axis2=-1), CLOSED_SHARE * self.largest)
            tensors = tensors + (leaks * is_singular)[..., None, None] * np.eye(d)
        return tensors / self.viscosity(points, rows, time)[..., None, None]


@dataclass(frozen=True, eq=False, kw_only=True)
class FlowLayout(ScalarLayout):
    """div(coefficient ∇p) = 0. Its `model` is steady, and has nothing that belongs to the scalar problem.

    `inflows` has the total of each boundary entry that gives one, by its number from 1. The `value` there is
    uniform, and stands in until it is solved for. `dry_probes` lie in inactive elements.
    """

    equation = FLOW
    takes_singular = integrates_inactive = True

    permeability: Piecewise
    viscosity: PointFunction
    density: PointFunction | None
    inflows: Mapping[int, Formula]
    dry_probes: Bools

    @staticmethod
    def add_formulas(compiler: Compiler) -> None:
        problem, add = compiler.problem, compiler.add
        for index, region in enumerate(problem.region):
            add(f"region.{index}.permeability", region.permeability or None, "coefficient", solved=True)
        if problem.flow:
            add("flow.viscosity", problem.flow.viscosity, "positive", solved=True)
            add("flow.density", problem.flow.density, "positive", solved=True)
        for key, boundary in FLOW.boundaries(problem).items():
            add(f"{key}.pressure", boundary.pressure, timed=True)
            add(f"{key}.inflow", boundary.inflow, timed=True, only=["t"])

    @classmethod
    def of(cls, model: Model, mesh: Mesh, like: Self | None = None) -> Self:
        problem, formulas = model.problem, model.formulas
        model = replace(model, problem=problem.model_copy(update={"time": None, "well": [], "exact": None}))
        probes, dry_probes = _wet_probes(mesh, [*problem.output.points.values()])
        output = problem.output.with_points(probes)
        placed = replace(model, problem=model.problem.model_copy(update={"output": output}))
        selection = Selection(placed, mesh, FLOW, like)
        permeability = _permeability(model, mesh)
        entries = dict(enumerate(FLOW.boundaries(problem), start=1))
        inflows = {i: formulas[f"{key}.inflow"] for i, key in entries.items() if f"{key}.inflow" in formulas}
        pressure, inside = selection.on_surface("pressure"), Piecewise([None], 0 * permeability.choice)
        pieces = [Uniform(0.0) if i in inflows else each for i, each in enumerate(pressure.pieces)]
        shared = selection.shared_fields(permeability)
        shared["model"] = model
        if not FLOW.is_first(problem):
            shared["integrands"] = {}
        # Every inlet and outlet is reported: under its key, unless a name stands for it alone.
        for entry, (key, port) in enumerate(FLOW.boundaries(problem).items(), start=1):
            rows, named = np.flatnonzero(pressure.choice == entry), shared["boundaries"]
            if len(rows) and not any(np.array_equal(rows, named.get(name, ())) for name in port.names):
                named[key] = rows
        layout = cls(
            **shared,
            source=inside,
            exchange=inside,
            exchange_ambient=inside,
            capacity=inside,
            flux=pressure.emptied(),
            transfer=pressure.emptied(),
            ambient=pressure.emptied(),
            value=replace(pressure, pieces=pieces),
            wells=(),
            exact=None,
            permeability=permeability,
            viscosity=selection.localise(formulas["flow.viscosity"]),
            density=selection.localise(formulas.get("flow.density")),
            inflows=inflows,
            dry_probes=dry_probes,
        )
        traces = try_field(permeability, layout, only_given=True).trace(axis1=-2, axis2=-1)
        largest = float(traces.max(initial=TINY**0.25))
        mobilities = [Mobility(each, layout.viscosity, largest) for each in permeability.pieces]
        return replace(layout, coefficient=replace(permeability, pieces=mobilities, name="coefficient"))

    @classmethod
    def closed_elements(cls, model: Model, mesh: Mesh) -> Bools:
        """Those of solid regions, and those in which `[medium]` closes the pores."""
        permeability = _permeability(model, mesh)
        closed, corners = ~permeability.given, mesh.dimension + 1
        if model.medium and not permeability.needs_solution:
            tried = inward(np.vstack([np.eye(corners), np.full(corners, 1 / corners)]))
            stored = np.flatnonzero(permeability.choice == 0)
            for rows in in_chunks(stored, len(tried)):
                closed[rows] = ~permeability(tried @ mesh.vertices[mesh.elements[rows]], rows).any(
                    axis=(1, 2, 3)
                )
        return closed

    @property
    def names(self) -> frozenset[str]:
        """The variables that any of its fields depends on."""
        fields = (self.coefficient, self.density, self.value, *self.inflows.values())
        return frozenset(name for field in fields if field for name in field.names)

    @property
    def ports(self) -> list[str]:
        """The names of the boundaries that are wholly inlets or outlets."""
        return [name for name, rows in self.boundaries.items() if self.fixed[rows].all()]

    @property
    def matrix_identity(self) -> Hashable:
        return (super().matrix_identity, self.value.choice.tobytes())

    def with_means(self, means: Means) -> Self:
        elements, own = means.elements, PerElement(means.elements, means.tensors)
        mobility = replace(self.coefficient.pieces[-1], permeability=own)  # type: ignore[type-var]
        return replace(
            self,
            permeability=self.permeability.overlaid(elements, own),
            coefficient=self.coefficient.overlaid(elements, mobility),
        )

    def with_pressures(self, pressures: Mapping[int, float]) -> Self:
        """With these on the entries that give an inflow."""
        pieces = [
            Uniform(pressures[i]) if i in pressures else each for i, each in enumerate(self.value.pieces)
        ]
        return replace(self, value=replace(self.value, pieces=pieces))

    def with_solids(self) -> Self:
        """On the whole mesh."""
        return self.of(self.model, self.whole) if self.whole else self

    def check(self) -> None:
        if self.integrands:
            check_integrands(self.with_solids())
        try_field(self.coefficient, self)
        try_field(self.value, self, on_surface=True)
        _check_paths(self)
        _warn_of_contacts(self)
        _warn_of_oblique_channels(self)


def _permeability(model: Model, mesh: Mesh) -> Piecewise:
    """It has no piece in a solid region."""
    regions, formulas = select_regions(model, mesh), model.formulas
    own = [
        localise(model, mesh, regions, formulas.get(f"region.{i}.permeability")) for i in range(len(regions))
    ]
    choice = last_of(len(mesh.elements), regions, list(map(FLOW.is_given_by, model.problem.region)))
    return Piecewise([model.stored(FLOW, PERMEABILITY), *own], choice, (mesh.dimension,) * 2, PERMEABILITY)


def _wet_probes(mesh: Mesh, probes: list[list[float]]) -> tuple[list[list[float]], Bools]:
    """The probes, with a place in the mesh for each that lies outside it, and which those are."""
    if not probes:
        return [], np.zeros(0, dtype=bool)
    elements, distances = Locator(mesh).nearest(np.array(probes))
    is_dry = distances > ON_ELEMENT * np.ptp(mesh.vertices[mesh.elements[elements]], axis=1).min(axis=1) / 10
    return np.where(is_dry[:, None], mesh.barycentres[elements], probes).tolist(), is_dry


def no_path(key: str, reason: str) -> InputError:
    remedy = "Move the inlet or the outlet, open the pores between them, or check which regions are solid"
    return InputError(f"the inlet has no path to an outlet: {reason}", remedy, key=key)


def _check_paths(layout: FlowLayout) -> None:
    """The mesh's pieces and the inflows are the nodes of a graph, in which each must reach a pressure."""
    keys, pieces = ["", *FLOW.boundaries(layout.model.problem)], layout.pieces
    entries, owners = layout.value.choice[layout.fixed], pieces[layout.surface.elements[layout.fixed]]
    count, floats = int(pieces.max()) + 1, np.isin(entries, list(layout.inflows))
    labels = find_components(owners[floats], count + entries[floats].astype(int), count + len(keys))
    is_drained = np.isin(labels, labels[owners[~floats]])
    for entry in np.setdiff1d(range(1, len(keys)), entries).tolist():
        if entry in layout.inflows or len(np.unique(entries)) < 2:
            cause = "it lies on solids, closed pores or later entries, so the inlet has no path to an outlet"
            raise InputError(
                cause, "Move it onto open pores, or check which regions are solid", key=keys[entry]
            )
    for entry in layout.inflows:
        if not is_drained[count + entry]:
            raise no_path(keys[entry], "no open elements join it to a boundary with a pressure")
    for piece in np.flatnonzero(~is_drained[:count])[:1]:
        cause = f"{describe_piece(layout.mesh, pieces == piece)} has no boundary with a pressure"
        raise InputError(cause, "Give it one, or make it a solid region", key="flow.boundary")
    reached = {entry: set(labels[owners[entries == entry]].tolist()) for entry in range(1, len(keys))}
    alone = [
        entry
        for entry, own in reached.items()
        if not any(own & others for other, others in reached.items() if other != entry)
        and not layout.value.pieces[entry].names & POSITION  # type: ignore[union-attr]
    ]
    if len(alone) == len(reached) > 1:
        raise no_path(keys[1], "no open elements join it to another boundary")
    for entry in alone:
        warn(f"{keys[entry]} has no path to another boundary, so nothing flows through it.")


def _warn_of_contacts(layout: FlowLayout) -> None:
    keys, surface, choice = ["", *FLOW.boundaries(layout.model.problem)], layout.surface, layout.value.choice
    for entry in layout.inflows:
        shared = np.intersect1d(
            surface.facets[choice == entry], surface.facets[layout.fixed & (choice != entry)]
        )
        if len(shared):
            place = format_point(layout.mesh.vertices[shared[0]])
            warn(
                f"{keys[entry]} touches another boundary at {place}. The flow takes that short cut, so the "
                "pressure drop falls without limit as the mesh is refined. Leave a wall between the two."
            )


def _warn_of_oblique_channels(layout: FlowLayout) -> None:
    if SOLUTION in layout.permeability.names:
        return
    tensors = try_field(layout.permeability, layout)[:, 0]
    singular = tensors[~is_definite(tensors)]
    diagonals = singular.diagonal(axis1=1, axis2=2)
    ranks = np.linalg.matrix_rank(singular, rtol=LEANING**2, hermitian=True) if len(singular) else 0
    if (ranks < (diagonals > LEANING**2 * diagonals.sum(axis=1, keepdims=True)).sum(axis=1)).any():
        warn(
            "[flow]: the pores are separate channels that are oblique to the axes. Elements that do not "
            "follow them leak across, which lowers the pressure drop. Use --verify, or [adapt]."
        )
