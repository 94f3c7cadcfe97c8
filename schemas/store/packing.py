"""From the contents of a store to the datasets of the layout, and back."""

import json
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from schemas.arrays import Ints
from schemas.meshes import Mesh
from schemas.physics import Physics
from schemas.polynomials import Polynomials
from schemas.store.layout import (
    DTYPES,
    LAW_DESCRIPTION,
    LAW_LAYOUT,
    LAYOUT,
    Arrays,
    Malformed,
    Sizes,
    block_path,
    layout_of,
)
from schemas.store.parts import Contents, Errors, Patches, Provenance, Samples, SolvedCells
from schemas.store.report import RunReport
from schemas.values import Values

# Fields whose dataset has another name, since lambda is a word of Python.
_RENAMED = {"stability": "lambda", "stability_kind": "lambda_kind"}
_JSON = {"provenance/settings": dict, "provenance/files": dict, "provenance/report": dict} | {
    "provenance/notes": list
}
_BY_BLOCK = [name for name, dataset in (LAYOUT | LAW_LAYOUT).items() if "*" in dataset.shape]


def encode(text: str | list[str]) -> NDArray[np.bytes_]:
    """Fixed-length UTF-8. HDF5 keeps other strings in a heap that has no checksum."""
    if isinstance(text, str):
        return np.array(text.encode(errors="backslashreplace"))
    return np.array([encode(each) for each in text], dtype=bytes)


def pack(store: Contents) -> Arrays:
    mesh, samples = store.mesh, store.samples
    facet_corners = mesh.dimension if mesh.is_simplicial else mesh.elements.shape[1] // 2
    contents = {
        "plane": store.plane,
        "mesh/vertices": mesh.vertices,
        "mesh/elements": mesh.elements,
        **_join_groups("mesh/regions", "elements", mesh.regions, ()),
        **_join_groups("mesh/boundaries", "facets", mesh.boundaries, (facet_corners,)),
        "averages/names": list(store.average_names),
        "averages/coefficients": store.average_coefficients,
        **{f"samples/{name}": getattr(samples, name) for name in ("points", "elements", "solved")},
        "cells/keys": store.cells.keys,
    }
    parts: dict[str, Any] = {"samples": samples.values, "cells": store.cells.values}
    parts |= {group: getattr(store, group) for group in ("polynomials", "patches", "errors", "provenance")}
    for group, part in parts.items():
        contents |= {path: getattr(part, name) for name, path in _paths(type(part), group).items()}
    contents["provenance/report"] = store.provenance.report.as_json()
    if store.law:
        from schemas.store.law_packing import pack_law

        contents |= pack_law(store.law, store.physics)
    for name in contents.keys() & _BY_BLOCK:
        contents |= {
            block_path(name, block): each for block, each in store.physics.split(contents[name]).items()
        }
    arrays = {}
    for name, dataset in layout_of(store.physics, with_law=bool(store.law)).items():
        value = contents[name]
        if name in _JSON:
            value = json.dumps(_JSON[name](value), ensure_ascii=False, default=lambda each: each.tolist())
        if dataset.type == "text":
            arrays[name] = encode(value)
        elif not (dataset.optional and np.isnan(value).all()):
            arrays[name] = np.ascontiguousarray(value, dtype=DTYPES[dataset.type])
    return arrays


def unpack(physics: Physics, arrays: Arrays, sizes: Sizes) -> Contents:
    contents: dict[str, Any] = {}
    has_law, law = LAW_DESCRIPTION in arrays, None
    for name, dataset in layout_of(physics, with_law=has_law).items():
        if name not in arrays:
            contents[name] = dataset.default or np.broadcast_to(np.nan, dataset.shape_with(sizes))
        else:
            contents[name] = decode(name, arrays[name]) if dataset.type == "text" else arrays[name]
    for name in _BY_BLOCK:
        if has_law or name in LAYOUT:
            contents[name] = physics.join([contents[block_path(name, block)] for block in physics.blocks])
    if has_law:
        from schemas.store.law_packing import unpack_law

        law = unpack_law(contents, physics)
    try:
        contents["provenance/report"] = RunReport.model_validate(contents["provenance/report"])
    except ValidationError as error:
        raise Malformed(
            f"provenance/report has a wrong {'.'.join(map(str, error.errors()[0]['loc']))}"
        ) from None

    def part(kind: type, group: str) -> Any:
        return kind(**{name: contents[path] for name, path in _paths(kind, group).items()})

    regions = _split_groups(contents, "mesh/regions", "elements")
    boundaries = _split_groups(contents, "mesh/boundaries", "facets")
    solved = contents["samples/solved"] != 0
    return Contents(
        physics=physics,
        mesh=Mesh(contents["mesh/vertices"], contents["mesh/elements"], regions, boundaries),
        samples=Samples(
            contents["samples/points"], contents["samples/elements"], solved, part(Values, "samples")
        ),
        patches=part(Patches, "patches"),
        polynomials=part(Polynomials, "polynomials"),
        average_names=tuple(contents["averages/names"]),
        average_coefficients=contents["averages/coefficients"],
        errors=part(Errors, "errors"),
        cells=SolvedCells(contents["cells/keys"], part(Values, "cells")),
        provenance=part(Provenance, "provenance"),
        plane=contents["plane"],
        law=law,
    )


def decode(name: str, array: NDArray[np.bytes_], kind: type | None = None) -> Any:
    """The text or texts of a dataset, or its JSON value if that must be of a `kind`."""
    kind = kind or _JSON.get(name)
    try:
        text = [each.decode() for each in array.tolist()] if array.ndim else array.item().decode()
        value = json.loads(str(text)) if kind else text
    except (ValueError, RecursionError):
        raise Malformed(f"{name} is not valid {'JSON' if kind else 'UTF-8'}") from None
    if kind and not isinstance(value, kind):
        raise Malformed(f"{name} is not a JSON {'list' if kind is list else 'object'}")
    return value


def _paths(kind: type, group: str) -> dict[str, str]:
    return {each.name: f"{group}/{_RENAMED.get(each.name, each.name)}" for each in fields(kind)}


def _join_groups(group: str, members: str, named: Mapping[str, Ints], row: tuple[int, ...]) -> dict[str, Any]:
    rows = [np.empty((0, *row), dtype=np.int64), *(np.reshape(each, (-1, *row)) for each in named.values())]
    return {
        f"{group}/names": list(named),
        f"{group}/{members}": np.concatenate(rows),
        f"{group}/offsets": np.cumsum([len(each) for each in rows]),
    }


def _split_groups(contents: Mapping[str, Any], group: str, members: str) -> dict[str, Ints]:
    rows, offsets = contents[f"{group}/{members}"], contents[f"{group}/offsets"]
    return {name: rows[offsets[i] : offsets[i + 1]] for i, name in enumerate(contents[f"{group}/names"])}
