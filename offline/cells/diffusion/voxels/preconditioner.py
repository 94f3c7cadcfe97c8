"""The exact inverse of a stencil whose coefficient is constant and diagonal, plus a Jacobi term.

Transforms within the slices across the first axis leave one tridiagonal system along it for each wave.
"""

import math

import numpy as np

from offline.cells.diffusion.coefficients import diagonal
from offline.cells.diffusion.voxels.medium import UnitMedium
from offline.cells.diffusion.voxels.stencil import Stencil
from offline.cells.voxels.jacobi import FEW_PHASES, jacobi_weights
from offline.cells.voxels.lattice import VoxelLattice
from offline.cells.voxels.slabs import Slabs
from offline.cells.voxels.team import Team
from offline.cells.voxels.transforms import transform
from schemas.arrays import Floats
from schemas.compiled import kernel

# Tridiagonal systems that are solved side by side.
WAVES = 256
# A periodic stencil maps constants to zero. They get this share of the longest wave's eigenvalue instead.
CONSTANT_SHARE = 1e-3
# In single and in double precision: a coupling is dropped at this share, before it can become subnormal.
FADED = 1e-14, 1e-32


class Preconditioner:
    """It keeps its data in the vector `workspace`, which is free again after each `blend`."""

    def __init__(self, stencil: Stencil, medium: UnitMedium, workspace: Floats, team: Team) -> None:
        lattice = self.lattice = stencil.lattice
        self.team, self.jump_weights = team, stencil.jump_weights
        reference, dtype = medium.reference, medium.precision
        shape = lattice.unknown_shape
        self.spectrum = workspace.view(dtype)[: math.prod(shape)].reshape(shape)
        if not self.spectrum.size:
            return
        sides = zip(lattice.grid[1:], lattice.ends[1:], strict=True)
        transforms = [transform(side, ends, lattice.centred, dtype) for side, ends in sides]
        jacobi = _jacobi_weights(lattice, medium) if len(medium.palette) > FEW_PHASES else np.empty(0, dtype)
        self.slabs = Slabs(lattice, transforms, self.spectrum, jacobi)

        # In one dimension the mass matrix is I − blur·K, where K is the second difference.
        blur = 0 if lattice.centred else 1 / 6
        stiffness, mass = np.zeros(1), np.ones(1)
        for each, weight in zip(transforms, reference[-2::-1], strict=True):
            own_mass = 1 - blur * each.eigenvalues
            stiffness = (np.outer(stiffness, own_mass) + weight * np.outer(mass, each.eigenvalues)).ravel()
            mass = np.outer(mass, own_mass).ravel()
        if lattice.periodic:
            stiffness[0] = CONSTANT_SHARE * reference[-1] * (2 * np.pi / shape[0]) ** 2
        # The system of one wave is difference·K + identity·I, where I is halved at free corner points.
        self.systems = np.array([reference[-1] * mass - blur * stiffness, stiffness], dtype)
        #: Those of K and of I.
        self.row_sums = np.array([np.zeros(shape[0]), np.ones(shape[0])], dtype)
        for end in (0, -1):
            if lattice.ends[0] == "insulated" and not lattice.centred:
                self.row_sums[1, end] = 0.5
            elif lattice.ends[0] == "fixed":
                self.row_sums[0, end] += 1 + lattice.centred

    def analyse(self, residual: Floats) -> tuple[float, float]:
        """Begin to find z = M⁻¹·`residual`. Returns their product, with the Jacobi term and without."""
        if not self.spectrum.size:
            return 0.0, 0.0
        self.residual, local_products = residual, np.zeros(self.slabs.count)

        def forward(first: int, last: int) -> None:
            local_products[first:last] = [self.slabs.forward(index, residual) for index in range(first, last)]

        self.team(forward, self.slabs.count)
        waves, products = self.spectrum.reshape(len(self.spectrum), -1), np.zeros(self.systems.shape[1])
        systems = (waves, *self.systems, self.row_sums, self.lattice.periodic, products)
        self.team(lambda first, last: _solve_lines(*systems, first, last), -(-len(products) // WAVES))
        self.jumps = self.jump_weights * residual[self.lattice.jumps]
        plain = float(products.sum() + self.jumps @ residual[self.lattice.jumps])
        return plain + float(local_products.sum()), plain

    def blend(self, direction: Floats, keep: float) -> None:
        """Finish: set `direction` to z + keep·direction."""
        if not self.spectrum.size:
            return
        lattice = self.lattice

        def backward(first: int, last: int) -> None:
            for index in range(first, last):
                self.slabs.backward(index, self.residual, direction, keep)

        self.team(backward, self.slabs.count)
        direction[lattice.jumps] = self.jumps + keep * direction[lattice.jumps]
        lattice.copy_to_images(direction)


def _jacobi_weights(lattice: VoxelLattice, medium: UnitMedium) -> Floats:
    d, total = len(lattice.grid), medium.reference.sum()
    strengths = diagonal(medium.palette, d).sum(axis=1) / total
    constant = float(total) * (2 if lattice.centred else 2**d / 3 ** (d - 1))
    return jacobi_weights(lattice, strengths.astype(medium.precision)[medium.labels], constant)


@kernel(fastmath={"contract"})
def _solve_lines(
    waves: Floats,
    difference: Floats,
    identity: Floats,
    row_sums: Floats,
    periodic: bool,
    products: Floats,
    first: int,
    last: int,
) -> None:
    """Gaussian elimination down the columns of `waves`, in place, for the blocks first … last.

    Each row is also coupled to the final one, which closes a periodic line. A pivot is found as its row's sum
    plus its couplings, as by Grassmann, Taksar and Heyman. Nothing then cancels, so single precision serves.
    """
    final, number = len(waves) - 1, waves.dtype.type
    zero, one, negligible = number(0), number(1), number(FADED[waves.itemsize // 8])
    factors, state = np.empty((final + 1, 2 * WAVES), waves.dtype), np.empty(9 * WAVES, waves.dtype)
    # The parts of `state`. At constant offsets the compiler sees that they do not overlap.
    carried = 0
    coupling = WAVES
    row_sum = 2 * WAVES
    load = 3 * WAVES
    last_sum = 4 * WAVES
    last_load = 5 * WAVES
    total = 6 * WAVES
    off = 7 * WAVES
    unit = 8 * WAVES
    # Within a loop over a falling range, the compiler does not vectorise.
    upwards = np.arange(final - 1, -1, -1)
    for start in range(first * WAVES, last * WAVES, WAVES):
        width, end = min(WAVES, len(products) - start), waves[final, start:]
        state[:] = 0
        for i in range(width):
            state[off + i], state[unit + i] = difference[start + i], identity[start + i]
            state[last_sum + i] = row_sums[0, final] * state[off + i] + row_sums[1, final] * state[unit + i]
            state[last_load + i] = end[i]
        for k in range(final):
            row, saved, held, plain = waves[k, start:], factors[k], row_sums[0, k], row_sums[1, k]
            to_next, to_last = number(k < final - 1), number((periodic and k == 0) + (k == final - 1))
            for i in range(min(width, WAVES)):
                carry, onward = state[carried + i], to_next * state[off + i]
                link = carry * state[coupling + i] + to_last * state[off + i]
                link = link if abs(link) > negligible * abs(state[off + i]) else zero
                own = carry * state[row_sum + i] + held * state[off + i] + plain * state[unit + i]
                inverse, value = one / (own + onward + link), row[i] + carry * state[load + i]
                carry, share, scaled = onward * inverse, link * inverse, value * inverse
                state[carried + i], state[coupling + i] = carry, link
                state[row_sum + i], state[load + i] = own, value
                state[last_sum + i] += share * own
                state[last_load + i] += share * value
                state[total + i] += value * scaled
                row[i], saved[i], saved[WAVES + i] = scaled, carry, share
        for i in range(width):
            value = state[last_load + i] / state[last_sum + i]
            products[start + i] = state[total + i] + value * state[last_load + i]
            end[i] = state[last_load + i] = value
        for j in upwards:
            row, saved = waves[j, start:], factors[j]
            for i in range(min(width, WAVES)):
                value = row[i] + saved[i] * state[load + i] + saved[WAVES + i] * state[last_load + i]
                row[i] = state[load + i] = value
