"""e(MOD): the true error of a store, and the coefficient that `inspect --exact` compares it with."""

from collections.abc import Callable
from typing import Any

import numpy as np

from schemas.arrays import Floats
from schemas.errors import InputError, format_point
from schemas.formulas import Scope, as_matrices, coordinate_names, coordinates
from schemas.inputs.fields import describe_formulas
from schemas.meshes import place, tensor_points
from schemas.physics import MAIN_BLOCK
from schemas.store import Store

# Points along each side of an element. An odd number holds the middle, and coarse meshes get more.
FEWEST_POINTS, MOST_POINTS = 3, 21
POINTS_WANTED = 200_000
POINTS_AT_ONCE = 2**16
# Points stay this part of an element inside it, so that on a jump `exact` takes the element's own side.
INSET = 1e-9


def modelling_error(store: Store, exact: Callable[[Floats], Floats]) -> tuple[float, float]:
    """The largest Frobenius error of A_H, and the largest in any direction relative to the truth there.

    `exact` maps points (n, d) to (n, d, d). The relative error leaves out the points where that is zero.
    """
    if store.is_card:
        raise InputError("a material card has no domain to compare on", "Use --at and --with")
    mesh, polynomials = store.mesh, store.block(MAIN_BLOCK)
    block = next(each for each in store.physics.blocks if each.is_main)
    count, d = len(mesh.elements), mesh.dimension
    # With several samples in an element, the error swings between them.
    fewest = max(FEWEST_POINTS, 2 * (len(store.samples.points) / count) ** (1 / d))
    along = int(np.clip(max((POINTS_WANTED / count) ** (1 / d), fewest), 0, MOST_POINTS)) | 1
    reference = tensor_points(np.linspace(INSET, 1 - INSET, along), d)
    largest, batches = [], min(count, 1 + count * len(reference) // POINTS_AT_ONCE)
    for elements in np.array_split(np.arange(count), batches):
        points = place(mesh, elements, reference).reshape(-1, d)
        fitted = (
            store(points)
            if store.has_law
            else polynomials.evaluate(points, np.repeat(elements, len(reference)))
        )
        truth = np.broadcast_to(exact(points), fitted.shape)
        shares = np.where(block.norm(truth) > 0, block.error(fitted - truth, truth), 0)
        largest.append((block.norm(fitted - truth).max(), shares.max()))
    absolute, relative = np.max(largest, axis=0)
    return float(absolute), float(relative)


def exact_coefficient(store: Store, text: str) -> Callable[[Floats], Floats]:
    """Points (n, d) -> (n, d, d), from formulas of x and of the medium's parameters."""
    d, parameters = store.mesh.dimension, store.provenance.settings.get("parameters", {})
    # The store has only the names of data files and callables. As variables, they are refused if used.
    absent = [
        name for name, each in parameters.items() if isinstance(each, dict) or each == describe_formulas(id)
    ]
    formulas = {name: each for name, each in parameters.items() if name not in absent}
    formulas |= store.parameters.defaults
    position, absent = coordinate_names("x", d), [name for name in absent if name not in store.free]
    scope = Scope(formulas, variables=[*position, *coordinate_names("y", d), *absent])
    program = scope.compile_coefficient(_nested(text, 2), key="--exact", only=position)

    def evaluate(points: Floats) -> Floats:
        entries = program(coordinates("x", points))
        entries = np.broadcast_to(entries, (len(points), entries.shape[-1]))
        if not (finite := np.isfinite(entries).all(axis=1)).all():
            cause = f"this is not finite at x = {format_point(points[finite.argmin()])}"
            raise InputError(cause, "Check the formula")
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
