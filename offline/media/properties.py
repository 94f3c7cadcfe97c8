"""Which properties a medium gives. Each becomes a job of its own."""

from collections.abc import Sequence
from typing import Any

from offline.media.material import Material
from offline.media.table import properties_in
from schemas.errors import InputError
from schemas.inputs.medium import Cell, Cells, Medium
from schemas.physics import CONDUCTION, PHYSICS, PROPERTY_KEYS


def properties_of(table: Any, dimension: int) -> list[str]:
    """The names of those that one `[microstructure]` table gives, in the order of `PHYSICS`."""
    if table.kind == "table":
        return properties_in(table, dimension)
    if table.kind == "field":
        return [CONDUCTION]
    return (table if table.kind == "formula" else table.phases[0]).properties


def properties_of_medium(medium: Medium, dimension: int) -> list[str]:
    """A property holds in the whole domain, so all microstructures must give the same ones."""
    tables = {"microstructure": medium.microstructure}
    tables |= {f"region.{i}.microstructure": each.microstructure for i, each in enumerate(medium.region)}
    given = {key: properties_of(table, dimension) for key, table in tables.items() if table is not None}
    for source, names in given.items():
        for key, own in given.items():
            if missing := [name for name in names if name not in own]:
                remedy = f"Give {PROPERTY_KEYS[missing[0]]} in every microstructure, or in none"
                raise InputError(f"it gives no {missing[0]}, but {source} does", remedy, key=key)
    return next(iter(given.values()))


def options_for(cell: Cells, material: Material, materials: Sequence[Material]) -> Cell:
    """The `[cell]` table for one of a medium's `materials`. A method holds for those that have it."""
    if cell.method not in material.methods and any(cell.method in each.methods for each in materials):
        cell = cell.model_copy(update={"method": "auto"})
    own = getattr(cell, material.physics.name, None)
    changes = own.model_dump(exclude_unset=True) if own else {}
    return Cell.model_validate(cell.model_dump(exclude_unset=True, exclude=set(PHYSICS)) | changes)
