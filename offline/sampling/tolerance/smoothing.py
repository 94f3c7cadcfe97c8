"""A series of lower degree through cells whose voxels make them rough, by least squares.

Interpolation follows that roughness, which costs little in the values and much in the derivatives.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from offline.sampling.tolerance.interpolant import Interpolant
from schemas.arrays import Bools, Floats, Ints
from schemas.law.encoding import Encoding, Identity, encodings_for
from schemas.law.law import Piece
from schemas.law.series import Series, chebyshev_basis
from schemas.physics import Block
from schemas.tensors import TINY
from schemas.values import Values

# One more degree along an axis must divide the variance of the residuals by this. On graded discs, 1.6 still
# follows the roughness, and 3 loses accuracy.
GAIN_PER_DEGREE = 2.0
# The variance of fewer residuals says nothing.
FEWEST_SPARE = 2
# The numbers of terms that are tried, at most.
SIZES_TRIED = 48
# A fit may be this many times further from fresh cells than the interpolant is, which the noise of a few
# cells explains.
CHECK_SLACK = 2.0


@dataclass(frozen=True)
class _Candidate:
    """`coefficients` have a row for each term of the interpolant, and a lower `score` is better."""

    score: float
    encoding: Encoding
    coefficients: Floats
    residual: float


@dataclass(frozen=True)
class _Component:
    """A `block` or an average, at the nodes and then at the checks, and the `first` block there."""

    block: Block | None
    values: Floats
    first: Floats

    def errors(self, found: Floats) -> Floats:
        if self.block is None:
            return np.abs(found - self.values) / max(np.abs(self.values).max(), TINY)
        norms = self.block.norm(self.values)
        relative = self.block.relative(found - self.values, self.values, (norms == 0) * norms.max())
        # Every entry must be fitted, also one whose error does not count.
        return self.block.magnitude(relative) if self.block.is_definite else self.block.norm(relative)


def smoothed(
    piece: Piece, nodes: Floats, cells: Interpolant, places: Floats, checks: Values, allowed: float
) -> tuple[Piece, float]:
    """`piece` with a smoother series, and that one's largest relative residual.

    The `cells` lie at the variables `nodes`, and the `checks` at `places`. Those only veto a fit whose error
    exceeds both `allowed` and that of the interpolant.
    """
    variables, values = np.concatenate([nodes, places]), Values.concatenate([cells.values, checks])
    blocks = cells.physics.split(values.tensors)
    pairs = [*blocks.items(), *((None, each) for each in values.averages.T)]
    components = [_Component(*each, blocks[cells.physics.blocks[0]]) for each in pairs]
    limits = [
        max(allowed, CHECK_SLACK * each.errors(piece(index, variables))[len(nodes) :].max())
        for index, each in enumerate(components)
    ]

    def fitted(logarithmic: Bools) -> list[_Candidate | None]:
        basis = chebyshev_basis(
            piece.series.degrees, replace(piece, logarithmic=logarithmic).to_unit(variables)
        )
        return [
            min(_fits(each, piece.series, index, basis, limit), key=lambda each: each.score, default=None)
            for index, (each, limit) in enumerate(zip(components, limits, strict=True))
        ]

    logarithmic, best = piece.logarithmic, fitted(piece.logarithmic)
    # A share or a thickness is often smoother on its own scale than on that on which its cells were placed.
    for axis in np.flatnonzero(piece.logarithmic):
        other = logarithmic & (np.arange(len(logarithmic)) != axis)
        tried = fitted(other)
        if all(tried) and _rank(tried) < _rank(best):
            logarithmic, best = other, tried
    kept = [
        (each.encoding, each.coefficients) if each else own
        for each, own in zip(best, piece.series.components, strict=True)
    ]
    coefficients = np.hstack([each.reshape(len(nodes), -1) for _, each in kept])
    used = coefficients.any(axis=1) | (np.arange(len(nodes)) == 0)
    encodings = tuple(each for each, _ in kept[: len(cells.encodings)])
    series = Series(cells.physics, piece.series.degrees[used], coefficients[used], encodings)
    residual = max((each.residual for each in best if each), default=0.0)
    return replace(piece, logarithmic=logarithmic, series=series), residual


def _rank(candidates: list[_Candidate | None]) -> float:
    """By the first block, which is the property itself."""
    return candidates[0].score if candidates[0] else np.inf


def _fits(
    component: _Component, series: Series, index: int, basis: Floats, limit: float
) -> Iterator[_Candidate]:
    """With more and more of the largest terms, in each encoding, if they keep the checks within `limit`."""
    count, block = len(series.degrees), component.block
    order = _largest_first(series.degrees, series.components[index][1])
    orthogonal, triangle = np.linalg.qr(basis[:count, order])
    sizes = np.unique(np.geomspace(1, count - FEWEST_SPARE, SIZES_TRIED).round().astype(int))
    # Only the cells along an axis are rough alike, and the others average that out.
    shares = (series.degrees.max(axis=0) + 1) / count
    for encoding in (
        encodings_for(block, component.values[:count], component.first[:count]) if block else [Identity()]
    ):
        code = encoding.given(component.first[:count]).encode(component.values[:count])
        projections = orthogonal.T @ code.reshape(count, -1)
        for size in sizes:
            coefficients = np.zeros_like(projections)
            coefficients[order[:size]] = np.linalg.lstsq(triangle[:size, :size], projections[:size])[0]
            errors = component.errors(
                encoding.given(component.first).decode((basis @ coefficients).reshape(component.values.shape))
            )
            if errors.max() <= limit:
                variance = np.sum(errors[:count] ** 2) / (count - size) + np.finfo(float).eps ** 2 * count**2
                degrees = series.degrees[order[:size]].max(axis=0)
                # Mixed terms are charged as in the Bayesian information criterion.
                score = (
                    np.log(variance)
                    + degrees @ shares * np.log(GAIN_PER_DEGREE)
                    + (size - degrees.sum()) * np.log(count) / count
                )
                yield _Candidate(score, encoding, coefficients.reshape(code.shape), errors[:count].max())


def _largest_first(degrees: Ints, coefficients: Floats) -> Ints:
    """An order of the terms in which each comes after all that it exceeds in no degree."""
    sizes = np.linalg.norm(coefficients.reshape(len(degrees), -1), axis=1)
    envelope = [sizes[(degrees >= each).all(axis=1)].max() for each in degrees]
    return np.lexsort((degrees.sum(axis=1), np.negative(envelope)))
