"""What a physics brings to `offline`. A new one is a folder in `offline.cells`, and a line in `MATERIALS`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, ClassVar

from offline.geometry.cutting import CutVoxels
from offline.media.validity import Place
from schemas.arrays import Floats, Ints, Labels
from schemas.errors import InputError
from schemas.formulas import Program, Scope
from schemas.physics import CONDUCTION, ELASTICITY, PERMEABILITY, PHYSICS, Physics

if TYPE_CHECKING:
    from offline.media.microstructure import Microstructure

#: By the name of the physics: where its `Material` is. A run imports only those that it uses.
MATERIALS = {
    CONDUCTION: "offline.cells.diffusion.material:Diffusion",
    ELASTICITY: "offline.cells.elasticity.material:Elastic",
    PERMEABILITY: "offline.cells.stokes.material:Fluid",
}


def material_of(name: str, dimension: int, plane: str = "strain") -> "Material":
    return resolve_name(MATERIALS[name])(PHYSICS[name](dimension), plane)


@dataclass(frozen=True)
class Method:
    """A value of `cell.method`. `solver` says where its `CellSolver` is, which may be slow to import."""

    solver: str
    #: It takes a smooth cell to `cell.tolerance`, and ignores a medium's own voxels.
    is_spectral: bool = False
    #: It finds its error on measured voxels without a finer grid.
    judges_voxels: bool = False
    #: Its value is the middle between two bounds, which it gives unasked.
    takes_middle: bool = False


@dataclass(frozen=True)
class CutCell:
    """A formula's cell on a grid, with the entries `palette[labels]` at the centres of its voxels.

    `entries_at` gives them, checked, at positions (d, q), and `unchecked_at` at positions (d, ...) that may
    lie outside the cell. `wraps` says that the formula is periodic.
    """

    cuts: Iterable[CutVoxels]
    labels: Labels
    palette: Floats
    entries_at: Callable[[Floats], Floats]
    unchecked_at: Callable[[Floats], Floats]
    wraps: bool


@dataclass(frozen=True)
class Material(ABC):
    """How the matter in a cell is described for one `physics`, and which solvers take it.

    At each point it has c entries, along a last axis. Only this class and its solvers know their meaning.
    """

    physics: Physics
    #: What a 2D part stands for: "strain" for a long body, or "stress" for a thin sheet.
    plane: str = "strain"

    #: Its key in the table of a formula or a phase.
    key: ClassVar[str]
    methods: ClassVar[Mapping[str, Method]]
    #: The method whose bounds serve those that have none.
    bounding_method: ClassVar[str | None] = None
    boundaries: ClassVar[tuple[str, ...]] = ("periodic", "dirichlet", "mixed")
    #: What helps where the cell stops percolating.
    near_threshold: ClassVar[str] = "give the pores a small value of their own"
    #: In place of that of `cell.tolerance`.
    default_tolerance: ClassVar[float | None] = None
    #: For keys within its table, or "" for the whole value: if all those are multiplied by one positive
    #: factor, each block is multiplied by this power of it.
    scalings: ClassVar[Mapping[tuple[str, ...], tuple[int, ...]]] = {}

    @abstractmethod
    def compile(self, source: Any, scope: Scope, key: str, only: Collection[str] | None = None) -> Program:
        """The entries, from what the user wrote at `key`, which may use `only` these variables."""

    @abstractmethod
    def check(self, entries: Floats, key: str, place: Place) -> None:
        """Raise `InvalidCell` unless all of `entries` (n, ..., c) are valid. See `validity`."""

    @abstractmethod
    def average_cuts(self, cell: CutCell) -> tuple[Ints, Floats]:
        """The cut voxels (m,), in the flattened grid, and their entries, no fewer than the palette's."""

    @abstractmethod
    def default_method(self, microstructure: "Microstructure") -> str: ...

    def reference_solver(self, microstructure: "Microstructure") -> str:
        """Where the solver is that checks cells on finer grids."""
        return self.methods[self.default_method(microstructure)].solver

    def grid_warning(self, microstructure: "Microstructure", error: float) -> str:
        """What users must be told of cells whose grid leaves this `error`, if anything."""
        return ""

    def widen(self, entries: Floats, width: int) -> Floats:
        """The same matter with `width` entries, if it can be written with more or fewer."""
        return entries

    def unpack(self, entries: Floats) -> Floats:
        """As a file of fields holds them."""
        return entries

    def modulus(self, entries: Floats) -> Floats:
        """(...): one measure of how well matter with these `entries` (..., c) conducts or bears."""
        return entries[..., 0]

    def has_voids(self, entries: Floats) -> bool:
        """Whether any of `entries` are singular, so that the cell is not smooth even if they are."""
        return not entries.any(axis=-1).all()

    def require_field(self, count: int, key: str) -> None:
        """Refuse a medium of kind "field", unless `count` arrays can be the entries."""
        raise InputError(f"a field cannot describe {self.physics.name}", "Use an image with phases", key=key)
