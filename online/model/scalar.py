"""One load case of the scalar problem, laid out on one mesh."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from online.model.case import Model
from online.model.checks import describe_piece, inner_points, try_field
from online.model.compiling import Compiler
from online.model.equation import CONDUCTION
from online.model.fields import Formula, Piecewise, formulas_in
from online.model.layout import Layout, Selection
from online.model.points import WellPoints, place_well
from online.model.response import freeze
from online.simplex.quadrature import Field
from schemas.arrays import Bools, Floats, Ints
from schemas.errors import InputError, format_point, warn
from schemas.meshes import Mesh

# The fields of a layout that may depend on u.
IN_VOLUME = ("coefficient", "source", "exchange", "exchange_ambient", "capacity")
ON_SURFACE = ("flux", "transfer", "ambient")


@dataclass(frozen=True, eq=False)
class ExactSolution:
    """The fields of `[exact]`. `flux` is 𝒜∇u if the load is manufactured."""

    value: Formula
    gradient: Formula
    rate: Formula
    flux: Piecewise | None


@dataclass(frozen=True, eq=False)
class ScalarLayout(Layout):
    """capacity · ∂u/∂t − div(coefficient ∇u) = source + wells + exchange · (exchange_ambient − u).

    These fields take elements as their rows. The others take the facets of `surface`: u = value where it
    is given, and elsewhere the inward flux is flux + transfer · (ambient − u).

    A transient starts from `initial`, and Newton's method from `guess` if there is one. Both are functions of
    points (..., d). If `times` are given, the steps of a transient end at those.
    """

    equation, volume_load = CONDUCTION, "source"

    wells: tuple[WellPoints, ...]
    source: Piecewise
    exchange: Piecewise
    exchange_ambient: Piecewise
    capacity: Piecewise
    value: Piecewise
    flux: Piecewise
    transfer: Piecewise
    ambient: Piecewise
    exact: ExactSolution | None
    times: Floats | None = None
    initial: Callable[[Floats], Floats] | None = None
    guess: Callable[[Floats], Floats] | None = None

    @staticmethod
    def add_formulas(compiler: Compiler) -> None:
        problem, add = compiler.problem, compiler.add

        def add_transfer(key: str, table: Any) -> None:
            add(f"{key}.transfer", table.transfer, "non-negative", timed=True, solved=True)
            add(f"{key}.ambient", table.ambient, timed=True, solved=True)

        if problem.exact:
            add("exact.coefficient", problem.exact.coefficient, "coefficient", solved=True)
        regions: dict[str, Any] = {f"region.{index}.": each for index, each in enumerate(problem.region)}
        for prefix, table in {"": problem, **regions}.items():
            add(f"{prefix}source", table.source, timed=True, solved=True)
            if table.exchange:
                add_transfer(f"{prefix}exchange", table.exchange)
        for prefix, region in regions.items():
            add(f"{prefix}coefficient", region.coefficient, "coefficient", solved=True)
            add(f"{prefix}capacity", region.capacity, "positive", solved=True)
        for key, boundary in CONDUCTION.boundaries(problem).items():
            add(f"{key}.value", boundary.value, timed=True)
            add(f"{key}.flux", boundary.flux, timed=True, solved=True)
            add_transfer(key, boundary)
        for index, well in enumerate(problem.well):
            add(f"well.{index}.rate", well.rate, timed=True, only=["t"])
        if problem.time:
            default = "capacity" if "capacity" in compiler.store.average_names else None
            capacity = default if problem.time.capacity is None else problem.time.capacity
            add("time.capacity", capacity, "positive", solved=True)
            add("time.initial", problem.time.initial, timed=True)
        add("solver.guess", problem.solver.guess)

    @classmethod
    def of(cls, model: Model, mesh: Mesh, like: Self | None = None) -> Self:
        problem, formulas, tensor = model.problem, model.formulas, (mesh.dimension,) * 2
        selection = Selection(model, mesh, cls.equation, like)
        in_volume, on_surface = selection.in_volume, selection.on_surface
        wells = []
        for index, well in enumerate(problem.well):
            rate = formulas[f"well.{index}.rate"]
            placed = like.wells[index] if like else place_well(mesh, well.at, well.to, rate, f"well.{index}")
            wells.append(replace(placed, formula=rate))
        exact = None
        if problem.exact:
            gradient, flux = formulas["exact.gradient"], None
            if model.is_manufactured:
                coefficient = in_volume("coefficient", formulas["exact.coefficient"], *tensor)
                flux = freeze(coefficient, formulas["exact.solution"]) * gradient
            exact = ExactSolution(formulas["exact.solution"], gradient, formulas["exact.rate"], flux)
        return cls(
            **selection.shared_fields(in_volume("coefficient", model.stored(cls.equation), *tensor)),
            wells=tuple(wells),
            source=in_volume("source", formulas.get("source")),
            exchange=in_volume("exchange.transfer", formulas.get("exchange.transfer")),
            exchange_ambient=in_volume("exchange.ambient", formulas.get("exchange.ambient")),
            capacity=in_volume("capacity", formulas.get("time.capacity")),
            value=on_surface("value"),
            flux=on_surface("flux"),
            transfer=on_surface("transfer"),
            ambient=on_surface("ambient"),
            exact=exact,
            initial=selection.at_points("time.initial"),
            guess=selection.at_points("solver.guess"),
        )

    @property
    def fixed(self) -> Bools:
        return self.value.given

    @property
    def is_nonlinear(self) -> bool:
        """Whether a field depends on u, or the matrix on t. Both are solved by Newton's method."""
        fields = (getattr(self, name) for name in (*IN_VOLUME, *ON_SURFACE))
        return any(each.needs_solution for each in fields) or "t" in self.transfer.names | self.exchange.names

    @property
    def matrix_identity(self) -> Hashable:
        if self.is_nonlinear:
            return self
        fields = (self.coefficient, self.exchange, self.capacity, self.transfer)
        return (self.fixed.tobytes(), self.surface.elements.tobytes(), *(field.identity for field in fields))

    def frozen(self, solution: Field) -> Self:
        """With a `solution`, whose rows are elements, in place of u in every field."""

        def trace(points: Floats, rows: Ints, time: float) -> Floats:
            return solution(points, self.surface.elements[rows], time)

        fields: dict[str, Any] = {name: freeze(getattr(self, name), solution) for name in IN_VOLUME}
        fields |= {name: freeze(getattr(self, name), trace) for name in ON_SURFACE}
        return replace(self, **fields)

    def starting_from(self, solution: Callable[[Floats], Floats]) -> Self:
        def guess(points: Floats) -> Floats:
            return solution(points.reshape(-1, points.shape[-1])).reshape(points.shape[:-1])

        return replace(self, guess=guess)

    def check(self) -> None:
        check_values(self)
        check_capacity(self)
        is_pure_neumann(self)

    def anchored_pieces(self) -> Bools:
        """A value, a transfer, an exchange or a load in u sets the level of u."""
        pieces, surface = self.pieces, self.surface
        anchored = np.zeros(pieces.max() + 1, dtype=bool)
        anchored[pieces[surface.elements[self.fixed]]] = True
        for field, load, simplices, owners in (
            (self.transfer, self.flux, surface.facets, pieces[surface.elements]),
            (self.exchange, self.source, self.mesh.elements, pieces),
        ):
            anchored[owners[field.in_solution | load.in_solution]] = True
            if len(rows := np.flatnonzero(field.given & ~anchored[owners])):
                anchored[owners[rows[field(inner_points(self, simplices[rows]), rows)[:, 0] > 0]]] = True
        return anchored

    def needed_pieces(self) -> Bools:
        """Those with a well, and all that have a capacity."""
        needed = np.full(self.pieces.max() + 1, self.model.problem.time is not None)
        for well in self.wells:
            needed[self.pieces[well.elements]] = True
        return needed

    def describe_weakness(self, direction: Floats) -> str:
        return f"does not conduct along {format_point(direction.round(3) + 0.0)}"


def check_values(layout: ScalarLayout) -> None:
    """Try every formula without u. Each raises if it is not finite or has the wrong sign."""
    if layout.model.problem.time and not (given := layout.capacity.given).all():
        place = format_point(layout.mesh.barycentres[given.argmin()])
        remedy = "Give it, or build the store with capacity among its [averages]"
        raise InputError(f"there is no capacity at {place}", remedy, key="time.capacity")
    own, end = layout.coefficient.without_default(), layout.model.problem.end_time
    for field in (own, layout.source, layout.exchange, layout.exchange_ambient, layout.capacity):
        try_field(field, layout, time=end)
    for field in (layout.value, layout.flux, layout.transfer, layout.ambient):
        try_field(field, layout, on_surface=True, time=end)
    for well in layout.wells:
        well.rate(end)


def check_capacity(layout: ScalarLayout) -> None:
    """A solid skin that inherits the capacity of a lattice warms far too fast."""
    is_stored = layout.capacity.rows_where(lambda piece: any(each.stored for each in formulas_in(piece)))
    for choice in np.unique(
        layout.coefficient.choice[~layout.uses_store & is_stored & (layout.capacity.choice == 0)]
    ):
        if choice <= len(layout.model.problem.region):
            warn(
                f"region.{choice - 1} has its own coefficient, but takes its capacity from the store. "
                f"If it is another material, give region.{choice - 1}.capacity."
            )


def is_pure_neumann(layout: ScalarLayout) -> bool:
    """Whether a steady problem has only fluxes. It is an error if just some of its pieces do."""
    if layout.model.problem.time:
        return False
    anchored = layout.anchored_pieces()
    if anchored.any() and not anchored.all():
        piece = describe_piece(layout.mesh, layout.pieces == anchored.argmin())
        cause = f"{piece} has no boundary value, so u is not determined there"
        remedy = (
            "Give it a value or a transfer, or join it to the rest (in gmsh, with Coherence or fragments)"
        )
        raise InputError(cause, remedy, key="boundary")
    if not anchored.any() and layout.is_nonlinear:
        cause = "with only fluxes the level of u is not determined, but the material depends on it"
        raise InputError(cause, "Give a boundary a value or a transfer", key="boundary")
    return not anchored.any()
