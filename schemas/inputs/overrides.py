"""`--set key.path=VALUE`."""

import copy
import tomllib
from collections.abc import Sequence
from typing import Any

from schemas.errors import InputError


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
    return data


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def _index(parent: Any, part: str, key: str) -> Any:
    if isinstance(parent, dict):
        return part
    if not isinstance(parent, list):
        raise InputError(f"--set cannot reach '{part}' inside a single value", "Set the whole value", key=key)
    if part not in map(str, range(len(parent))):
        remedy = f"It has {len(parent)} entries, counted from 0"
        raise InputError(f"--set names entry '{part}' of a list", remedy, key=key)
    return int(part)
