"""What a store is, for someone who has only the file."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from pipelines.offline_commands.report import Rows, under
from schemas.errors import format_point, printable
from schemas.store import Store

# These have rows of their own.
_SHOWN_ELSEWHERE = ("title", "units")


def identity_rows(store: Store) -> Rows:
    rows: Rows = [
        (name, printable(text)) for name, text in (("title", store.title), ("units", store.units)) if text
    ]
    shown = [block.name for part in store.properties.values() for block in part.physics.quantities]
    rows.append(("properties", ", ".join(shown)))
    if store.is_card:
        return [*rows, ("domain", f"any, in {store.mesh.dimension}D: this is a material card")]
    rows.append(("domain", " to ".join(map(format_point, store.mesh.bounds))))
    return rows + under("boundaries", [", ".join(store.mesh.boundaries)] if store.mesh.boundaries else [])


def settings_lines(settings: Mapping[str, Any]) -> list[str]:
    """The medium as it was run, after `--set`: a line for each key."""
    shown = {key: value for key, value in settings.items() if key not in _SHOWN_ELSEWHERE}
    return [printable(line) for line in _flattened(shown, "", 0)]


def _flattened(value: Any, key: str, depth: int) -> Iterator[str]:
    is_list_of_tables = isinstance(value, list) and any(isinstance(each, dict) for each in value)
    is_deep = (depth > 1 and not key.startswith("region.")) or depth > 3
    if is_list_of_tables and depth < 4:
        value, is_deep = dict(enumerate(value)), False
    if isinstance(value, dict) and not is_deep:
        for name, each in value.items():
            yield from _flattened(each, f"{key}{name}.", depth + 1)
    else:
        yield f"{key[:-1]} = {json.dumps(value, ensure_ascii=False)}"
