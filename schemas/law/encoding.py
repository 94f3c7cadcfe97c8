"""The numbers that are interpolated in place of a tensor and its averages, and how errors are measured."""

from dataclasses import dataclass

import numpy as np

from schemas.arrays import Floats
from schemas.values import Values

# Below this share of the tensor an eigenvalue is the cell solver's zero, and has no useful logarithm.
SINGULAR = 1e-10
# Stands for a size of 0 in a quotient.
TINY = np.finfo(float).tiny


def norms(tensors: Floats) -> Floats:
    return np.sqrt(np.einsum("...ij,...ij->...", tensors, tensors))


def relative_errors(tensors: Floats, averages: Floats, true: Values, scale: Values) -> Floats:
    """(n,): the larger of the errors of the tensor and of the averages, against `true`.

    A tensor is measured by its own size. Averages may pass through 0, and are measured by their largest
    size in `scale`, as is a tensor that is 0.
    """
    sizes = norms(true.tensors)
    errors = norms(tensors - true.tensors) / np.where(sizes > 0, sizes, max(norms(scale.tensors).max(), TINY))
    of_averages = np.abs(averages - true.averages) / np.abs(scale.averages).max(axis=0).clip(min=TINY)
    return np.maximum(errors, of_averages.max(axis=1, initial=0))


def own_errors(values: Values) -> Floats:
    """(n,): the relative error of the cells themselves, with noise at two standard errors."""
    noise = np.nan_to_num(norms(values.standard_errors)) / norms(values.tensors).clip(min=TINY)
    return values.errors + 2 * noise


@dataclass(frozen=True)
class Logarithmic:
    """For a symmetric part L·D·Lᵀ: log D on the diagonal, L below, the skew part over √(DᵢDⱼ) above.

    Any such numbers decode to a positive definite tensor, and factors of A become terms of a sum.
    """

    def encode(self, tensors: Floats) -> Floats:
        factor = np.linalg.cholesky((tensors + tensors.mT) / 2)
        roots = np.einsum("nii->ni", factor)
        code = np.tril(factor / roots[:, None], -1)
        code += np.triu((tensors - tensors.mT) / (2 * roots[:, None] * roots[..., None]))
        np.einsum("nii->ni", code)[...] = 2 * np.log(roots)
        return code

    def decode(self, code: Floats) -> Floats:
        dimension = code.shape[-1]
        # The limit keeps a wild interpolant finite, so that it fails its check and no more.
        roots = np.exp(np.einsum("nii->in", code).clip(-300, 300) / 2)
        tensors = np.empty_like(code)
        factor = [
            [roots[j] * (code[:, i, j] if j < i else 1) for j in range(i + 1)] for i in range(dimension)
        ]
        for i in range(dimension):
            for j in range(i + 1):
                symmetric = sum(factor[i][k] * factor[j][k] for k in range(j + 1))
                skew = code[:, j, i] * roots[i] * roots[j] if j < i else 0
                tensors[:, i, j], tensors[:, j, i] = symmetric - skew, symmetric + skew
        return tensors


@dataclass(frozen=True)
class Plain:
    """The entries themselves, for tensors that may be singular. Decoding lifts eigenvalues to `floor`."""

    floor: float

    def encode(self, tensors: Floats) -> Floats:
        return tensors

    def decode(self, code: Floats) -> Floats:
        # Gershgorin's discs clear most tensors without an eigenvalue problem.
        symmetric = (code + code.mT) / 2
        lowest = 2 * np.einsum("nii->ni", symmetric) - np.einsum("nij->ni", np.abs(symmetric))
        doubtful = np.flatnonzero((lowest < self.floor).any(axis=1))
        eigenvalues, vectors = np.linalg.eigh(symmetric[doubtful])
        lift = (vectors * (self.floor - eigenvalues).clip(min=0)[:, None]) @ vectors.mT
        tensors = code.copy()
        tensors[doubtful] += (lift + lift.mT) / 2
        return tensors


Encoding = Logarithmic | Plain


def encodings_for(tensors: Floats) -> list[Encoding]:
    smallest = np.linalg.eigvalsh((tensors + tensors.mT) / 2)[:, 0]
    if (smallest > SINGULAR * norms(tensors)).all():
        return [Logarithmic(), Plain(smallest.min() / 2)]
    return [Plain(0.0)]
