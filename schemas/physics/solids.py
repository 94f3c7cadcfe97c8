"""A solid as users give it: `elasticity = { young, poisson | stiffness, expansion }`.

Its entries are (E, ν, α) if it is isotropic. Otherwise they are E, ν, the 36 entries of a stiffness in
Voigt's notation, and the d² of the expansion, with zeros for whichever stiffness was not given.
"""

from collections.abc import Collection, Iterator
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from schemas.arrays import Bools, Floats
from schemas.errors import InputError, warn
from schemas.physics import voigt
from schemas.physics.elasticity import Response
from schemas.tensors import ratio, symmetric_part

if TYPE_CHECKING:
    from schemas.formulas import Program, Scope
    from schemas.inputs.elasticity import Elasticity

ISOTROPIC_WIDTH = 3
ROWS, EXPANSION = slice(2, 38), slice(38, None)
#: Of the six entries in space: those in the plane, the one across it, and the shears out of it.
IN_PLANE, ACROSS, OUT_OF_PLANE = [0, 1, 5], 2, [3, 4]
# Mirrored entries may differ by this share of the diagonal, as those of a matrix printed to 7 digits do.
ASYMMETRY = 1e-6
# An eigenvalue below this share of the diagonal is 0 but for rounding.
LEAST_EIGENVALUE = 1e-13


class Fault(NamedTuple):
    """Where (...) the entries are `invalid`, the `values` to quote, and the `key` within the table."""

    invalid: Bools
    values: Floats
    cause: str
    remedy: str
    key: str


def general_width(dimension: int) -> int:
    return EXPANSION.start + dimension**2


def compile_solid(
    table: "Elasticity", scope: "Scope", key: str, plane: str = "strain", only: Collection[str] | None = None
) -> "Program":
    """The entries of the `elasticity` table at `key`, which may use `only` these variables."""
    from schemas.formulas import join

    def compiled(source: Any, name: str) -> "Program":
        return scope.compile(0 if source is None else source, key=f"{key}.{name}", only=only)

    d, zero = scope.dimension, scope.compile(0)
    moduli = [compiled(table.young, "young"), compiled(table.poisson, "poisson")]
    source = 0 if table.expansion is None else table.expansion
    expansion = scope.compile_coefficient(source, key=f"{key}.expansion", only=only)
    count = len(expansion.outputs)
    if table.stiffness is None and count == 1:
        return join([*moduli, expansion])
    if count < d * d:
        diagonal = [expansion.select([expansion.outputs[i % count]]) for i in range(d)]
        expansion = join([diagonal[i] if i == j else zero for i, j in product(range(d), repeat=2)])
    rows = [zero] * 36
    if table.stiffness is not None:
        places = _places(table.stiffness, d, f"{key}.stiffness")
        if len(places) == 3 and plane == "strain":
            warn(
                f"{key}.stiffness has 3 rows, which do not give the stress along x3 in plane strain, so von "
                "Mises stresses leave it out. Give all 6 rows to include it."
            )
        for (i, row), (j, column) in product(enumerate(places), repeat=2):
            rows[6 * row + column] = compiled(table.stiffness[i][j], f"stiffness.{i}.{j}")
    return join([*moduli, *rows, expansion])


def _places(rows: Any, dimension: int, key: str) -> list[int]:
    """Where the user's rows lie among the six."""
    is_list = isinstance(rows, list | tuple)
    lengths = [len(row) if isinstance(row, list | tuple) else None for row in rows] if is_list else []
    if lengths == [6] * 6:
        return list(range(6))
    if lengths == [3] * 3 and dimension == 2:
        return IN_PLANE
    remedy = "Give 6 rows of 6, in the order 11, 22, 33, 23, 13, 12"
    if dimension == 2:
        remedy += ", or 3 rows of 3, in the order 11, 22, 12"
    raise InputError(f"the stiffness has the wrong shape for {dimension} dimensions", remedy, key=key)


def faults_of(entries: Floats, dimension: int) -> Iterator[Fault]:
    """The checks of `entries` (..., c). Each is only meaningful if those before it found nothing."""
    young, poisson, is_general = entries[..., 0], entries[..., 1], entries.shape[-1] > ISOTROPIC_WIDTH
    rows = _rows(entries) if is_general else np.zeros((*young.shape, 0, 0))
    expansion = entries[..., EXPANSION] if is_general else entries[..., 2:]
    remedy = "Look for a division by zero, or a root, logarithm or quantile outside its range"
    for name, values in {
        "young": young,
        "poisson": poisson,
        "stiffness": rows,
        "expansion": expansion,
    }.items():
        invalid = ~np.isfinite(values).all(axis=tuple(range(young.ndim, values.ndim)))
        yield Fault(invalid, values, f"{name} is not finite", remedy, name)
    yield Fault(young < 0, young, "Young's modulus is negative", "Make it positive, or 0 in a void", "young")
    remedy = "Give a value between the two. For an incompressible solid such as rubber, 0.499 serves"
    invalid = (young > 0) & ((poisson <= -1) | (poisson >= 0.5))
    yield Fault(invalid, poisson, "Poisson's ratio is not above -1 and below 0.5", remedy, "poisson")
    if is_general:
        yield from _stiffness_faults(rows, dimension)
        tensors = expansion.reshape(*young.shape, dimension, dimension)
        invalid = np.abs(tensors - tensors.mT).max(axis=(-2, -1)) > ASYMMETRY * np.abs(expansion).max(axis=-1)
        yield Fault(invalid, tensors, "the expansion is not symmetric", "Make it so", "expansion")


def _stiffness_faults(rows: Floats, dimension: int) -> Iterator[Fault]:
    is_plane = dimension == 2 and not rows[..., ACROSS : OUT_OF_PLANE[-1] + 1, :].any()
    if is_plane and not rows[..., ACROSS : OUT_OF_PLANE[-1] + 1].any():
        rows = rows[..., IN_PLANE, :][..., IN_PLANE]
    roots = np.sqrt(np.abs(np.einsum("...ii->...i", rows)))
    sizes = roots[..., None] * roots[..., None, :]
    invalid = (np.abs(rows - rows.mT) > ASYMMETRY * sizes).any(axis=(-2, -1))
    yield Fault(invalid, rows, "the stiffness is not symmetric", "Make each Cij equal to Cji", "stiffness")
    least = np.linalg.eigvalsh(symmetric_part(ratio(rows, sizes)))[..., 0]
    remedy = "Every strain must take energy. Check the signs and the order of the rows. A void has only zeros"
    invalid = (least <= LEAST_EIGENVALUE) & rows.any(axis=(-2, -1))
    yield Fault(invalid, rows, "the stiffness is not positive definite", remedy, "stiffness")
    if dimension == 2 and rows.shape[-1] == 6:
        others = [*IN_PLANE, ACROSS]
        invalid = (np.abs(rows) > ASYMMETRY * sizes)[..., OUT_OF_PLANE, :][..., others].any(axis=(-2, -1))
        cause = "the stiffness couples the plane to shear out of it"
        yield Fault(
            invalid, rows, cause, "Make columns 4 and 5 zero in the other rows, or use 3D", "stiffness"
        )


def _rows(entries: Floats) -> Floats:
    return entries[..., ROWS].reshape(*entries.shape[:-1], 6, 6)


def widened(entries: Floats, dimension: int) -> Floats:
    """The same solids with `general_width` entries."""
    if entries.shape[-1] > ISOTROPIC_WIDTH:
        return entries
    found = np.zeros((*entries.shape[:-1], general_width(dimension)))
    found[..., :2], found[..., EXPANSION] = entries[..., :2], entries[..., 2:] * np.eye(dimension).ravel()
    return found


def lame_constants(entries: Floats) -> tuple[Floats, Floats]:
    """λ and μ in space, from E and ν. A void may have any ν."""
    young, poisson = entries[..., 0], entries[..., 1]
    return ratio(young * poisson, (1 + poisson) * (1 - 2 * poisson)), ratio(young, 2 + 2 * poisson)


def in_three_dimensions(entries: Floats, dimension: int) -> tuple[Floats, Floats]:
    """The stiffness (..., 6, 6) and the expansion (..., 6). In 2D, α33 is the mean of α11 and α22."""
    (lame, shear), unit = lame_constants(entries), voigt.identity(6)
    stiffness = lame[..., None, None] * np.outer(unit, unit) + 2 * shear[..., None, None] * np.eye(6)
    if entries.shape[-1] == ISOTROPIC_WIDTH:
        return stiffness, entries[..., 2:] * unit
    stiffness += voigt.stiffness_from_voigt(symmetric_part(_rows(entries)))
    expansion = voigt.to_mandel(entries[..., EXPANSION].reshape(*lame.shape, dimension, dimension))
    if dimension == 2:
        expansion = np.insert(
            expansion, [2, 2, 2], expansion[..., :2].mean(axis=-1)[..., None] * [1, 0, 0], -1
        )
    return stiffness, expansion


def reduced(entries: Floats, dimension: int, plane: str) -> tuple[Floats, Floats, Floats]:
    """The stiffness (..., k, k), the free strain (..., k), and `Response.normal` (..., k + 1)."""
    stiffness, expansion = in_three_dimensions(entries, dimension)
    if dimension == 3:
        return stiffness, expansion, np.zeros((*expansion.shape[:-1], 7))
    own, free = stiffness[..., IN_PLANE, :][..., IN_PLANE], expansion[..., IN_PLANE]
    across = stiffness[..., ACROSS, IN_PLANE]
    if plane == "stress":
        own = own - ratio(
            across[..., None] * across[..., None, :], stiffness[..., ACROSS, ACROSS, None, None]
        )
        return own, free, np.zeros((*free.shape[:-1], 4))
    # Held along x3, the solid expands more in the plane.
    if entries.shape[-1] == ISOTROPIC_WIDTH:
        free = free * (1 + entries[..., 1:2])
    else:
        is_void = ~own.any(axis=(-2, -1), keepdims=True)
        squeezed = np.linalg.solve(own + is_void * np.eye(3), across[..., None])[..., 0]
        free = free + squeezed * expansion[..., ACROSS, None]
    thermal = np.vecdot(stiffness[..., ACROSS, :], expansion)
    return own, free, np.concatenate([across, -thermal[..., None]], axis=-1)


def response_of(entries: Floats, dimension: int, plane: str) -> Response:
    """Of solids (..., c) that have no `faults_of`."""
    return Response.uniform(*reduced(entries, dimension, plane))
