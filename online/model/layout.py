"""What the layouts of all equations share: one load case, on a mesh with its surface, regions and probes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from online.model.case import Model
from online.model.compiling import Compiler
from online.model.equation import Equation
from online.model.fields import PerElement, Piecewise, PointFunction
from online.model.inner import with_inner_facets
from online.model.points import MeshPoints, place_probes
from online.model.selection import last_of, localise, name_boundaries, select_boundaries, select_regions
from online.model.topology import MeshSurface, find_pieces
from schemas.arrays import Bools, Floats, Ints
from schemas.meshes import Locator, Mesh
from schemas.store import Store


class Means(NamedTuple):
    """A uniform material for each of the sorted `elements`: its matrix, and the `quotients` of `Missed`."""

    elements: Ints
    tensors: Floats
    quotients: Floats


@dataclass(frozen=True, eq=False)
class Layout(ABC):
    """One case of one `equation` on one mesh. The fields of a subclass take elements as their rows, or the
    facets of `surface`.

    `coefficient` is the definite matrix in the equation's leading term. `boundaries` has the facets under
    each name that the summary reports, and `integrands` are those of `output.integrals`.
    """

    equation: ClassVar[Equation]
    #: The field that is a load per volume.
    volume_load: ClassVar[str]
    #: Whether the store's matrix may vanish in some directions only.
    takes_singular: ClassVar[bool] = False
    #: Whether `output.integrals` count the inactive elements too.
    integrates_inactive: ClassVar[bool] = False

    model: Model
    mesh: Mesh
    surface: MeshSurface
    find_pieces: Callable[[], Ints]
    probes: MeshPoints
    boundaries: Mapping[str, Ints]
    uses_store: Bools
    coefficient: Piecewise
    integrands: Mapping[str, Piecewise]
    #: The mesh with its inactive elements, if it has any.
    whole: Mesh | None = field(default=None, kw_only=True)

    @staticmethod
    @abstractmethod
    def add_formulas(compiler: Compiler) -> None:
        """The equation's own, also if the problem does not state it: a region may still give its material."""

    @classmethod
    @abstractmethod
    def of(cls, model: Model, mesh: Mesh, like: Self | None = None) -> Self:
        """`like` is another case on this mesh, which saves finding its surface and probes again."""

    @classmethod
    def closed_elements(cls, _model: Model, mesh: Mesh, /) -> Bools:
        """Those that are inactive, besides the store's voids."""
        return np.zeros(len(mesh.elements), dtype=bool)

    @property
    def store(self) -> Store:
        """That of the equation's own property."""
        return self.model.store_for(self.equation)

    @property
    def is_nonlinear(self) -> bool:
        return False

    @property
    def has_prestress(self) -> bool:
        return False

    @property
    def pieces(self) -> Ints:
        """Found late, so that a bad value is reported without the wait for scipy."""
        return self.find_pieces()

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the unknown at a point."""
        return (self.mesh.dimension,) if self.equation.is_vector else ()

    @property
    @abstractmethod
    def fixed(self) -> Bools:
        """(B, *shape): where the unknown is given."""

    @property
    @abstractmethod
    def matrix_identity(self) -> Hashable:
        """Equal for the cases on one mesh that have the same matrix."""

    @abstractmethod
    def check(self) -> None:
        """Raise or warn about all that shows without Firedrake, and is particular to the equation."""

    @abstractmethod
    def anchored_pieces(self) -> Bools:
        """For each piece of the mesh, whether something ties its unknown to a given value."""

    @abstractmethod
    def needed_pieces(self) -> Bools:
        """The pieces that must stay even if inactive elements cut them off from all that is anchored."""

    def with_shares(self, shares: Floats) -> Self:
        """With the `volume_load` acting on only these `shares` (E,) of the elements."""
        load = getattr(self, self.volume_load)
        # One that is made of the store's averages has its own value in the voids.
        if self.model.has_averages(load):
            return self
        return replace(self, **{self.volume_load: load * PerElement(np.arange(len(shares)), shares)})

    @abstractmethod
    def describe_weakness(self, direction: Floats) -> str:
        """What a coefficient does that is singular in this `direction`, as in "it does not conduct …"."""

    def starting_from(self, _solution: Callable[[Floats], Floats], /) -> Self:
        """If it `is_nonlinear`, its iteration then starts from this function of points (..., d)."""
        return self

    def with_means(self, means: Means) -> Self:
        own = PerElement(means.elements, means.tensors)
        return replace(self, coefficient=self.coefficient.overlaid(means.elements, own))


class Selection:
    """The elements of each region and the facets of each boundary entry, from which fields are made."""

    def __init__(self, model: Model, mesh: Mesh, equation: Equation, like: Layout | None) -> None:
        self.model, self.mesh, self.equation, self.like = model, mesh, equation, like
        self.regions = select_regions(model, mesh)
        self.surface, between = with_inner_facets(
            model, mesh, equation, self.regions, like.surface if like else None
        )
        self.entries = select_boundaries(model, self.surface, equation, between)
        # For each facet, the entry that holds on it, counted from 1.
        self.winners = last_of(len(self.surface), self.entries, [True] * len(self.entries))

    def in_volume(
        self,
        name: str,
        default: PointFunction | None,
        *shape: int,
        own: Sequence[PointFunction | None] | None = None,
    ) -> Piecewise:
        """Each region's `own` field, by default its formula `name`, and elsewhere the `default`."""
        if own is None:
            own = [self.model.formulas.get(f"region.{index}.{name}") for index in range(len(self.regions))]
        choice = last_of(len(self.mesh.elements), self.regions, [each is not None for each in own])
        return Piecewise([self.localise(each) for each in (default, *own)], choice, shape, name)

    def on_surface(self, name: str, *shape: int) -> Piecewise:
        """The formula `name` of the entry that holds on each facet."""
        own = [
            self.model.formulas.get(f"{key}.{name}") for key in self.equation.boundaries(self.model.problem)
        ]
        pieces = [self.localise(each, self.surface.elements) for each in own]
        return Piecewise([None, *pieces], self.winners, shape, name)

    def localise(self, piece: Any, owners: Ints | slice = slice(None)) -> Any:
        return localise(self.model, self.mesh, self.regions, piece, owners)

    def at_points(self, key: str) -> Callable[[Floats], Floats] | None:
        """The formula `key` as a function of points alone. On a border, it is that of either region."""
        field = self.localise(self.model.formulas.get(key))
        if not isinstance(field, Piecewise):
            return field
        locator = Locator(self.mesh)

        def at(points: Floats) -> Floats:
            flat = points.reshape(-1, points.shape[-1])
            return field(flat[:, None], locator.nearest(flat)[0]).reshape(points.shape[:-1])

        return at

    def shared_fields(self, coefficient: Piecewise) -> dict[str, Any]:
        """Those of `Layout`."""
        model, mesh, like = self.model, self.mesh, self.like
        return {
            "model": model,
            "mesh": mesh,
            "surface": self.surface,
            "probes": like.probes if like else place_probes(mesh, model.problem.output),
            "find_pieces": like.find_pieces if like else cache(partial(find_pieces, mesh)),
            "boundaries": name_boundaries(model, self.surface, self.equation, self.entries, self.winners),
            "uses_store": np.equal(coefficient.choice, 0),
            "coefficient": coefficient,
            "integrands": {
                name: self.in_volume(f"integrals.{name}", model.formulas[f"output.integrals.{name}"])
                for name in model.problem.output.integrals
            },
        }
