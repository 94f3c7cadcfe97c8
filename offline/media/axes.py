"""`axes`: the directions that the cell's axes have in the part."""

from typing import Any

from schemas.errors import InputError
from schemas.formulas import Scope, join
from schemas.law.free import FreeParameters
from schemas.law.rotations import Rotations


def rotations(table: Any, scope: Scope, key: str, free: FreeParameters | None = None) -> Rotations | None:
    """None for an upright cell. `key` is that of the microstructure's `table`."""
    if table.axes is None:
        return None
    d, key = scope.dimension, f"{key}.axes"
    free = free or FreeParameters(d)
    rows = [each for row in table.axes for each in _spelt_out(row, scope)]
    if not 1 <= len(rows) <= d or any(len(row) != d for row in rows):
        remedy = f"Give up to {d} rows of {d} formulas: the directions of y1, y2, … in the part"
        raise InputError(f"the axes have the wrong shape for {d} dimensions", remedy, key=key)
    entries = [
        scope.compile(entry, key=f"{key}.{i}.{j}", only=free.names)
        for i, row in enumerate(rows)
        for j, entry in enumerate(row)
    ]
    return Rotations(join(entries), free, key)


def _spelt_out(row: list[Any], scope: Scope) -> list[list[Any]]:
    """Names of directions stand for a row each."""
    named = [scope.components(entry) for entry in row]
    return named if named and all(named) else [row]
