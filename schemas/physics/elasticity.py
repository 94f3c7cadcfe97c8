"""Linear elasticity with thermal expansion: the mean stress is σ = Cε − β·ΔT, in Mandel's notation.

`Response` holds all that is known of a material, and turns into the blocks and back.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations
from typing import Self

import numpy as np

from schemas.arrays import Floats
from schemas.physics import voigt
from schemas.physics.blocks import Block, Index, Physics, View
from schemas.properties import ELASTICITY
from schemas.tensors import frobenius, ratio, symmetric_part

STIFFNESS, THERMAL_STRESS = "stiffness", "thermal_stress"

# The mean square stress in the solid converges more slowly than the stiffness, and its root has only half
# of its error. So its error counts this many times less: the stress is held to five tolerances.
STRESS_SLACK = 10
# A thermal stress below this share of stiffness times the solids' own expansion is measured against that.
LEAST_THERMAL_SHARE = 0.3
# A direction that is this much softer than the stiffest is a mechanism.
MECHANISM = 1e-12
# The part of a thermal stress that rounding may explain.
THERMAL_ROUNDING = 1e-14
#: (6, 6): the square of the von Mises stress is σ·MISES·σ.
MISES = 1.5 * np.eye(6) - 0.5 * np.outer(voigt.identity(6), voigt.identity(6))


@dataclass(frozen=True)
class LenientBlock(Block):
    """Its errors count `slack` times less.

    A block that may pass through 0 `has_scale`: its last entry is only the least size against which the
    others are measured, and has no error of its own.
    """

    slack: float = 1
    has_scale: bool = False

    def magnitude(self, relative: Floats) -> Floats:
        return self.norm(relative[..., :-1] if self.has_scale else relative) / self.slack

    def noise(self, deviations: Floats, tensors: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return self.magnitude(deviations / self.entry_sizes(tensors))


def elasticity(dimension: int) -> Physics:
    labels = tuple("123456"[: len(voigt.PAIRS[dimension])])
    strain = Index(labels, voigt.mandel_rotation)

    def scaled(name: str, symbol: str, own: tuple[str, ...], *scalars: str, slack: float = 1) -> Block:
        index = Index((*own, *scalars, "scale"), partial(_rotation, len(own), len(scalars) + 1))
        return LenientBlock(name, symbol, (index,), slack=slack, has_scale=True)

    is_plane = dimension == 2
    blocks = [
        Block(STIFFNESS, "C", (strain, strain), is_definite=True),
        replace(scaled(THERMAL_STRESS, "beta", labels, *(["z"] if is_plane else [])), quotient=expansion_of),
        LenientBlock("solid_stress", "Q", (strain, strain), slack=STRESS_SLACK),
        scaled("solid_stress_coupling", "q", labels, slack=STRESS_SLACK),
        scaled("solid_stress_mismatch", "s", (), "", slack=STRESS_SLACK),
    ]
    if is_plane:
        blocks.append(scaled("normal_stiffness", "Cz", labels))
    space = Index.of_space(dimension)
    quantities = (
        Block(STIFFNESS, "C", (strain, strain), is_definite=True, is_symmetric=True),
        Block("expansion", "alpha", (space, space), is_symmetric=True, is_optional=True),
    )
    lost = "the stress in the solid, for which the mean stress stands in, nor the σ33 of plane strain"
    view = View(quantities, _in_voigt, _from_voigt, lost if is_plane else lost.rpartition(",")[0])
    return Physics(ELASTICITY, dimension, tuple(blocks), view, has_plane=True)


def _in_voigt(physics: Physics, values: Floats) -> tuple[Floats, Floats]:
    response = Response.of(physics, values)
    return voigt.stiffness_to_voigt(response.stiffness), voigt.from_mandel(response.expansion)


def _from_voigt(stiffness: Floats, expansion: Floats) -> Floats:
    return Response.uniform(voigt.stiffness_from_voigt(stiffness), voigt.to_mandel(expansion)).values


def _rotation(strains: int, scalars: int, rotations: Floats) -> Floats:
    matrices = np.tile(np.eye(strains + scalars), (len(rotations), 1, 1))
    if strains:
        matrices[:, :strains, :strains] = voigt.mandel_rotation(rotations)
    return matrices


@dataclass(frozen=True, eq=False)
class Response:
    """What a material does under a mean strain ε (..., k) and a rise ΔT (...) in temperature.

    `stiffness` (..., k, k) is C, and `thermal_stress` (..., k) is β. In plane strain, the mean σ33 is
    `normal`·(ε, ΔT), and elsewhere `normal` (..., k + 1) is 0.

    The mean square von Mises stress in the solid is v·`stress_form`·v, with v = (ε − `expansion`·ΔT, ΔT). So
    its last entry is the stress that is left when the material expands freely, which no fit can blur.
    `solid_expansion` (...) is the size of the solids' own expansion, and serves only to measure errors.
    """

    stiffness: Floats
    thermal_stress: Floats
    normal: Floats
    stress_form: Floats
    solid_expansion: Floats

    @classmethod
    def of(cls, physics: Physics, values: Floats) -> Self:
        stiffness, thermal, square, coupling, mismatch, *plane = physics.split(values).values()
        k = stiffness.shape[-1]
        form, normal = np.empty((*stiffness.shape[:-2], k + 1, k + 1)), np.zeros_like(coupling)
        form[..., :k, :k], form[..., k, k] = square, mismatch[..., 0]
        form[..., :k, k] = form[..., k, :k] = coupling[..., :k]
        if plane:
            normal[..., :k], normal[..., k] = plane[0][..., :k], -thermal[..., k]
        size = ratio(thermal[..., -1], LEAST_THERMAL_SHARE * frobenius(stiffness))
        return cls(stiffness, thermal[..., :k], normal, form, size)

    @classmethod
    def uniform(cls, stiffness: Floats, expansion: Floats, normal: Floats | None = None) -> Self:
        """That of a solid without microstructure, whose free strain is `expansion` (..., k)."""
        k = stiffness.shape[-1]
        normal = np.zeros((*expansion.shape[:-1], k + 1)) if normal is None else normal
        stresses = np.concatenate([stiffness, np.zeros_like(stiffness[..., :1])], axis=-1)
        across = normal.copy()
        across[..., k] += np.vecdot(normal[..., :k], expansion)
        stresses = in_space(stresses.mT, across)
        form = symmetric_part(stresses @ MISES @ stresses.mT)
        return cls(stiffness, np.matvec(stiffness, expansion), normal, form, np.abs(expansion).max(axis=-1))

    @property
    def values(self) -> Floats:
        """(..., size): the blocks of `elasticity`, flat."""
        form, k, expansion = self.stress_form, self.stiffness.shape[-1], self.solid_expansion[..., None]
        stiff, square = frobenius(self.stiffness)[..., None], frobenius(form[..., :k, :k])[..., None]
        is_plane, batch = k == 3, form.shape[:-2]
        parts = [
            self.stiffness.reshape(*batch, k * k),
            self.thermal_stress,
            *([-self.normal[..., k:]] if is_plane else []),
            LEAST_THERMAL_SHARE * stiff * expansion,
            form[..., :k, :k].reshape(*batch, k * k),
            *(form[..., k, :k], square * expansion),
            *(form[..., k, k:], square * expansion**2),
            *([self.normal[..., :k], stiff] if is_plane else []),
        ]
        # Adding zero turns −0.0 into 0.0.
        return np.concatenate(parts, axis=-1) + 0.0

    @cached_property
    def expansion(self) -> Floats:
        return expansion_of(self.stiffness, self.thermal_stress)

    def stress(self, strain: Floats, heating: Floats | float = 0.0) -> Floats:
        """(..., 6): the mean stress in space, so with σ33 in the plane too."""
        rise = np.asarray(heating)[..., None]
        across = np.vecdot(self.normal[..., :-1], strain) + self.normal[..., -1] * heating
        return in_space(np.matvec(self.stiffness, strain) - self.thermal_stress * rise, across)

    def solid_stress(self, strain: Floats, heating: Floats | float = 0.0) -> Floats:
        """(...): the root mean square von Mises stress in the solid."""
        form, elastic = self.stress_form, strain
        if np.any(heating):
            elastic = strain - self.expansion * np.asarray(heating)[..., None]
        square = np.vecdot(elastic, np.matvec(form[..., :-1, :-1], elastic))
        square = square + heating * (2 * np.vecdot(form[..., -1, :-1], elastic) + heating * form[..., -1, -1])
        return np.sqrt(square.clip(min=0))


def in_space(stresses: Floats, normal: Floats) -> Floats:
    """(..., 6) from `stresses` (..., k). Those of a plane get σ33 from `normal` (...)."""
    if stresses.shape[-1] == 6:
        return stresses
    found = np.zeros((*stresses.shape[:-1], 6))
    found[..., [0, 1, 5]], found[..., 2] = stresses, normal
    return found


def von_mises(stresses: Floats) -> Floats:
    """(...) from `stresses` (..., 6)."""
    deviators = stresses - stresses[..., :3].mean(axis=-1, keepdims=True) * voigt.identity(6)
    return np.sqrt(1.5) * frobenius(deviators, 1)


def expansion_of(stiffness: Floats, thermal_stress: Floats) -> Floats:
    """(..., k): the strain α with Cα = β.

    Along a mechanism any strain is free of stress. There it is that of an equal expansion in all directions,
    so one isotropic solid with voids expands as that solid does.
    """
    unit = voigt.identity(stiffness.shape[-1])
    pressure = stiffness @ unit
    mean = ratio(thermal_stress @ unit, pressure @ unit)[..., None]
    found, left = mean * unit, thermal_stress - mean * pressure
    rounding = THERMAL_ROUNDING * frobenius(stiffness) * np.abs(mean[..., 0])
    uneven = frobenius(left, 1) > rounding
    found[uneven] += np.matvec(np.linalg.pinv(stiffness[uneven], MECHANISM, hermitian=True), left[uneven])
    return np.where(np.isnan(left), np.nan, found)


def young_along(stiffness: Floats, directions: Floats) -> Floats:
    """(n,): Young's modulus of one `stiffness` along unit `directions` (n, d)."""
    return _moduli(stiffness, voigt.to_mandel(directions[:, :, None] * directions[:, None, :]))


def engineering_constants(stiffness: Floats) -> dict[str, float]:
    """Of one `stiffness`: E1, …; G23, …; nu12, …, the contraction along 2 under a pull along 1; and K.

    A modulus is 0 where the material cannot carry that stress, and Poisson's ratio is then NaN. In 2D they
    are those of the plane, so in plane strain E1 is that of a body which cannot contract along x3.
    """
    k = len(stiffness)
    d, compliance = voigt.DIMENSIONS[k], np.linalg.pinv(stiffness, MECHANISM, hermitian=True)
    moduli = _moduli(stiffness, np.eye(k))
    found = {f"E{i + 1}": moduli[i] for i in range(d)}
    found |= {f"G{i + 1}{j + 1}": moduli[at] / 2 for at, (i, j) in enumerate(voigt.PAIRS[d]) if i != j}
    for i, j in combinations(range(d), 2):
        found[f"nu{i + 1}{j + 1}"] = -compliance[i, j] * moduli[i] if moduli[i] and moduli[j] else np.nan
    found["K"] = _moduli(stiffness, voigt.identity(k)[None])[0]
    return {name: float(value) + 0.0 for name, value in found.items()}


def _moduli(stiffness: Floats, stresses: Floats) -> Floats:
    """(n,): 1 / (σ·C⁻¹σ) for `stresses` (n, k), and 0 for those that would move a mechanism."""
    sizes, vectors = np.linalg.eigh(symmetric_part(stiffness))
    shares, carries = (stresses @ vectors) ** 2, sizes > MECHANISM * sizes[-1]
    moduli = ratio(np.ones(len(stresses)), shares[:, carries] @ (1 / sizes[carries]))
    return np.where(shares[:, ~carries].sum(axis=1) > MECHANISM, 0.0, moduli)
