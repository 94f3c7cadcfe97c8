"""Whether a formula is smooth and periodic in y, judged along lines through cells at a few points."""

from dataclasses import replace

import numpy as np

from offline.geometry.window import Window
from schemas.arrays import Floats
from schemas.formulas import Program
from schemas.formulas.calls import has_callables
from schemas.formulas.interfaces import JUMPS, KINKS, operations_on_y, varying
from schemas.formulas.program import Builder
from schemas.inputs.parser import COMPARISONS
from schemas.meshes import scatter

LINES, POINTS_PER_PERIOD, MOST_POINTS = 64, 256, 4096
# The top quarter of the spectrum, relative to the largest value. A kink leaves about 1e-5 there.
SMOOTH_TAIL = 1e-8
# Faces are compared just inside, since `y1 < 0` may hold on one alone. That leaves a slope's worth.
INSIDE, FACE_MISMATCH = 1e-9, 1e-5
# Points on a face for each of the LINES cells, and the share of them that a rounded constant may mismatch.
FACE_POINTS, ROUNDED_SHARE = 64, 1e-3
# The distances outside a face, in periods, at which a shape is followed.
OUTSIDE = np.geomspace(1e-3, 1, 16)


def _lines(window: Window, axis: int, along: Floats) -> list[Floats]:
    """Positions (LINES, len(along)) on lines parallel to `axis`, evenly spread and off every symmetry."""
    across = list(scatter(LINES, window.dimension - 1).T[:, :, None])
    return [*across[:axis], along[None, :], *across[axis:]]


def _profiles(program: Program, window: Window, axis: int) -> Floats:
    """(lines, points, outputs), without the lines that hold invalid values: solving names those."""
    count = min(POINTS_PER_PERIOD * window.size, MOST_POINTS)
    values = window.evaluate(program, _lines(window, axis, (np.arange(count) + 0.5) / count))
    return values[np.isfinite(values).all(axis=(1, 2))]


def _scale(values: Floats) -> Floats:
    return np.abs(values).max(axis=(1, 2), keepdims=True)


def is_smooth(program: Program, window: Window) -> bool:
    """Smooth and periodic. `window` holds LINES cells along a first axis."""
    if operations_on_y(program) & (JUMPS | KINKS):
        return False
    for axis in range(window.dimension):
        values = _profiles(program, window, axis)
        tail = np.abs(np.fft.rfft(values, axis=1, norm="forward")[:, values.shape[1] * 3 // 8 :])
        if (tail > SMOOTH_TAIL * _scale(values)).any():
            return False
    return True


def typical_values(program: Program, window: Window) -> Floats:
    """(lines, points, outputs): a few hundred values from all over the cells."""
    return _profiles(program, window, 0)[:, :: POINTS_PER_PERIOD // 8]


def hides_jumps(program: Program, window: Window) -> bool:
    """Whether a callable in `program` jumps: then a second difference is as large as the first."""
    if not has_callables(program):
        return False
    for axis in range(window.dimension):
        values = _profiles(program, window, axis)
        first, second = (_scale(np.diff(values, order, axis=1)) for order in (1, 2))
        if (second > first / 2 + SMOOTH_TAIL * _scale(values)).any():
            return True
    return False


def broken_axes(program: Program, window: Window) -> list[int]:
    """The axes along which wrapping makes a jump that the formula's author can hardly have meant."""
    has_jumps = bool(operations_on_y(program) & JUMPS) or hides_jumps(program, window)
    window = replace(window, origin=[0.0] * window.dimension, size=1, wrap=False)
    waves = _waves(program)
    return [
        axis
        for axis in range(window.dimension)
        if _differs(program, window, axis, INSIDE, 1 - INSIDE)
        and (not has_jumps or any(_differs(waves, window, axis, y, y + 1) for y in (0.1357, 0.6931)))
    ]


def cut_axes(program: Program, window: Window) -> list[int]:
    """The axes along which a face cuts off part of a shape, and the opposite face does not bring it back.

    Such a shape goes on through the face and ends outside. A layer such as `y1 < 0.5` never ends, and the
    squares of a checkerboard end on the face. A callable may not be defined outside.
    """
    steps = enumerate(zip(program.steps, varying(program), strict=True))
    tests = program.select(
        [index for index, (step, varies) in steps if varies and step.operation in COMPARISONS]
    )
    if not tests.outputs or has_callables(tests):
        return []
    window = replace(window, origin=[0.0] * window.dimension, size=1, wrap=False)
    return [
        axis for axis in range(window.dimension) if _cut_share(program, tests, window, axis) > ROUNDED_SHARE
    ]


def _cut_share(program: Program, tests: Program, window: Window, axis: int) -> float:
    """The share of the faces across `axis` on which the values differ, and one of the `tests` is cut."""
    across = list(scatter(LINES * FACE_POINTS, window.dimension - 1).T.reshape(-1, LINES, FACE_POINTS))

    def at(formula: Program, y: float) -> Floats:
        return window.evaluate(formula, [*across[:axis], np.full((LINES, FACE_POINTS), y), *across[axis:]])

    low, high = at(program, INSIDE), at(program, 1 - INSIDE)
    differs = ~np.isclose(low, high, rtol=FACE_MISMATCH, atol=0, equal_nan=True).all(axis=-1)
    if not differs.any():
        return 0.0
    faces = at(tests, INSIDE), at(tests, 1 - INSIDE)
    sticks_out = np.zeros(faces[0].shape, dtype=bool)
    for inside, ys in zip(faces, (-OUTSIDE, 1 + OUTSIDE), strict=True):
        changes = np.array([at(tests, y) == 1 - inside for y in ys])
        sticks_out |= ~changes[0] & changes.any(axis=0)
    return float((differs & (sticks_out & (faces[0] != faces[1])).any(axis=-1)).mean())


def _differs(program: Program, window: Window, axis: int, first: float, second: float) -> bool:
    if not program.outputs:
        return False
    values = window.evaluate(program, _lines(window, axis, np.array([first, second, 0.4321])))
    values = values[np.isfinite(values).all(axis=(1, 2))]
    return bool((np.abs(values[:, :1] - values[:, 1:2]) > FACE_MISMATCH * _scale(values)).any())


def _waves(program: Program) -> Program:
    """The periodic functions of y that `program` uses. A floor counts by the part that it drops."""
    builder = Builder()
    moved = builder.include(program)
    outputs = []
    for step, index, varies in zip(program.steps, moved, varying(program), strict=True):
        if varies and step.operation in ("sin", "cos", "tan", "mod"):
            outputs.append(index)
        elif varies and step.operation == "floor":
            outputs.append(builder.add("-", moved[step.inputs[0]], index))
    return builder.finish(outputs)
