"""The store: its contents in memory, and its file. docs/store-format.md is the normative description."""

from schemas.store.contents import Store
from schemas.store.parts import DIRECTIONAL, PEAK_SHARE, Errors, Patches, Provenance, Samples, SolvedCells
from schemas.store.report import (
    CellReport,
    ErrorKind,
    ImageRole,
    RunReport,
    Spot,
    ToleranceReport,
    ZoneReport,
)
