"""The compiled product of the stiffness matrix with a displacement, a few dozen voxels at a time.

Sums and differences turn the corners' values into monomials. A list of terms, each a factor times a modulus
times a monomial, gives the forces on the monomials, and sums and differences turn those back. The terms are
data, so one small kernel serves every element and material. A plane is a slab whose two faces coincide.

Groups of points that touch only voids are left out, and the others are packed into the rows of a buffer.
A group before such a gap ends with a void, so the forces of the voxel before a point are still right.
"""

from typing import NamedTuple

from offline.cells.voxels.kernels import Span, Vectors, lean_kernel, meets_matter, sweep_chunks
from offline.cells.voxels.lanes import WIDTH, Lanes, add_within, look_up, read, write
from offline.cells.voxels.lattice import CHUNK
from schemas.arrays import Floats, Ints, Labels

# Voxels in a row of the buffer, which then stays in the first-level cache.
BATCH = 64
# The step between the rows. The place before a row of forces holds the last one of the batch before.
ROW = BATCH + WIDTH
# The rows: 8 monomials of each component, the forces on them, and the moduli.
FORCES, MODULI = 24, 48
#: The row of a constant displacement causes no force, and holds ones instead.
ONES = 0
#: So many terms, which add to one force, are summed at once.
GROUP = 3


class KernelData(NamedTuple):
    """Each of the `rows` has a force, whether to add to it, three moduli and three monomials.

    `table` (columns, labels) has the moduli. `starts` has room for the first point of each group in a batch.
    """

    labels: Labels
    table: Floats
    rows: Ints
    factors: Floats
    along_y: int
    along_z: int
    buffer: Floats
    starts: Ints


@lean_kernel()
def _monomials(values: Floats, at: int, y: int, z: int, rows: Floats, i: int) -> None:
    """u, v, w and t are the edges along x at (y, z) = (0, 0), (1, 0), (0, 1) and (1, 1)."""
    u0, u1, v0, v1 = read(values, at), read(values, at + 1), read(values, at + y), read(values, at + y + 1)
    du, dv, su, sv = u1 - u0, v1 - v0, u1 + u0, v1 + v0
    at += z
    w0, w1, t0, t1 = read(values, at), read(values, at + 1), read(values, at + y), read(values, at + y + 1)
    dw, dt, sw, st = w1 - w0, t1 - t0, w1 + w0, t1 + t0
    write(rows, ROW + i, (du + dv) + (dw + dt))
    write(rows, 2 * ROW + i, (sv - su) + (st - sw))
    write(rows, 3 * ROW + i, (dv - du) + (dt - dw))
    write(rows, 4 * ROW + i, (sw - su) + (st - sv))
    write(rows, 5 * ROW + i, (dw + dt) - (du + dv))
    write(rows, 6 * ROW + i, (st - sw) - (sv - su))
    write(rows, 7 * ROW + i, (dt - dw) - (dv - du))


@lean_kernel()
def _forces(rows: Ints, factors: Floats, buffer: Floats, count: int) -> None:
    for term in range(len(rows)):
        force, adds, f, g, h = (
            rows[term, 0],
            rows[term, 1],
            factors[term, 0],
            factors[term, 1],
            factors[term, 2],
        )
        a, b, c, x, y, z = (
            rows[term, 2],
            rows[term, 3],
            rows[term, 4],
            rows[term, 5],
            rows[term, 6],
            rows[term, 7],
        )
        for group in range(count):
            i = WIDTH * group
            total = f * read(buffer, a + i) * read(buffer, x + i) + g * read(buffer, b + i) * read(
                buffer, y + i
            )
            if h:
                total = total + h * read(buffer, c + i) * read(buffer, z + i)
            write(buffer, force + i, read(buffer, force + i) + total if adds else total)


@lean_kernel()
def _edges(rows: Floats, i: int, load: Floats, place: int, along_y: int, along_z: int) -> None:
    """Add the loads on four edges along x, from the voxels on both sides of each point."""
    mean = read(rows, ROW + i - 1) - read(rows, ROW + i)
    y, z, yz = _pair(rows, 2 * ROW + i), _pair(rows, 4 * ROW + i), _pair(rows, 6 * ROW + i)
    add_within(load, place, (mean - z) - (y - yz))
    add_within(load, place + along_y, (mean - z) + (y - yz))
    add_within(load, place + along_z, (mean + z) - (y + yz))
    add_within(load, place + along_y + along_z, (mean + z) + (y + yz))


@lean_kernel()
def _pair(rows: Floats, i: int) -> Lanes:
    """From the force on a monomial, and that on its product with x."""
    return (read(rows, i - 1) + read(rows, i)) + (read(rows, ROW + i - 1) - read(rows, ROW + i))


@lean_kernel()
def _chunk(form: KernelData, vectors: Vectors, start: int, span: Span) -> None:
    labels, table, rows, factors, y, z, buffer, starts = form
    values, load, _ = vectors
    at = start
    while at < start + CHUNK:
        count = 0
        while at < start + CHUNK and count < len(starts):
            starts[count] = at
            count += meets_matter(labels, at)
            at += WIDTH
        if not count:
            return
        for column in range(len(table)):
            for group in range(count):
                moduli = look_up(labels, starts[group], table, column * table.shape[1])
                write(buffer, (MODULI + column) * ROW + WIDTH * group, moduli)
        for component in range(len(load)):
            for group in range(count):
                _monomials(
                    values[component], starts[group], y, z, buffer, 8 * component * ROW + WIDTH * group
                )
        _forces(rows, factors, buffer, count)
        for component in range(len(load)):
            own, forces = load[component, span[0] : span[1]], (FORCES + 8 * component) * ROW
            for group in range(count):
                _edges(buffer, forces + WIDTH * group, own, starts[group] - span[0], y, z)
        for row in range(FORCES * ROW - 1, MODULI * ROW - 1, ROW):
            buffer[row] = buffer[row + WIDTH * count]


@lean_kernel()
def sweep(form: KernelData, vectors: Vectors, first: int, last: int) -> None:
    sweep_chunks(_chunk, form, 1 + form.along_y + form.along_z, vectors, first, last)
