"""One load case laid out on one mesh."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from online.model.case import Model
from online.model.fields import EffectiveMatrix, Formula, Piecewise
from online.model.points import Sites, WellSites, place_probes, place_well
from online.model.selection import last_of, name_boundaries, select_boundaries, select_regions
from online.model.topology import Surface, find_pieces, find_surface
from online.simplex.quadrature import Field
from schemas.arrays import Bools, Floats, Ints
from schemas.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Exact:
    """The fields of `[exact]`. `flux` is 𝒜∇u if the load is manufactured."""

    value: Formula
    gradient: Formula
    rate: Formula
    flux: Field | None


@dataclass(frozen=True, eq=False)
class Layout:
    """capacity · ∂u/∂t − div(coefficient ∇u) = source + wells + exchange · (exchange_ambient − u).

    These fields take elements as their rows. The others take the facets of `surface`: u = value where it
    is given, and elsewhere the inward flux is flux + transfer · (ambient − u).
    """

    model: Model
    mesh: Mesh
    surface: Surface
    pieces: Ints
    probes: Sites
    wells: tuple[WellSites, ...]
    boundaries: Mapping[str, Ints]
    uses_store: Bools
    coefficient: Piecewise
    source: Piecewise
    exchange: Piecewise
    exchange_ambient: Piecewise
    capacity: Piecewise
    value: Piecewise
    flux: Piecewise
    transfer: Piecewise
    ambient: Piecewise
    exact: Exact | None

    @property
    def fixed(self) -> Bools:
        return self.value.given

    @property
    def matrix_identity(self) -> Hashable:
        """Equal for the cases on one mesh that have the same matrix."""
        fields = (self.coefficient, self.exchange, self.capacity, self.transfer)
        return (self.fixed.tobytes(), *(field.identity for field in fields))


def lay_out(model: Model, mesh: Mesh, like: Layout | None = None) -> Layout:
    """`like` is another case on this mesh, which saves finding its surface, probes and wells again."""
    problem, formulas, tensor = model.problem, model.formulas, (mesh.dimension,) * 2
    surface = like.surface if like else find_surface(mesh)
    regions, entries = select_regions(model, mesh), select_boundaries(model, surface)
    winners = last_of(len(surface), entries, [True] * len(entries))

    def in_volume(name: str, default: Formula | EffectiveMatrix | None, *shape: int) -> Piecewise:
        own = [formulas.get(f"region.{index}.{name}") for index in range(len(regions))]
        choice = last_of(len(mesh.elements), regions, [each is not None for each in own])
        return Piecewise([default, *own], choice, shape)

    def on_surface(name: str) -> Piecewise:
        return Piecewise(
            [None, *(formulas.get(f"boundary.{i}.{name}") for i in range(len(entries)))], winners
        )

    wells = []
    for index, well in enumerate(problem.well):
        rate = formulas[f"well.{index}.rate"]
        if like:
            placed = like.wells[index]
            wells.append(WellSites(placed.elements, placed.coordinates, placed.weights, rate))
        else:
            wells.append(place_well(mesh, well.at, well.to, rate, f"well.{index}"))
    exact = None
    if problem.exact:
        gradient, flux = formulas["exact.gradient"], None
        if model.is_manufactured:
            flux = _product(in_volume("coefficient", formulas["exact.coefficient"], *tensor), gradient)
        exact = Exact(formulas["exact.solution"], gradient, formulas["exact.rate"], flux)
    coefficient = in_volume("coefficient", EffectiveMatrix(model.store), *tensor)
    return Layout(
        model=model,
        mesh=mesh,
        surface=surface,
        probes=like.probes if like else place_probes(mesh, problem.output.probes),
        pieces=like.pieces if like else find_pieces(mesh),
        wells=tuple(wells),
        boundaries=name_boundaries(model, surface, entries, winners),
        uses_store=coefficient.choice == 0,
        coefficient=coefficient,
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


def _product(coefficient: Piecewise, gradient: Formula) -> Field:
    def flux(points: Floats, rows: Ints, time: float = 0.0) -> Floats:
        return np.einsum("nqij,nqj->nqi", coefficient(points, rows, time), gradient(points, rows, time))

    return flux
