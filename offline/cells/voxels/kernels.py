"""Small compiled loops over the vectors of a lattice."""

from functools import partial

from offline.cells.voxels.lattice import CHUNK
from schemas.arrays import Floats
from schemas.compiled import kernel

#: For kernels that allocate nothing. Counting the references of their slices would double their time.
lean_kernel = partial(kernel, _nrt=False)


@lean_kernel()
def add_within(load: Floats, place: int, terms: Floats) -> None:
    """Add `terms` to `load` from `place` on, leaving out what falls outside it."""
    low, high = max(place, 0), min(place + len(terms), len(load))
    if low < high:
        target, source = load[low:high], terms[low - place :]
        for i in range(high - low):
            target[i] += source[i]


@lean_kernel(fastmath=True)
def chunk_product(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(CHUNK):
        total += left[i] * right[i]
    return total
