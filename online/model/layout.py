"""One load case laid out on one mesh."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial

from online.model.case import Model
from online.model.fields import EffectiveMatrix, Formula, Piecewise
from online.model.points import MeshPoints, WellPoints, place_probes, place_well
from online.model.selection import last_of, name_boundaries, select_boundaries, select_regions
from online.model.topology import MeshSurface, find_pieces, find_surface
from schemas.arrays import Bools, Ints
from schemas.meshes import Mesh


@dataclass(frozen=True, eq=False)
class ExactSolution:
    """The fields of `[exact]`. `flux` is 𝒜∇u if the load is manufactured."""

    value: Formula
    gradient: Formula
    rate: Formula
    flux: Piecewise | None


@dataclass(frozen=True, eq=False)
class CaseLayout:
    """capacity · ∂u/∂t − div(coefficient ∇u) = source + wells + exchange · (exchange_ambient − u).

    These fields take elements as their rows. The others take the facets of `surface`: u = value where it
    is given, and elsewhere the inward flux is flux + transfer · (ambient − u).
    """

    model: Model
    mesh: Mesh
    surface: MeshSurface
    find_pieces: Callable[[], Ints]
    probes: MeshPoints
    wells: tuple[WellPoints, ...]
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
    exact: ExactSolution | None

    @property
    def pieces(self) -> Ints:
        """Found late, so that a bad value is reported without the wait for scipy."""
        return self.find_pieces()

    @property
    def fixed(self) -> Bools:
        return self.value.given

    @property
    def matrix_identity(self) -> Hashable:
        """Equal for the cases on one mesh that have the same matrix."""
        fields = (self.coefficient, self.exchange, self.capacity, self.transfer)
        return (self.fixed.tobytes(), *(field.identity for field in fields))


def lay_out(model: Model, mesh: Mesh, like: CaseLayout | None = None) -> CaseLayout:
    """`like` is another case on this mesh, which saves finding its surface, probes and wells again."""
    problem, formulas, tensor = model.problem, model.formulas, (mesh.dimension,) * 2
    surface = like.surface if like else find_surface(mesh)
    regions, entries = select_regions(model, mesh), select_boundaries(model, surface)
    winners = last_of(len(surface), entries, [True] * len(entries))

    def in_volume(name: str, default: Formula | EffectiveMatrix | None, *shape: int) -> Piecewise:
        own = [formulas.get(f"region.{index}.{name}") for index in range(len(regions))]
        choice = last_of(len(mesh.elements), regions, [each is not None for each in own])
        return Piecewise([default, *own], choice, shape, name)

    def on_surface(name: str) -> Piecewise:
        own = [formulas.get(f"boundary.{index}.{name}") for index in range(len(entries))]
        return Piecewise([None, *own], winners, name=name)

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
    coefficient = in_volume("coefficient", EffectiveMatrix(model.store), *tensor)
    return CaseLayout(
        model=model,
        mesh=mesh,
        surface=surface,
        probes=like.probes if like else place_probes(mesh, problem.output.probes),
        find_pieces=like.find_pieces if like else cache(partial(find_pieces, mesh)),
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
