"""The exact inverse of the stiffness matrix of a uniform isotropic medium, plus a Jacobi term.

Transforms along every axis leave one d×d system for each wave. That holds for periodic ends, and for those
that are mirrors, as under the mixed boundary. With all components fixed, their coupling is left out.
"""

import math
from functools import reduce

import numpy as np

from offline.cells.elasticity.operator import ElasticOperator
from offline.cells.voxels.jacobi import FEW_PHASES, jacobi_weights
from offline.cells.voxels.kernels import blend_rows
from offline.cells.voxels.lattice import VoxelLattice
from offline.cells.voxels.team import Team
from offline.cells.voxels.transforms import SLAB_VALUES, displacement_transform, slab_thickness
from schemas.arrays import Floats
from schemas.compiled import kernel
from schemas.physics import voigt

# Without the coupling of components the energy is at least this share of the one with it (Korn's inequality
# for fixed faces), times the ratio of the shear modulus to the longitudinal one.
KORN_SHARE = 0.5
# Lines along the first axis that are transformed at once, at the least.
FEWEST_LINES = 32


class Preconditioner:
    """For the components' `lattices`. It keeps its data in `workspace`, which is free after each `blend`.

    The medium's spectrum lies above `share` times its own floor.
    """

    def __init__(
        self,
        operator: ElasticOperator,
        lattices: list[VoxelLattice],
        workspace: Floats,
        dtype: type,
        team: Team,
    ) -> None:
        self.operator, self.lattices, self.team = operator, lattices, team
        medium, lattice, d = operator.medium, operator.lattice, operator.medium.dimension
        self.transforms = [
            [
                displacement_transform(side, ends, axis == d - 1 - component, dtype)
                for axis, (side, ends) in enumerate(zip(own.grid, own.ends, strict=True))
            ]
            for component, own in enumerate(lattices)
        ]
        shape = lattice.grid if lattice.periodic else lattice.shape
        self.spectrum = workspace.view(dtype)[: d * math.prod(shape)].reshape(d, *shape)
        self.thickness = slab_thickness(math.prod(shape[1:]))
        self.width = max(FEWEST_LINES, SLAB_VALUES // (d * shape[0]) // FEWEST_LINES * FEWEST_LINES)
        #: Each component, and slices of its unknowns along the first axis.
        self.slabs = [
            (component, slice(start, min(start + self.thickness, count)))
            for component, own in enumerate(lattices)
            for count in [own.unknown_shape[0] * all(own.unknown_shape)]
            for start in range(0, count, self.thickness)
        ]
        matrix = operator.element.matrices(medium.reference[..., None])[0]
        is_coupled = lattice.ends[0] != "fixed"
        self.share = 1.0 if is_coupled else KORN_SHARE * medium.reference[-1, -1] / 2 / medium.reference[0, 0]
        self._find_symbols(matrix.reshape(d, 2**d, d, 2**d), is_coupled=is_coupled)

        self.jacobi: Floats | None = None
        if len(medium.palette) > FEW_PHASES:
            diagonal = np.trace(operator.element.monomials.T @ matrix @ operator.element.monomials) / d
            labels = lattice.box(operator.labels)[(slice(-1),) * d]
            self.jacobi = np.zeros(lattice.shape, dtype)
            self.jacobi[lattice.unknowns] = jacobi_weights(
                lattice, operator.strengths.astype(dtype)[labels], float(diagonal)
            )
        nodes = np.unravel_index(operator.severed.nodes, lattice.shape)
        self.jump_weights = operator.severed.weights.copy()
        for weights, own in zip(self.jump_weights, lattices, strict=True):
            for at, side, ends in zip(nodes, own.grid, own.ends, strict=True):
                weights[(at % side == 0) & (ends == "fixed")] = 0

    def _find_symbols(self, matrix: Floats, *, is_coupled: bool) -> None:
        """Entry e of the system of wave (i, line) is base[e, line] + slope[e, line]·along[e, i]."""
        d = len(matrix)
        differences = [each.eigenvalues for each in self.transforms[0]]
        sines = [np.sqrt((each * (1 - each / 4)).clip(min=0)) for each in differences]
        # By how many of two monomials hold an axis: what their product becomes for a wave along it.
        factors = [(1 - each / 4, sine, each) for each, sine in zip(differences, sines, strict=True)]
        self.base, self.slope = np.zeros((2, 6, math.prod(self.spectrum.shape[2:])))
        self.along = np.zeros((len(differences[0]), 6))
        self.base[d:3] = 1
        for entry, (a, b) in enumerate(voigt.PAIRS[3]):
            if b >= d or not (a == b or is_coupled):
                continue
            self.along[:, entry] = sines[0] if a != b == d - 1 else differences[0]
            for left, right in np.argwhere(matrix[a, :, b]):
                first, *others = ((left >> bit & 1) + (right >> bit & 1) for bit in reversed(range(d)))
                across = reduce(np.kron, [own[count] for own, count in zip(factors[1:], others, strict=True)])
                self.base[entry] += matrix[a, left, b, right] * across * (first == 0)
                self.slope[entry] += matrix[a, left, b, right] * across * (1 if first else -0.25)

    def analyse(self, residual: Floats) -> tuple[float, float]:
        """Begin to find z = M⁻¹·`residual`. Returns their product, with the Jacobi term and without."""
        self.residual = self.operator.components(residual)
        local_products = np.zeros(len(self.slabs))

        def forward(first: int, last: int) -> None:
            for index in range(first, last):
                component, slab = self.slabs[index]
                values = self._unknowns(component, self.residual[component])[slab].astype(self.spectrum.dtype)
                if self.jacobi is not None:
                    weights = self._unknowns(component, self.jacobi.reshape(-1))[slab]
                    local_products[index] = np.vdot(weights * values, values)
                for axis, each in enumerate(self.transforms[component][1:], start=1):
                    values = each.forward(values, axis=axis)
                self.spectrum[component, slab] = values

        self.team(forward, len(self.slabs))
        products = np.zeros(-(-self.base.shape[1] // self.width))

        def solve(first: int, last: int) -> None:
            for index in range(first, last):
                products[index] = self._solve_lines(index * self.width)

        self.team(solve, len(products))
        loads = self.residual[:, self.operator.lattice.jumps]
        self.jumps = self.jump_weights * loads
        plain = float(products.sum() + np.vdot(self.jumps, loads))
        return plain + float(local_products.sum()), plain

    def _unknowns(self, component: int, vector: Floats) -> Floats:
        lattice = self.lattices[component]
        return lattice.box(vector)[lattice.unknowns]

    def _solve_lines(self, start: int) -> float:
        lines = self.spectrum.reshape(*self.spectrum.shape[:2], -1)[..., start : start + self.width]
        waves = np.zeros((len(self.along), 3, self.width), lines.dtype)
        own = [(each, lattice.unknown_shape[0]) for each, lattice in enumerate(self.lattices)]
        own = [(component, count) for component, count in own if all(self.lattices[component].unknown_shape)]
        for component, count in own:
            transformed = self.transforms[component][0].forward(lines[component, :count], axis=0)
            waves[:, component, : lines.shape[2]] = transformed
        product = _solve_waves(waves, self.base, self.slope, self.along, start, lines.shape[2])
        for component, count in own:
            solved = waves[:, component, : lines.shape[2]]
            lines[component, :count] = self.transforms[component][0].backward(solved, axis=0)
        return product

    def blend(self, direction: Floats, keep: float) -> None:
        """Finish: set `direction` to z + keep·direction."""
        lattice, directions = self.operator.lattice, self.operator.components(direction)

        def backward(first: int, last: int) -> None:
            for component, slab in self.slabs[first:last]:
                values = self.spectrum[component, slab]
                for axis, each in enumerate(self.transforms[component][1:], start=1):
                    values = each.backward(values, axis=axis)
                if self.jacobi is not None:
                    local = self._unknowns(component, self.residual[component])[slab].astype(values.dtype)
                    local *= self._unknowns(component, self.jacobi.reshape(-1))[slab]
                    values += local
                rows = np.ascontiguousarray(values).reshape(len(values), -1, values.shape[-1])
                target = directions[
                    component, self.lattices[component].first_unknown + slab.start * lattice.strides[0] :
                ]
                blend_rows(target, lattice.strides[0], lattice.shape[-1], rows, keep)

        self.team(backward, len(self.slabs))
        directions[:, lattice.jumps] = self.jumps + keep * directions[:, lattice.jumps]
        for each in directions:
            lattice.copy_to_images(each)


@kernel(fastmath=True, _nrt=False)
def _solve_waves(waves: Floats, base: Floats, slope: Floats, along: Floats, start: int, count: int) -> float:
    """Solve the systems of `count` lines in `waves` (n, 3, lines), in place. Returns Σ load·solution."""
    b0, b1, b2 = base[0, start:], base[1, start:], base[2, start:]
    b3, b4, b5 = base[3, start:], base[4, start:], base[5, start:]
    s0, s1, s2 = slope[0, start:], slope[1, start:], slope[2, start:]
    s3, s4, s5 = slope[3, start:], slope[4, start:], slope[5, start:]
    total = 0.0
    for wave in range(len(waves)):
        x, y, z = waves[wave, 0], waves[wave, 1], waves[wave, 2]
        t0, t1, t2, t3, t4, t5 = (
            along[wave, 0], along[wave, 1], along[wave, 2], along[wave, 3], along[wave, 4], along[wave, 5]
        )  # fmt: skip
        for i in range(count):
            xx, yy, zz = b0[i] + s0[i] * t0, b1[i] + s1[i] * t1, b2[i] + s2[i] * t2
            yz, xz, xy = b3[i] + s3[i] * t3, b4[i] + s4[i] * t4, b5[i] + s5[i] * t5
            # Elimination, since cofactors would lose twice the digits in a nearly incompressible medium.
            first = 1 / xx if xx > 0 else 0.0
            yy, yz, zz = yy - xy * xy * first, yz - xy * xz * first, zz - xz * xz * first
            second = 1 / yy if yy > 0 else 0.0
            zz -= yz * yz * second
            third = 1 / zz if zz > 0 else 0.0
            f = x[i]
            g = y[i] - xy * first * f
            h = z[i] - xz * first * f - yz * second * g
            total += f * f * first + g * g * second + h * h * third
            w = h * third
            v = (g - yz * w) * second
            x[i], y[i], z[i] = (f - xy * v - xz * w) * first, v, w
    return total
