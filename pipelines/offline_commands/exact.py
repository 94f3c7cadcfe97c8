"""The coefficient that `inspect --exact` compares a store with."""

from collections.abc import Callable
from typing import Any

import numpy as np

from schemas.arrays import Floats
from schemas.errors import InputError, format_point
from schemas.formulas.program import coordinate_names, coordinates
from schemas.formulas.scope import Scope, as_matrices
from schemas.inputs.fields import describe_formulas
from schemas.store.contents import Store


def exact_coefficient(store: Store, text: str) -> Callable[[Floats], Floats]:
    """Points (n, d) -> (n, d, d), from formulas of x and of the medium's parameters."""
    d, parameters = store.mesh.dimension, store.provenance.settings.get("parameters", {})
    # The store has only the names of data files and callables. As variables, they are refused if used.
    absent = [
        name for name, each in parameters.items() if isinstance(each, dict) or each == describe_formulas(id)
    ]
    formulas = {name: each for name, each in parameters.items() if name not in absent}
    position = coordinate_names("x", d)
    scope = Scope(formulas, variables=[*position, *coordinate_names("y", d), *absent])
    program = scope.compile_coefficient(_nested(text, 2), key="--exact", only=position)

    def evaluate(points: Floats) -> Floats:
        entries = program(coordinates("x", points))
        entries = np.broadcast_to(entries, (len(points), entries.shape[-1]))
        if not (finite := np.isfinite(entries).all(axis=1)).all():
            raise InputError(
                f"this is not finite at x = {format_point(points[finite.argmin()])}", "Check the formula"
            )
        return as_matrices(entries, d)

    return evaluate


def _nested(text: str, levels: int) -> Any:
    """Lists in brackets become lists. Quotes are optional, since shells make them awkward."""
    text = text.strip()
    if not (levels and text.startswith("[") and text.endswith("]")):
        return text.strip("\"'")
    parts, depth = [""], 0
    for letter in text[1:-1]:
        depth += (letter in "([") - (letter in ")]")
        if letter == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += letter
    return [_nested(part, levels - 1) for part in parts]
