"""The exact inverse of the stiffness matrix of a uniform isotropic medium, plus a Jacobi term.

Transforms along every axis leave one d×d system for each wave. That holds for periodic ends, and for those
that are mirrors, as under the mixed boundary. With all components fixed, their coupling is left out.
"""

import math
from functools import reduce
from typing import Any

import numpy as np

from offline.cells.elasticity.operator import FormOperator
from offline.cells.elasticity.rigid import RigidPieces
from offline.cells.voxels.jacobi import FEW_PHASES, jacobi_weights
from offline.cells.voxels.kernels import lean_kernel
from offline.cells.voxels.lattice import VoxelLattice
from offline.cells.voxels.slabs import Slabs
from offline.cells.voxels.team import Team
from offline.cells.voxels.transforms import displacement_transform, transform_columns
from schemas.arrays import Floats
from schemas.physics import voigt

# Without the coupling of components the energy is at least this share of the one with it (Korn's inequality
# for fixed faces), times the ratio of the shear modulus to the longitudinal one.
KORN_SHARE = 0.5
# Lines along the first axis that are solved at once. At constant offsets the compiler sees no overlap.
LINES = 256


class Preconditioner:
    """For the components' `lattices`. It keeps its data in `workspace`, which is free after each `blend`.

    The medium's spectrum lies above `share` times its own floor.
    """

    def __init__(
        self,
        operator: FormOperator,
        lattices: list[VoxelLattice],
        workspace: Floats,
        dtype: Any,
        team: Team,
    ) -> None:
        self.mesh, self.lattices, self.workspace, self.team = operator.mesh, lattices, workspace, team
        self.operator = operator
        self.pieces: RigidPieces | None = None
        medium, lattice, element, d = self.mesh.medium, self.mesh.lattice, self.mesh.element, len(lattices)
        self.transforms = [
            [
                displacement_transform(side, ends, axis == d - 1 - component, dtype)
                for axis, (side, ends) in enumerate(zip(own.grid, own.ends, strict=True))
            ]
            for component, own in enumerate(lattices)
        ]
        shape = lattice.grid if lattice.periodic else lattice.shape
        # Each component keeps to its own points. What follows them in a vector must stay 0.
        self.spectrum = self.mesh.components(workspace).view(dtype)[:, : math.prod(shape)].reshape(d, *shape)
        moduli = element.moduli(medium.reference[..., None])
        is_coupled = lattice.ends[0] != "fixed"
        self.share = 1.0 if is_coupled else KORN_SHARE * medium.reference[-1, -1] / 2 / medium.reference[0, 0]
        self._find_symbols(element.matrices(moduli).reshape(d, 2**d, d, 2**d), is_coupled=is_coupled)

        jacobi = np.empty(0, dtype)
        if len(medium.palette) > FEW_PHASES:
            diagonal = float(np.einsum("niaia", element.nodal_matrices(moduli))[0]) / d
            strengths = (operator.traces() / np.trace(medium.reference)).astype(dtype)
            jacobi = jacobi_weights(lattice, strengths[self.mesh.voxels], diagonal)
        parts = zip(lattices, self.transforms, self.spectrum, strict=True)
        slabs = [Slabs(own, transforms[1:], spectrum, jacobi) for own, transforms, spectrum in parts]
        #: Each slab of each component.
        self.slabs = [(own, each, index) for own, each in enumerate(slabs) for index in range(each.count)]
        #: For each component with unknowns: its transform along the first axis, its lines, and their place.
        self.lines = [
            (self.transforms[own][0], each.spectrum.reshape(len(each.spectrum), -1), own * LINES)
            for own, each in enumerate(slabs)
            if each.count
        ]
        severed = self.mesh.severed
        nodes = np.unravel_index(severed.nodes, lattice.shape)
        self.jump_weights = (
            1 / severed.diagonal(operator.severed_matrices) if severed.count else np.zeros((d, 0))
        )
        for weights, own in zip(self.jump_weights, lattices, strict=True):
            for at, side, ends in zip(nodes, own.grid, own.ends, strict=True):
                weights[(at % side == 0) & (ends == "fixed")] = 0

    def _find_symbols(self, matrix: Floats, *, is_coupled: bool) -> None:
        """Entry e of the system of wave (i, line) is base[e, line] + slope[e, line]·`along`[i, e].

        A row of `symbols` has both for a block of lines. In a plane the third component is a dummy.
        """
        d, dtype = len(matrix), self.spectrum.dtype
        differences = [each.eigenvalues for each in self.transforms[0]]
        sines = [np.sqrt((each * (1 - each / 4)).clip(min=0)) for each in differences]
        # By how many of two monomials hold an axis: what their product becomes for a wave along it.
        factors = [(1 - each / 4, sine, each) for each, sine in zip(differences, sines, strict=True)]
        count = math.prod(self.spectrum.shape[2:])
        symbols = np.zeros((2, 6, count + -count % LINES))
        base, slope = symbols[..., :count]
        self.along = np.zeros((len(differences[0]), 6))
        base[d:3] = 1
        for entry, (a, b) in enumerate(voigt.PAIRS[3]):
            if b >= d or not (a == b or is_coupled):
                continue
            self.along[:, entry] = sines[0] if a != b == d - 1 else differences[0]
            for left, right in np.argwhere(matrix[a, :, b]):
                first, *others = ((left >> bit & 1) + (right >> bit & 1) for bit in reversed(range(d)))
                across = reduce(np.kron, [own[count] for own, count in zip(factors[1:], others, strict=True)])
                base[entry] += matrix[a, left, b, right] * across * (first == 0)
                slope[entry] += matrix[a, left, b, right] * across * (1 if first else -0.25)
        self.symbols = symbols.reshape(12, -1, LINES).swapaxes(0, 1).reshape(-1, 12 * LINES).astype(dtype)
        self.along = self.along.astype(dtype)

    def strengthen(self) -> bool:
        """Add the rigid motions of a porous solid's pieces, and say whether that is new."""
        if self.pieces or not self.mesh.medium.porous:
            return False
        self.pieces = RigidPieces(self.operator, self.lattices)
        return True

    def analyse(self, residual: Floats) -> tuple[float, float]:
        """Begin to find z = M⁻¹·`residual`. Returns their product, with the Jacobi term and without."""
        self.residual = self.mesh.components(residual)
        local_products = np.zeros(len(self.slabs))

        def forward(first: int, last: int) -> None:
            local_products[first:last] = [
                each.forward(index, self.residual[own]) for own, each, index in self.slabs[first:last]
            ]

        self.team(forward, len(self.slabs))
        products = np.zeros(len(self.symbols))

        def solve(first: int, last: int) -> None:
            waves = np.zeros((len(self.along), 3 * LINES), self.spectrum.dtype)
            for index in range(first, last):
                products[index] = self._solve_lines(index, waves)

        self.team(solve, len(products))
        loads = self.residual[:, self.mesh.lattice.jumps]
        self.jumps = self.jump_weights * loads
        plain = float(products.sum() + np.vdot(self.jumps, loads))
        plain += self.pieces.analyse(self.residual) if self.pieces else 0
        return plain + float(local_products.sum()), plain

    def _solve_lines(self, block: int, waves: Floats) -> float:
        start = block * LINES
        count = min(LINES, self.spectrum[0, 0].size - start)
        for transform, lines, at in self.lines:
            transform_columns(transform.forward, (lines, start), (waves, at), count)
        product = _solve_waves(waves, self.symbols[block], self.along, count)
        for transform, lines, at in self.lines:
            transform_columns(transform.backward, (waves, at), (lines, start), count)
        if len(self.lines) < len(self.lattices):
            # A component without unknowns must not pass its solution on to the next block.
            waves[...] = 0
        return product

    def blend(self, direction: Floats, keep: float) -> None:
        """Finish: set `direction` to z + keep·direction."""
        lattice, directions = self.mesh.lattice, self.mesh.components(direction)

        def backward(first: int, last: int) -> None:
            for own, each, index in self.slabs[first:last]:
                each.backward(index, self.residual[own], directions[own], keep)

        self.team(backward, len(self.slabs))
        directions[:, lattice.jumps] = self.jumps + keep * directions[:, lattice.jumps]
        if self.pieces:
            self.pieces.add_to(directions)
        for each in directions:
            lattice.copy_to_images(each)


@lean_kernel(fastmath=True)
def _solve_waves(waves: Floats, symbols: Floats, along: Floats, count: int) -> float:
    """Solve the systems of `count` lines in `waves` (n, 3·LINES), in place. Returns Σ load·solution."""
    # Plain numbers would turn single precision into double, which takes twice as long.
    total, zero, one = 0.0, waves.dtype.type(0), waves.dtype.type(1)
    for wave in range(len(waves)):
        row, t, own = waves[wave], along[wave], zero
        t0, t1, t2, t3, t4, t5 = t[0], t[1], t[2], t[3], t[4], t[5]
        for i in range(min(count, LINES)):
            xx = symbols[i] + symbols[6 * LINES + i] * t0
            yy = symbols[LINES + i] + symbols[7 * LINES + i] * t1
            zz = symbols[2 * LINES + i] + symbols[8 * LINES + i] * t2
            yz = symbols[3 * LINES + i] + symbols[9 * LINES + i] * t3
            xz = symbols[4 * LINES + i] + symbols[10 * LINES + i] * t4
            xy = symbols[5 * LINES + i] + symbols[11 * LINES + i] * t5
            # Elimination, since cofactors would lose twice the digits in a nearly incompressible medium.
            first = one / xx if xx > zero else zero
            yy, yz, zz = yy - xy * xy * first, yz - xy * xz * first, zz - xz * xz * first
            second = one / yy if yy > zero else zero
            zz -= yz * yz * second
            third = one / zz if zz > zero else zero
            f = row[i]
            g = row[LINES + i] - xy * first * f
            h = row[2 * LINES + i] - xz * first * f - yz * second * g
            own += f * f * first + g * g * second + h * h * third
            w = h * third
            v = (g - yz * w) * second
            row[i], row[LINES + i], row[2 * LINES + i] = (f - xy * v - xz * w) * first, v, w
        total += own
    return total
