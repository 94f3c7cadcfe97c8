"""What a run chose and found: the JSON object `provenance/report` of a store."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

#: A stated error is within a factor 3 of the true one, perhaps far above it, or perhaps far off either way.
ErrorKind = Literal["estimate", "bound", "rough"]
#: An image is cut from a larger material, or is one whole period, or is a drawing that stands for itself.
ImageRole = Literal["sample", "unit cell", "drawing"]


class Record(BaseModel):
    """It keeps the fields that a later release adds, and writes only those that it was given."""

    model_config = ConfigDict(extra="allow", frozen=True, defer_build=True)

    def as_json(self, *without: str) -> dict[str, Any]:
        return self.model_dump(exclude_unset=True, exclude=set(without))


class CellReport(Record):
    """The `[cell]` table, with every choice made."""

    boundary: str
    method: str
    size: int
    resolution: int | None
    resolution_tolerance: float | None


class FitReport(Record):
    """The `[reconstruction]` table, with every choice made."""

    degree: int


class ScanReport(Record):
    """`threshold_shifts` are the grey values by which its thresholds were raised for a trial."""

    file: str = ""
    voxels: list[int] = []
    volume_fractions: dict[str, float] = {}
    taken_as: ImageRole | None = None
    threshold_shifts: list[float] = []


class ZoneReport(ScanReport):
    """A zone has a `cell`, or else the `rows` of a table.

    `size_error` is what the cells' finite size adds to their error. With `blocks`, each element has a cell of
    its own. `varies` is false along each axis on which A is known not to depend. `size_checked` says that
    `size_error` was measured for its scans. `threshold_sensitivity` is the relative change of the tensor
    under their `threshold_shifts`, and is no part of any error. With a period, `contrast` is 1 − the harmonic
    over the arithmetic mean of the cells' modulus.
    """

    name: str
    cell: CellReport | None = None
    rows: int = 0
    scans: list[ScanReport] = []
    size_error: float = 0.0
    size_checked: bool = False
    threshold_sensitivity: float | None = None
    error_kind: ErrorKind = "estimate"
    contrast: float | None = None
    blocks: bool = False
    reconstruction: FitReport | None = None
    varies: list[bool] = [True]

    @property
    def has_samples(self) -> bool:
        """Whether any of its images is cut from a larger material."""
        return any(scan.taken_as == "sample" for scan in self.scans or [self])

    @property
    def keeps_blocks(self) -> bool:
        """Whether it is a field at degree 0, in which each block keeps its own tensor."""
        return self.blocks and self.reconstruction is not None and self.reconstruction.degree == 0

    @property
    def needs_no_fit(self) -> bool:
        return self.keeps_blocks or not any(self.varies)


class Spot(Record):
    """The true `tensor` at a point of an `element`, or None if its cell failed."""

    at: list[float]
    element: int
    tensor: Any


class ToleranceReport(Record):
    asked: float
    met: bool
    cells: int
    variables: list[int]
    surrogate_error: float | None
    fit_error: float | None
    cell_error: float | None
    advice: list[str]


class RunReport(Record):
    """`checks` counts the cells that only checked the error. It is None in a store that had no such checks.

    `fit_notes` are those of the store's warnings that a refit replaces.
    """

    zones: list[ZoneReport] = []
    misplaced_volume: float = 0.0
    fit_notes: list[str] = []
    spots: list[Spot] = []
    tolerance: ToleranceReport | None = None
    checks: int | None = None
    is_refitted: bool = False
    #: In the first of several properties: the cells of all, of which one that serves several counts once.
    unit_cells: int | None = None
