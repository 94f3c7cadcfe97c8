"""One load case of the scalar problem, laid out on one mesh."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from online.model.case import Model
from online.model.checks import describe_piece, inner_points, try_field
from online.model.equation import CONDUCTION
from online.model.fields import Formula, PerElement, Piecewise
from online.model.part import Layout, Selection
from online.model.points import WellPoints, place_well
from schemas.arrays import Bools, Floats
from schemas.errors import InputError, format_point, warn
from schemas.meshes import Mesh


@dataclass(frozen=True, eq=False)
class ExactSolution:
    """The fields of `[exact]`. `flux` is 𝒜∇u if the load is manufactured."""

    value: Formula
    gradient: Formula
    rate: Formula
    flux: Piecewise | None


@dataclass(frozen=True, eq=False)
class CaseLayout(Layout):
    """capacity · ∂u/∂t − div(coefficient ∇u) = source + wells + exchange · (exchange_ambient − u).

    These fields take elements as their rows. The others take the facets of `surface`: u = value where it
    is given, and elsewhere the inward flux is flux + transfer · (ambient − u).
    """

    equation = CONDUCTION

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
                flux = in_volume("coefficient", formulas["exact.coefficient"], *tensor) * gradient
            exact = ExactSolution(formulas["exact.solution"], gradient, formulas["exact.rate"], flux)
        return cls(
            **selection.shared_fields(in_volume("coefficient", model.stored(), *tensor)),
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
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return ()

    @property
    def fixed(self) -> Bools:
        return self.value.given

    @property
    def matrix_identity(self) -> Hashable:
        fields = (self.coefficient, self.exchange, self.capacity, self.transfer)
        return (self.fixed.tobytes(), *(field.identity for field in fields))

    def check(self) -> None:
        check_values(self)
        check_capacity(self)
        is_pure_neumann(self)

    def anchored_pieces(self) -> Bools:
        """A value, a transfer or an exchange sets the level of u."""
        pieces, surface = self.pieces, self.surface
        anchored = np.zeros(pieces.max() + 1, dtype=bool)
        anchored[pieces[surface.elements[self.fixed]]] = True
        for field, simplices, owners in (
            (self.transfer, surface.facets, pieces[surface.elements]),
            (self.exchange, self.mesh.elements, pieces),
        ):
            if not (field.is_zero or anchored.all()):
                rows = np.flatnonzero(field.given & ~anchored[owners])
                anchored[owners[rows[field(inner_points(self, simplices[rows]), rows)[:, 0] > 0]]] = True
        return anchored

    def needed_pieces(self) -> Bools:
        """Those with a well, and all that have a capacity."""
        needed = np.full(self.pieces.max() + 1, self.model.problem.time is not None)
        for well in self.wells:
            needed[self.pieces[well.elements]] = True
        return needed

    def with_shares(self, shares: Floats) -> Self:
        # A source made of the store's averages has its own value in the voids.
        if not self.source.names.isdisjoint(self.model.store.average_names):
            return self
        return replace(self, source=self.source * PerElement(np.arange(len(shares)), shares))

    def describe_weakness(self, direction: Floats) -> str:
        return f"does not conduct along {format_point(direction.round(3) + 0.0)}"


lay_out = CaseLayout.of


def check_values(layout: CaseLayout) -> None:
    """Try every formula. Each raises if it is not finite or has the wrong sign."""
    time = layout.model.problem.time
    if time and not (given := layout.capacity.given).all():
        place = format_point(layout.mesh.barycentres[given.argmin()])
        remedy = "Give it, or build the store with capacity among its [averages]"
        raise InputError(f"there is no capacity at {place}", remedy, key="time.capacity")
    own = Piecewise(
        [None, *layout.coefficient.pieces[1:]], layout.coefficient.choice, layout.coefficient.shape
    )
    end = time.end if time else 0.0
    for field in (own, layout.source, layout.exchange, layout.exchange_ambient, layout.capacity):
        try_field(field, layout, time=end)
    for field in (layout.value, layout.flux, layout.transfer, layout.ambient):
        try_field(field, layout, on_surface=True, time=end)
    for well in layout.wells:
        well.rate(end)


def check_capacity(layout: CaseLayout) -> None:
    """A solid skin that inherits the capacity of a lattice warms far too fast."""
    formulas, averages = layout.model.formulas, layout.model.store.average_names
    if "time.capacity" in formulas and formulas["time.capacity"].names.intersection(averages):
        for choice in np.unique(
            layout.coefficient.choice[~layout.uses_store & (layout.capacity.choice == 0)]
        ):
            warn(
                f"region.{choice - 1} has its own coefficient, but takes its capacity from the store. "
                f"If it is another material, give region.{choice - 1}.capacity."
            )


def is_pure_neumann(layout: CaseLayout) -> bool:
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
    return not anchored.any()
