"""A fast Fourier transform of many real lines at once, as a list of rotations that each mix four rows.

A row holds one point of each line, so every rotation is a vector loop, whatever the length's factors. The
rotations are data, and one small kernel runs them forwards or backwards.
"""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from offline.cells.voxels.kernels import lean_kernel
from schemas.arrays import Floats, Ints
from schemas.compiled import kernel

# Lines that are transformed at once, and the step between their rows, which avoids a power of two.
LANES = 256
ROW = LANES + 16
# The side of a square of values that is transposed in registers.
BLOCK = 8

#: A contiguous matrix, and the first of some of its columns.
Columns = tuple[Floats, int]


class Butterflies(NamedTuple):
    """Point i goes to the row `sources[i]`. Each of `matrices` (m, 4, 4) then mixes its `rows` (m, 4), and
    result i is the row `targets[i]`. Lines have at least `BLOCK` points.
    """

    sources: Ints
    rows: Ints
    matrices: Floats
    targets: Ints

    @property
    def transposed(self) -> "Butterflies":
        return Butterflies(self.targets, self.rows[::-1].copy(), self.matrices[::-1].mT.copy(), self.sources)

    def reordered(self, order: Ints, signs: Floats) -> "Butterflies":
        """The transform whose result i is `signs[i]` times result `order[i]` of this one."""
        matrices, last = self.matrices.copy(), np.zeros(self.rows.max() + 1, np.int64)
        np.maximum.at(last, self.rows.ravel(), np.arange(self.rows.size))
        matrices.reshape(-1, 4)[last[self.targets[order]]] *= signs[:, None]
        return self._replace(matrices=matrices, targets=self.targets[order])

    def followed_by(self, matrix: Floats) -> "Butterflies":
        """With its results times a `matrix` that mixes each cosine only with its sine."""
        n = len(matrix)
        order = np.append(np.roll(np.arange(n), -1), n + np.arange(-n % 4)).reshape(-1, 4)
        filled = np.eye(order.size, dtype=self.matrices.dtype)
        filled[:n, :n] = matrix
        rows = np.append(self.targets, np.arange(n, order.size))[order]
        matrices = np.concatenate([self.matrices, filled[order[:, :, None], order[:, None]]])
        return self._replace(rows=np.concatenate([self.rows, rows]), matrices=matrices)

    def __call__(self, values: Floats, axis: int, out: Floats | None = None) -> Floats:
        """`out` is contiguous, and may be `values`."""
        out = np.empty(values.shape, values.dtype) if out is None else out
        inner, lines = math.prod(values.shape[axis + 1 :]), values.size // len(self.sources)
        _transform(values.ravel(), inner, out.ravel(), inner, inner, lines, *self)
        return out

    def on_columns(self, source: Columns, target: Columns, count: int) -> None:
        (values, start), (out, at) = source, target
        _transform(
            values.ravel()[start:], values.shape[1], out.ravel()[at:], out.shape[1], count, count, *self
        )


def prime_factors(number: int) -> list[int]:
    """Largest first."""
    least = next((each for each in range(2, math.isqrt(number) + 1) if number % each == 0), number)
    return [*prime_factors(number // least), least] if number > 1 else []


def fourier_butterflies(n: int, dtype: type) -> Butterflies:
    """The orthonormal transform to the mean, each cosine and minus its sine, and the shortest wave."""
    rotations: list[tuple[Ints, Floats]] = []
    targets, signs = np.zeros(n, np.int64), np.ones(n)

    def mix(rows: Ints, matrix: Floats) -> None:
        """Each column of `rows` by the `matrix`. Rows beyond n are spare, and fill it up."""
        spare = max(4 - len(rows), len(rows) % 2)
        filled = np.eye(len(rows) + spare)
        filled[: len(rows), : len(rows)] = matrix
        parts = list(_in_fours(filled))
        for column in rows.T:
            rotations.extend((np.append(column, n + np.arange(spare))[at], part) for at, part in parts)

    def split_complex(real: Ints, imaginary: Ints, wave: int) -> None:
        """These rows hold the waves that equal `wave` modulo n over their length."""
        if len(real) == 1:
            own = min(wave, n - wave)
            targets[2 * own - 1], targets[2 * own], signs[2 * own] = (
                real[0],
                imaginary[0],
                np.sign(n - 2 * wave),
            )
            return
        radix = prime_factors(len(real))[0]
        waves = wave + n // len(real) * np.arange(radix)
        phases = np.exp(-2j * np.pi * np.outer(waves, np.arange(radix)) * (len(real) // radix) / n)
        real, imaginary = real.reshape(radix, -1), imaginary.reshape(radix, -1)
        matrix = np.block([[phases.real, -phases.imag], [phases.imag, phases.real]]) / math.sqrt(radix)
        mix(np.concatenate([real, imaginary]), matrix)
        for index, each in enumerate(waves.tolist()):
            split_complex(real[index], imaginary[index], each)

    left = np.arange(n)
    while len(left) > 1:
        step, radix = n // len(left), prime_factors(len(left))[0]
        rows = left.reshape(4 if radix == 2 < len(left) else radix, -1)
        mix(rows, _fourier_matrix(len(rows)))
        for wave in range(1, (len(rows) + 1) // 2):
            split_complex(rows[2 * wave - 1], rows[2 * wave], wave * step)
        if radix == 2 and rows.shape[1] == 1:
            targets[-1] = rows[-1, 0]
        elif radix == 2:
            # A line that changes its sign from one period to the next is a complex one of half the length.
            halves = rows[-1].reshape(2, -1)
            split_complex(halves[0], halves[1], 6 * step)
        left = rows[0]
    rows, matrices = (np.array(each) for each in zip(*rotations, strict=True))
    return Butterflies(np.arange(n), rows, matrices.astype(dtype), targets).reordered(np.arange(n), signs)


def _fourier_matrix(n: int) -> Floats:
    places = np.arange(n)
    angles = 2 * np.pi / n * np.outer((places + 1) // 2, places)
    matrix = np.where(((places % 2 == 1) | (places == 0))[:, None], np.cos(angles), -np.sin(angles))
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


def _in_fours(matrix: Floats) -> Iterator[tuple[Ints, Floats]]:
    """Rotations of four rows that together make the orthogonal `matrix`, by a QR factorisation in pairs."""
    left = matrix.T.copy()
    for first, second in combinations(range(0, len(left), 2), 2):
        at = np.array([first, first + 1, second, second + 1])
        rotation, triangle = np.linalg.qr(left[np.ix_(at, at)])
        rotation = rotation.T * np.where(np.diag(triangle) < 0, -1, 1)[:, None]
        left[at] = rotation @ left[at]
        yield at, rotation


@lean_kernel(fastmath={"contract"})
def _rotate(tile: Floats, rows: Ints, matrices: Floats, count: int) -> None:
    for index in range(len(rows)):
        at, m = rows[index], matrices[index]
        p, q, r, s = tile[at[0] * ROW :], tile[at[1] * ROW :], tile[at[2] * ROW :], tile[at[3] * ROW :]
        pa, pb, pc, pd, qa, qb, qc, qd = (
            m[0, 0],
            m[0, 1],
            m[0, 2],
            m[0, 3],
            m[1, 0],
            m[1, 1],
            m[1, 2],
            m[1, 3],
        )
        ra, rb, rc, rd, sa, sb, sc, sd = (
            m[2, 0],
            m[2, 1],
            m[2, 2],
            m[2, 3],
            m[3, 0],
            m[3, 1],
            m[3, 2],
            m[3, 3],
        )
        for i in range(count):
            a, b, c, d = p[i], q[i], r[i], s[i]
            p[i] = pa * a + pb * b + pc * c + pd * d
            q[i] = qa * a + qb * b + qc * c + qd * d
            r[i] = ra * a + rb * b + rc * c + rd * d
            s[i] = sa * a + sb * b + sc * c + sd * d


@intrinsic
def _transpose(_: Any, source: Any, source_rows: Any, target: Any, target_rows: Any) -> Any:
    """Copy a square, transposed. Its rows begin at the first `BLOCK` of `source_rows` and `target_rows`.

    The compiler would move its values one by one, which takes longer than all the rotations.
    """

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        data = [
            context.make_array(a)(context, builder, b).data
            for a, b in zip(signature.args, given, strict=True)
        ]
        vector = ir.VectorType(context.get_data_type(source.dtype), BLOCK)

        def places(array: Any, steps: Any) -> list[Any]:
            offsets = [builder.load(builder.gep(steps, [ir.IntType(64)(k)])) for k in range(BLOCK)]
            return [builder.bitcast(builder.gep(array, [each]), vector.as_pointer()) for each in offsets]

        rows = [builder.load(each, align=1) for each in places(*data[:2])]
        for bit in (1, 2, 4):
            masks = [[k & ~bit | own | BLOCK * bool(k & bit) for k in range(BLOCK)] for own in (0, bit)]
            masks = [ir.VectorType(ir.IntType(32), BLOCK)(each) for each in masks]
            rows = [
                builder.shuffle_vector(rows[k & ~bit], rows[k | bit], masks[k & bit > 0])
                for k in range(BLOCK)
            ]
        for row, place in zip(rows, places(*data[2:]), strict=True):
            builder.store(row, place, align=1)

    return types.void(source, source_rows, target, target_rows), generate


@lean_kernel()
def _move(
    lines: Floats, step: int, inner: int, span: tuple[int, int], tile: Floats, rows: Ints, is_inward: bool
) -> None:
    """Copy between the `tile` and the `span` of `lines` (outer, n, inner), whose points are a `step` apart.

    The `step` 0 says that each line is contiguous. `rows` are the places of its points in the tile, followed
    by room for `BLOCK` more numbers.
    """
    lane, (start, count), n = 0, span, len(rows) - BLOCK
    while lane < count:
        outer, at = divmod(start + lane, inner)
        if step:
            width = min(count - lane, inner - at)
            for i in range(n):
                line, row = lines[(outer * n + i) * step + at :], tile[rows[i] + lane :]
                source, target = (line, row) if is_inward else (row, line)
                for j in range(width):
                    target[j] = source[j]
        else:
            # At either end a square overlaps its neighbour, or repeats the last line.
            width = BLOCK
            for k in range(BLOCK):
                rows[n + k] = n * min(k, count - lane - 1)
            for first in range(0, n, BLOCK):
                i = min(first, n - BLOCK)
                if is_inward:
                    _transpose(lines[outer * n + i :], rows[n:], tile[lane:], rows[i:])
                else:
                    _transpose(tile[lane:], rows[i:], lines[outer * n + i :], rows[n:])
        lane += width


@kernel()
def _transform(
    values: Floats,
    step: int,
    out: Floats,
    out_step: int,
    inner: int,
    lines: int,
    sources: Ints,
    rows: Ints,
    matrices: Floats,
    targets: Ints,
) -> None:
    n = len(sources)
    tile, places = np.empty((n + 3) * ROW, values.dtype), np.empty((2, n + BLOCK), np.int64)
    for i in range(n):
        places[0, i], places[1, i] = ROW * sources[i], ROW * targets[i]
    for start in range(0, lines, LANES):
        count = min(LANES, lines - start)
        for i in range(n * ROW, len(tile)):
            tile[i] = 0
        for side in range(2):
            array, apart = (out, out_step) if side else (values, step)
            _move(array, apart * (step + out_step > 2), inner, (start, count), tile, places[side], side == 0)
            if side == 0:
                _rotate(tile, rows, matrices, count + -count % BLOCK if inner == 1 else count)
