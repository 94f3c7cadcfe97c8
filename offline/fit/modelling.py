"""e(MOD): the true error of a store, where the effective matrix is known."""

from collections.abc import Callable

import numpy as np

from schemas.arrays import Floats
from schemas.meshes.elements import place, tensor_points
from schemas.physics.blocks import MAIN_BLOCK
from schemas.store.contents import Store
from schemas.tensors import frobenius

# Points along each side of an element. An odd number holds the middle, and coarse meshes get more.
FEWEST_POINTS, MOST_POINTS = 3, 21
POINTS_WANTED = 200_000
POINTS_AT_ONCE = 2**16
# Points stay this part of an element inside it, so that on a jump `exact` takes the element's own side.
INSET = 1e-9


def modelling_error(store: Store, exact: Callable[[Floats], Floats]) -> tuple[float, float]:
    """The largest Frobenius error of A_H, and the largest relative one, up to each element's borders.

    `exact` maps points (n, d) to (n, d, d). The relative error leaves out the points where that is zero.
    """
    mesh, polynomials = store.mesh, store.block(MAIN_BLOCK)
    count, d = len(mesh.elements), mesh.dimension
    # With several samples in an element, the error swings between them.
    fewest = max(FEWEST_POINTS, 2 * (len(store.samples.points) / count) ** (1 / d))
    along = int(np.clip(max((POINTS_WANTED / count) ** (1 / d), fewest), 0, MOST_POINTS)) | 1
    reference = tensor_points(np.linspace(INSET, 1 - INSET, along), d)
    largest = []
    for elements in np.array_split(
        np.arange(count), min(count, 1 + count * len(reference) // POINTS_AT_ONCE)
    ):
        points = place(mesh, elements, reference).reshape(-1, d)
        fitted = polynomials.evaluate(points, np.repeat(elements, len(reference)))
        truth = np.broadcast_to(exact(points), fitted.shape)
        errors, sizes = frobenius(fitted - truth), frobenius(truth)
        largest.append((errors.max(), (errors / np.where(sizes == 0, np.inf, sizes)).max()))
    absolute, relative = np.max(largest, axis=0)
    return float(absolute), float(relative)
