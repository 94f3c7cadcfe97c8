"""The compiled product of the stiffness matrix with a displacement, one chunk of voxels at a time.

Sums and differences turn the corners' values into monomials. A list of terms, each a factor times a modulus
times a monomial, gives the forces on the monomials, and sums and differences turn those back. The terms are
data, so one small kernel serves every element and material. A plane is a slab whose two faces coincide.
"""

from offline.cells.voxels.kernels import add_within, chunk_product, lean_kernel
from offline.cells.voxels.lattice import CHUNK
from schemas.arrays import Floats, Ints, Labels

# The step between the rows of the buffer. It is no power of two, so they use different cache sets.
ROW = CHUNK + 8
# Its rows: 8 monomials of each component, the forces on them, 4 edges, and the moduli.
FORCES, EDGES, MODULI = 24, 49, 53
#: The row of a constant displacement causes no force, and holds ones instead.
ONES = 0
#: So many terms, which add to one force, are summed at once.
GROUP = 3
# Products may fuse and vanish, but sums keep their order: differences of close values must come first.
FLAGS = {"contract", "nnan", "nsz"}


@lean_kernel(fastmath=FLAGS)
def _monomials(u: Floats, v: Floats, w: Floats, t: Floats, rows: Floats) -> None:
    """`u`, `v`, `w` and `t` hold the edges along x at (y, z) = (0, 0), (1, 0), (0, 1) and (1, 1)."""
    for i in range(CHUNK):
        du, dv, dw, dt = u[i + 1] - u[i], v[i + 1] - v[i], w[i + 1] - w[i], t[i + 1] - t[i]
        su, sv, sw, st = u[i + 1] + u[i], v[i + 1] + v[i], w[i + 1] + w[i], t[i + 1] + t[i]
        rows[ROW + i] = (du + dv) + (dw + dt)
        rows[2 * ROW + i] = (sv - su) + (st - sw)
        rows[3 * ROW + i] = (dv - du) + (dt - dw)
        rows[4 * ROW + i] = (sw - su) + (st - sv)
        rows[5 * ROW + i] = (dw + dt) - (du + dv)
        rows[6 * ROW + i] = (st - sw) - (sv - su)
        rows[7 * ROW + i] = (dt - dw) - (dv - du)


@lean_kernel(fastmath=FLAGS)
def _forces(rows: Ints, factors: Floats, buffer: Floats) -> None:
    """Each of `rows` names a force, says whether to add to it, and names three moduli and three monomials."""
    for term in range(len(rows)):
        at = rows[term]
        force, f, g, h = buffer[at[0] :], factors[term, 0], factors[term, 1], factors[term, 2]
        a, b, c = buffer[at[2] :], buffer[at[3] :], buffer[at[4] :]
        x, y, z = buffer[at[5] :], buffer[at[6] :], buffer[at[7] :]
        if at[1]:
            for i in range(CHUNK):
                force[i] += f * a[i] * x[i] + g * b[i] * y[i] + h * c[i] * z[i]
        elif h == 0:
            for i in range(CHUNK):
                force[i] = f * a[i] * x[i] + g * b[i] * y[i]
        else:
            for i in range(CHUNK):
                force[i] = f * a[i] * x[i] + g * b[i] * y[i] + h * c[i] * z[i]


@lean_kernel(fastmath=FLAGS)
def _edges(rows: Floats, edges: Floats) -> None:
    """The loads on four edges along x. `rows` begins one place before the forces, and has zeros between."""
    for i in range(ROW):
        mean = rows[ROW + i] - rows[ROW + i + 1]
        y = (rows[2 * ROW + i] + rows[2 * ROW + i + 1]) + (rows[3 * ROW + i] - rows[3 * ROW + i + 1])
        z = (rows[4 * ROW + i] + rows[4 * ROW + i + 1]) + (rows[5 * ROW + i] - rows[5 * ROW + i + 1])
        yz = (rows[6 * ROW + i] + rows[6 * ROW + i + 1]) + (rows[7 * ROW + i] - rows[7 * ROW + i + 1])
        edges[i], edges[ROW + i] = (mean - z) - (y - yz), (mean - z) + (y - yz)
        edges[2 * ROW + i], edges[3 * ROW + i] = (mean + z) - (y + yz), (mean + z) + (y + yz)


@lean_kernel()
def _look_up(labels: Labels, table: Floats, rows: Floats) -> bool:
    """Returns whether any voxel is solid. Voids have the label 0."""
    any_label = 0
    for i in range(CHUNK):
        any_label |= labels[i]
    if any_label:
        for column in range(len(table)):
            row, moduli = rows[column * ROW :], table[column]
            for i in range(CHUNK):
                row[i] = moduli[labels[i]]
    return any_label != 0


@lean_kernel()
def sweep(
    labels: Labels,
    table: Floats,
    terms: tuple[Ints, Floats],
    strides: tuple[int, int],
    vectors: tuple[Floats, Floats, Floats, Floats],
    first: int,
    last: int,
) -> None:
    """Fill the chunks first … last of the load (d, points), and their products with the values.

    As for conduction, a thread writes only its own range, and repeats the earlier chunks that reach into it.
    """
    values, load, products, buffer = vectors
    along_y, along_z = strides
    reach, begin, end = 1 + along_y + along_z, first * CHUNK, last * CHUNK
    cleared = begin
    for index in range(max(0, first - 1 - reach // CHUNK), last):
        start = index * CHUNK
        ahead = max(cleared, min(start + CHUNK + reach, end))
        for component in range(len(load)):
            fresh = load[component, cleared:ahead]
            for i in range(len(fresh)):
                fresh[i] = 0.0
        cleared = ahead
        if _look_up(labels[start:], table, buffer[MODULI * ROW :]):
            for component in range(len(load)):
                u, rows = values[component, start:], buffer[8 * component * ROW :]
                _monomials(u, u[along_y:], u[along_z:], u[along_y + along_z :], rows)
            _forces(terms[0], terms[1], buffer)
            for component in range(len(load)):
                _edges(buffer[(FORCES + 8 * component) * ROW - 1 :], buffer[EDGES * ROW :])
                for edge in range(4):
                    place = start - begin + edge % 2 * along_y + edge // 2 * along_z
                    at = (EDGES + edge) * ROW
                    add_within(load[component, begin:end], place, buffer[at : at + CHUNK + 1])
        if index >= first:
            products[index] = 0.0
            for component in range(len(load)):
                products[index] += chunk_product(values[component, start:], load[component, start:])
