"""Preconditioned Krylov iterations on many systems at once.

Vectors are (..., N), with one system for each leading index. One that has converged takes steps of length
zero, so its result does not depend on the others. Both functions update `solution` and `residual` in place,
and return the iterations and the last relative error of each system.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from schemas.arrays import Floats, Ints
from schemas.tensors import ratio

Operator = Callable[[Floats], Floats]

# Earlier directions that the non-symmetric iteration keeps. More cost memory and saved little.
DEPTH = 8
# Once its squared norm has fallen this far, the residual is all rounding.
EXHAUSTED = 1e-27


def conjugate_gradients(
    apply: Operator,
    precondition: Operator,
    solution: Floats,
    residual: Floats,
    energy: Floats,
    excess: Callable[[Floats, Floats], Floats],
    tolerance: Floats | float,
    limit: int,
) -> tuple[Ints, Floats]:
    """For a symmetric operator. `excess(residual, energy)` is how far `energy` may be above its minimum."""
    iterations = np.zeros(energy.shape, dtype=np.int64)
    direction, old_size = np.zeros_like(solution), np.zeros(energy.shape)
    while True:
        errors = ratio(excess(residual, energy), energy)
        active = errors > tolerance
        if not active.any() or iterations.max() >= limit:
            return iterations, errors
        iterations += active
        smoothed = precondition(residual)
        size = np.vecdot(residual, smoothed) * active
        direction *= ratio(size, old_size)[..., None]
        direction += smoothed
        # These vectors are most of the memory of a scan with fine pores.
        del smoothed
        image = apply(direction)
        step = ratio(size, np.vecdot(direction, image))
        residual -= np.multiply(step[..., None], image, out=image)
        solution += np.multiply(step[..., None], direction, out=image)
        del image
        energy, old_size = energy - step * size, size


def minimal_residuals(
    apply: Operator,
    precondition: Operator,
    solution: Floats,
    residual: Floats,
    error: Callable[[Floats], Floats],
    tolerance: Floats | float,
    limit: int,
) -> tuple[Ints, Floats]:
    """Orthomin, which cannot break down while the operator's symmetric part is positive.

    `error(size)` is the present relative error, given size = r·precondition(r) of the residual r.
    """
    iterations = np.zeros(solution.shape[:-1], dtype=np.int64)
    smoothed = precondition(residual)
    first_size = np.vecdot(residual, smoothed)
    earlier: deque[tuple[Floats, Floats, Floats]] = deque(maxlen=DEPTH)
    while True:
        size = np.vecdot(residual, smoothed)
        errors = np.where(size > EXHAUSTED * first_size, error(np.abs(size)), 0.0)
        active = errors > tolerance
        if not active.any() or iterations.max() >= limit:
            return iterations, errors
        iterations += active
        direction = smoothed * active[..., None]
        image = apply(direction)
        for old_direction, old_image, old_smoothed in earlier:
            overlap = np.vecdot(image, old_smoothed)[..., None]
            direction -= overlap * old_direction
            image -= overlap * old_image
        smoothed_image = precondition(image)
        scale = np.sqrt(ratio(np.ones(size.shape), np.vecdot(image, smoothed_image)))[..., None]
        for vector in (direction, image, smoothed_image):
            vector *= scale
        earlier.append((direction, image, smoothed_image))
        step = np.vecdot(residual, smoothed_image)[..., None]
        solution += step * direction
        residual -= step * image
        smoothed -= step * smoothed_image
