"""What the compiled stencils of all physics share: a sweep over the lattice, one chunk at a time."""

from collections.abc import Callable
from functools import partial
from typing import Any

from offline.cells.voxels.lanes import any_from
from offline.cells.voxels.lattice import CHUNK
from schemas.arrays import Floats, Labels
from schemas.compiled import kernel

#: For kernels that allocate nothing. Counting the references of their slices would double their time.
lean_kernel = partial(kernel, _nrt=False)

#: The values (components, points), the load that they cause, and the product of the two over each chunk.
Vectors = tuple[Floats, Floats, Floats]
#: The first point whose load a thread writes, and the one after its last.
Span = tuple[int, int]


@lean_kernel()
def meets_matter(labels: Labels, at: int) -> bool:
    """Whether a voxel along x from any of these `WIDTH` points is no void. Voids have the label 0."""
    return any_from(labels, at) or labels[max(at - 1, 0)] != 0


@lean_kernel(fastmath=True)
def dot(values: Floats, load: Floats) -> float:
    """Over the length of `values`, and in double precision, whichever they have."""
    total = 0.0
    for i in range(len(values)):
        total += values[i] * load[i]
    return total


@kernel(inline="always")
def sweep_chunks(
    chunk: Callable[..., None], data: Any, reach: int, vectors: Vectors, first: int, last: int
) -> None:
    """Fill the chunks first … last of the load, and their products, by `chunk(data, vectors, start, span)`.

    Each chunk adds to its own points, and to those up to `reach` after them. To need no lock, a thread writes
    only its own span, and repeats the earlier chunks that reach into it. Sums then have one order for any
    number of threads.
    """
    values, load, products = vectors
    cleared, span = first * CHUNK, (first * CHUNK, last * CHUNK)
    for index in range(max(0, first - 1 - reach // CHUNK), last):
        start = index * CHUNK
        ahead = max(cleared, min(start + CHUNK + reach, span[1]))
        for component in range(len(load)):
            fresh = load[component, cleared:ahead]
            for i in range(len(fresh)):
                fresh[i] = 0.0
        cleared = ahead
        chunk(data, vectors, start, span)
        if index >= first:
            products[index] = 0.0
            for component in range(len(load)):
                products[index] += dot(values[component, start : start + CHUNK], load[component, start:])
