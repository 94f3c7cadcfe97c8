"""Conjugate gradients on one large system, which stop by the error of its energy."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from offline.cells.krylov import EXHAUSTED
from offline.cells.solver import ERROR_FLOOR
from offline.cells.voxels.kernels import dot
from offline.cells.voxels.team import Team
from schemas.arrays import Floats
from schemas.compiled import kernel

# With voids no eigenvalue bound is known beforehand. This share of the smallest Ritz value stands in for it.
RITZ_SHARE = 0.25
# The energy is what many subtractions leave of its first value, so it carries this share of that as noise.
ENERGY_NOISE = 1e-15
# Beyond this contrast the noise of a single-precision preconditioner costs more iterations than it saves.
SINGLE_PRECISION_CONTRAST = 1e4
# An iteration is slow if this many steps, after as many others, lower the squared residual by less than this
# factor. A lattice gains 100 or more, and a stronger preconditioner costs some dozens of steps to make.
PATIENCE, LEAST_GAIN = 10, 8
# Values in one partial sum of the update.
BLOCK = 16_384


class TwoStepInverse(Protocol):
    """A preconditioner M: the inverse for a uniform medium, with or without a Jacobi term."""

    def analyse(self, residual: Floats) -> tuple[float, float]:
        """Begin to find z = M⁻¹·`residual`. Returns their product, with the Jacobi term and without."""

    def blend(self, direction: Floats, keep: float) -> None:
        """Finish: set `direction` to z + keep·direction."""


@dataclass(frozen=True)
class System:
    """`apply(values, load)` sets the load to the matrix times the values, and returns their energy.

    `floor` lies below the preconditioned spectrum, unless the medium is `porous`. `strengthen` is called when
    the iteration proves slow, and says whether it has changed the preconditioner.
    """

    apply: Callable[[Floats, Floats], float]
    preconditioner: TwoStepInverse
    floor: float
    porous: bool
    strengthen: Callable[[], bool] = bool


class Minimum(NamedTuple):
    """`energy` is at most `excess` above its least value, or else below `ERROR_FLOOR` of its first.

    `floor` is what was taken to lie below the spectrum.
    """

    energy: float
    excess: float
    iterations: int
    has_converged: bool
    floor: float = 1.0


def minimize(
    system: System,
    vectors: tuple[Floats, Floats, Floats, Floats],
    first: float,
    allowed: Callable[[float], float],
    limit: int,
    team: Team,
    source: Minimum | None = None,
) -> Minimum:
    """Lower the energy from `first` until its excess is `allowed(energy)`, in at most `limit` steps.

    The flat `vectors` are the corrector and its load, which are updated, and two of zeros to work in. The
    corrector may be empty, if nobody needs it. The third may instead hold a guess of it, made from the
    solve `source` of an equivalent system.

    The excess is at most 1 / (μ Σ 1/ρ) over the squared residual norms ρ so far, for μ below
    the preconditioned spectrum. This is the Gauss–Radau bound in the form of Meurant and Tichý.
    With the Jacobi term, ρ/μ in the norm without that term is often the smaller bound.
    """
    corrector, load, search, image = vectors
    slopes = np.zeros(-(-len(load) // BLOCK))
    sizes: list[float] = []
    steps: list[float] = []
    energy, floor, weight, excess, noise = first, system.floor, 0.0, 0.0, ENERGY_NOISE * first

    def advance(size: float) -> tuple[float, float]:
        """The step along `search`, whose product with the load is `size`, and the energy that it gains."""
        curvature = system.apply(search, image)
        step = size / curvature if curvature > 0 else 0.0
        team(partial(descend, corrector, load, search, image, step, slopes), len(slopes))
        # Exact for any step, so the preconditioner's rounding does not reach the energy.
        return step, step * (step * curvature + 2 * slopes.sum())

    if source:
        energy, floor = energy - advance(dot(search, load))[1], min(floor, source.floor)
    iterations = 0
    while energy > ERROR_FLOOR * first:
        is_slow = len(sizes) >= 2 * PATIENCE and LEAST_GAIN * sizes[-1] > sizes[-1 - PATIENCE]
        if is_slow and system.strengthen():
            sizes, steps, weight, floor = [], [], 0.0, system.floor
            source = None
        size, plain_size = system.preconditioner.analyse(load)
        if plain_size <= EXHAUSTED * floor * energy:
            excess = 0.0
            break
        weight += 1 / size
        enough = max(allowed(energy), noise)
        measure = min(1 / weight, plain_size)
        if system.porous and measure / floor <= enough:
            floor = min(floor, RITZ_SHARE * _least_ritz_value(sizes, steps))
        excess = measure / floor
        if excess <= enough and (steps or source or not system.porous):
            break
        if iterations >= limit or np.isnan(size):
            return Minimum(energy, excess, iterations, has_converged=False)
        system.preconditioner.blend(search, size / sizes[-1] if sizes else 0.0)
        step, gain = advance(size)
        if not step > 0:
            return Minimum(energy, excess, iterations, has_converged=False)
        energy, iterations = energy - gain, iterations + 1
        sizes.append(size)
        steps.append(step)
    return Minimum(energy, excess + noise, iterations, has_converged=True, floor=floor)


@kernel(fastmath=True)
def descend(
    corrector: Floats,
    load: Floats,
    search: Floats,
    image: Floats,
    step: float,
    slopes: Floats,
    first: int,
    last: int,
) -> None:
    """Take a step along `search`, whose load is `image`. `slopes` gets search·load for each block."""
    for block in range(first, last):
        start = block * BLOCK
        x, r, p, q = (
            corrector[start : start + BLOCK],
            load[start : start + BLOCK],
            search[start:],
            image[start:],
        )
        for i in range(len(x)):
            x[i] -= step * p[i]
        slope = 0.0
        for i in range(len(r)):
            r[i] -= step * q[i]
            slope += p[i] * r[i]
        slopes[block] = slope


def _least_ritz_value(sizes: list[float], steps: list[float]) -> float:
    from scipy.linalg import eigvalsh_tridiagonal

    if not steps:
        return 1.0
    diagonal, growth = 1 / np.array(steps), np.divide(sizes[1:], sizes[:-1])
    beside = np.sqrt(growth) * diagonal[:-1]
    diagonal[1:] += growth * diagonal[:-1]
    return max(float(eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[0]), ERROR_FLOOR)
