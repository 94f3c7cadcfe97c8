"""What a store holds. E counts elements, S samples, T monomials, K averages and d dimensions.

A relative error is as `Physics.error` measures it. NaN stands for "not known".
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from schemas.arrays import Bools, Floats, Ints
from schemas.meshes import Mesh
from schemas.physics import Physics
from schemas.polynomials import Polynomials
from schemas.store.report import RunReport
from schemas.values import Values

if TYPE_CHECKING:
    from schemas.law.field import LawField

DIRECTIONAL, FROBENIUS = "directional", "frobenius"
# The root mean square of an error of which only the peak is known, as a share of that peak.
PEAK_SHARE = 0.25
# Beyond this anisotropy, the Frobenius norm may have let a cell end on too coarse a grid.
MOST_ANISOTROPY = 10


@dataclass(frozen=True, eq=False)
class Samples:
    """`points` (S, d) lie in `elements` (S,). `solved` (S,) is false for interpolated or given values."""

    points: Floats
    elements: Ints
    solved: Bools
    values: Values

    @staticmethod
    def concatenate(parts: Sequence["Samples"]) -> "Samples":
        points, elements, solved, values = zip(*(vars(part).values() for part in parts), strict=True)
        return Samples(np.vstack(points), np.hstack(elements), np.hstack(solved), Values.concatenate(values))

    def take(self, rows: Ints) -> "Samples":
        return Samples(self.points[rows], self.elements[rows], self.solved[rows], self.values.take(rows))


@dataclass(frozen=True, eq=False)
class SolvedCells:
    """The cells behind the samples, upright, for reuse. `keys` (C, 32) are digests of what each one is."""

    keys: NDArray[np.uint8]
    values: Values

    def take(self, rows: Bools) -> "SolvedCells":
        return SolvedCells(self.keys[rows], self.values.take(rows))

    def from_frobenius(self, physics: Physics) -> "SolvedCells":
        """Those that still serve, if their errors are in the Frobenius norm."""
        kept = self.take(physics.anisotropy(self.values.tensors) <= MOST_ANISOTROPY)
        return SolvedCells(kept.keys, kept.values.from_frobenius(physics))


@dataclass(frozen=True, eq=False)
class Patches:
    """I(K) of element e is samples[offsets[e] : offsets[e + 1]]. The other arrays are (E,).

    `zones` numbers the microstructure of each element; no patch leaves its zone. `depth` counts rings,
    `radius` reaches the farthest sample, `degree` is the one fitted, `stability` is Λ as `stability_kind`
    ("bound" or "exact") says, and `damping` is the positivity guard's θ, 1 where it did not act.
    """

    offsets: Ints
    samples: Ints
    zones: Ints
    depth: Ints
    radius: Floats
    degree: Ints
    stability: Floats
    stability_kind: str
    damping: Floats


@dataclass(frozen=True, eq=False)
class Errors:
    """Estimated relative errors of A_H on each element, all (E,).

    `fit` is the largest and `fit_rms` the root mean square error of the fit. `cells` is what the samples'
    own error and noise add. All errors of a store are in its `norm`: see `Store.with_directional_errors`.
    """

    fit: Floats
    fit_rms: Floats
    cells: Floats
    norm: str = DIRECTIONAL

    @staticmethod
    def of_law(law: "LawField", zones: Ints) -> "Errors":
        """The largest over the whole range, on elements in these `zones`."""
        largest = [
            np.max([(each.error, each.cell_error) for each in zone.law.pieces], axis=0) for zone in law.zones
        ]
        fit, cells = np.array(largest)[zones].T
        return Errors(fit, PEAK_SHARE * fit, cells)


@dataclass(frozen=True, eq=False)
class Provenance:
    """`medium` is the file's text and `settings` the medium as run. `files` maps names to SHA-256 digests.

    `report` holds what the run found out, and `notes` its warnings.
    """

    program: str
    medium: str = ""
    settings: Mapping[str, Any] = field(default_factory=dict)
    files: Mapping[str, str] = field(default_factory=dict)
    report: RunReport = field(default_factory=RunReport)
    notes: Sequence[str] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Contents:
    """All about one property. `average_coefficients` (E, T, K) are on the monomials of `polynomials`."""

    physics: Physics
    mesh: Mesh
    samples: Samples
    patches: Patches
    polynomials: Polynomials
    average_names: Sequence[str]
    average_coefficients: Floats
    errors: Errors
    cells: SolvedCells
    provenance: Provenance
    plane: str = "strain"
    #: If there is one, the store is evaluated through it, and the polynomials are at the default parameters.
    law: "LawField | None" = None
