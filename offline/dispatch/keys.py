"""What identifies a cell, and a table of cells by that."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from schemas.arrays import Bools, Floats, Ints, distinct_rows
from schemas.inputs.medium import Cell
from schemas.physics import Physics
from schemas.store import DIRECTIONAL, SolvedCells, Store
from schemas.values import Values

# Raise this with any change to a solver or a medium that changes a cell's tensor, bounds or averages.
# Journals and stores from before the change then match nothing, which a sharper error estimate is not worth.
SOLVER_REVISION = 1
KEY_BYTES = 32
# In a store without checks a cell's error stops at 0.5, and above this it may be any factor too low.
SATURATED = 0.3
# Any other option enters a key only where it is not the default, so that a new one changes no older key.
_ALWAYS_HASHED = {"boundary", "size", "method", "tolerance", "resolution", "resolution_tolerance", "bounds"}
# A cell that converged is the same whatever the iteration limit was, and whether it is checked later.
_NEVER_HASHED = {"max_iterations", "check_error"}

Keys: TypeAlias = NDArray[np.bytes_]
_KEY = np.dtype(f"S{KEY_BYTES}")


def distinct_states(states: Floats) -> tuple[Ints, Ints]:
    """The first row of each distinct state, in order, and for every row its place among those."""
    if states.shape[1] == 0:
        return np.zeros(1, np.int64), np.zeros(len(states), np.int64)
    first, inverse = distinct_rows(states)
    order = np.argsort(first)
    return first[order], np.argsort(order)[inverse]


def cell_keys(fingerprint: str, options: Cell, states: Floats) -> Keys:
    """(n,): SHA-256 of all that the numbers of each cell depend on."""
    settings = options.model_dump(mode="json", include=_ALWAYS_HASHED)
    settings |= options.model_dump(mode="json", exclude=_NEVER_HASHED, exclude_defaults=True)
    common = json.dumps([SOLVER_REVISION, fingerprint, settings], sort_keys=True)
    prefix = np.frombuffer(hashlib.sha256(common.encode()).digest(), np.uint8)
    numbers = np.ascontiguousarray(states, "<f8").view(np.uint8).reshape(len(states), -1)
    rows = np.hstack([np.tile(prefix, (len(states), 1)), numbers])
    messages = rows.view(f"V{rows.shape[1]}").ravel().tolist()
    return np.frombuffer(b"".join([hashlib.sha256(message).digest() for message in messages]), _KEY)


def solved_cells(keys: Keys, values: Values) -> SolvedCells:
    return SolvedCells(np.ascontiguousarray(keys).view(np.uint8).reshape(-1, KEY_BYTES), values)


def reusable_cells(store: Store) -> SolvedCells:
    cells = store.cells
    if store.provenance.report.checks is None:
        cells = cells.take(~(cells.values.errors > SATURATED))
    return cells if store.errors.norm == DIRECTIONAL else cells.from_frobenius(store.physics)


def with_averages(values: Values, count: int) -> Values:
    """`values` with `count` averages, cut or filled with NaN, since zones may differ in their number."""
    averages = np.full((len(values), count), np.nan)
    averages[:, : values.averages.shape[1]] = values.averages[:, :count]
    return replace(values, averages=averages)


@dataclass(frozen=True)
class CellTable:
    """Cells sorted by key, so that their order does not depend on when each was solved."""

    keys: Keys
    values: Values

    @classmethod
    def of(cls, parts: Sequence[SolvedCells], physics: Physics) -> "CellTable":
        """The cells among `parts`, without those of a shape that no key of this physics can have."""
        parts = [part for part in parts if len(part.keys) and part.values.tensors.shape[1:] == physics.shape]
        if not parts:
            return cls(np.empty(0, _KEY), Values.of(physics.unknown(0)))
        count = max(part.values.averages.shape[1] for part in parts)
        values = Values.concatenate([with_averages(part.values, count) for part in parts])
        every = np.ascontiguousarray(np.concatenate([part.keys for part in parts])).view(_KEY).ravel()
        keys, first = np.unique(every, return_index=True)
        return cls(keys, values.take(first))

    @property
    def cells(self) -> SolvedCells:
        return solved_cells(self.keys, self.values)

    def find(self, keys: Keys) -> tuple[Bools, Ints]:
        """Which of `keys` are here, and the rows of those that are."""
        rows = np.searchsorted(self.keys, keys)
        found = rows < len(self.keys)
        found[found] = self.keys[rows[found]] == keys[found]
        return found, rows[found]
