"""`--set key.path=VALUE`."""

import copy
import tomllib
from collections.abc import Sequence
from typing import Any

from schemas.errors import InputError

# Keys that exclude each other. The command line cannot remove a key, so setting one removes its rival.
_RIVALS = {
    "sampling.divisions": "tolerance",
    "sampling.tolerance": "divisions",
    "mesh.divisions": "file",
    "mesh.file": "divisions",
}


def apply_overrides(data: dict[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    data = copy.deepcopy(data)
    for override in overrides:
        key, equals, text = (part.strip() for part in override.partition("="))
        parts = key.split(".")
        if not equals or not all(parts):
            raise InputError(f"cannot read --set {override}", "Write it as key.path=VALUE")
        parent: Any = data
        for part in parts[:-1]:
            index = _index(parent, part, key)
            parent = parent.setdefault(index, {}) if isinstance(parent, dict) else parent[index]
        parent[_index(parent, parts[-1], key)] = _value(text)
        if key in _RIVALS:
            parent.pop(_RIVALS[key], None)
    return data


def _value(text: str) -> Any:
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        return text
    return value


def _index(parent: Any, part: str, key: str) -> Any:
    if isinstance(parent, dict):
        return part
    if not isinstance(parent, list):
        raise InputError(f"--set cannot reach '{part}' inside a single value", "Set the whole value", key=key)
    if part not in map(str, range(len(parent))):
        remedy = f"It has {len(parent)} entries, counted from 0"
        raise InputError(f"--set names entry '{part}' of a list", remedy, key=key)
    return int(part)
