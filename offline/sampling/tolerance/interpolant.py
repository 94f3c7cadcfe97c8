"""The values of cells on one sparse grid, as a function of the place in its box."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from offline.sampling.tolerance.sparse_grid import Levels, SparseGrid, neighbours
from schemas.arrays import Floats
from schemas.law.encoding import Encoding, decode_all, encodings_for
from schemas.law.series import Series, chebyshev_basis
from schemas.physics import Physics
from schemas.values import Values


@dataclass(frozen=True)
class Interpolant:
    """`values` has a row for each node of `grid`. Each block of the physics has one of `encodings`."""

    physics: Physics
    grid: SparseGrid
    values: Values
    encodings: tuple[Encoding, ...]

    @staticmethod
    def best(physics: Physics, grid: SparseGrid, values: Values) -> "Interpolant":
        """In the encodings that have converged further."""
        blocks = physics.split(values.tensors)
        choices = [encodings_for(*each, blocks[physics.blocks[0]]) for each in blocks.items()]
        candidates = [Interpolant(physics, grid, values, encodings) for encodings in product(*choices)]
        return min(candidates, key=lambda each: each.last_change)

    @cached_property
    def changes(self) -> dict[Levels, float]:
        """The relative error that the interpolant had on each block before that block was added."""
        before = self._main - self._surpluses
        errors = self.values.errors_of(self.physics, *self._decode(before), self.values)
        errors[0] = 1.0
        return dict(
            zip(self.grid.blocks, np.maximum.reduceat(errors, self.grid.starts).tolist(), strict=True)
        )

    @property
    def last_change(self) -> float:
        """The sum of the changes from the outermost blocks: as a rule, more than the error that is left."""
        changes = self.changes
        return sum(
            change for block, change in changes.items() if changes.keys().isdisjoint(neighbours(block, 1))
        )

    @cached_property
    def series(self) -> Series:
        degrees = self.grid.degrees
        coefficients = np.linalg.solve(chebyshev_basis(degrees, self.grid.nodes), self._main)
        return Series(self.physics, degrees, coefficients, self.encodings)

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """The tensors and the averages."""
        return self._decode(self.grid.basis(points) @ self._surpluses)

    def completed(self, points: Floats, tensors: Floats, averages: Floats) -> Values:
        """With the errors and bounds that cells at `points` would have."""
        basis = self.grid.basis(points)
        sizes = self.physics.entry_sizes(tensors) if self._companions.keys() - {"errors"} else 1.0
        known = {"averages": averages}
        for name, (surpluses, at_nodes) in self._companions.items():
            # These are rough, so they may not leave the range that the cells showed.
            share = (
                (basis @ surpluses).reshape(-1, *at_nodes.shape[1:]).clip(at_nodes.min(0), at_nodes.max(0))
            )
            known[name] = share if name == "errors" else share * sizes + tensors * (name != "standard_errors")
        return Values.of(tensors, **known)

    @cached_property
    def _main(self) -> Floats:
        blocks = list(self.physics.split(self.values.tensors).values())
        parts = zip(self.encodings, blocks, strict=True)
        code = self.physics.join([each.given(blocks[0]).encode(tensors) for each, tensors in parts])
        return np.concatenate([self.physics.flat(code), self.values.averages], axis=1)

    @cached_property
    def _surpluses(self) -> Floats:
        return self.grid.surpluses(self._main)

    def _split(self, main: Floats) -> tuple[list[Floats], Floats]:
        """The code of each block, and the averages."""
        code, averages = np.split(main, [self.physics.size], axis=1)
        return list(self.physics.split(code.reshape(-1, *self.physics.shape)).values()), averages

    def _decode(self, main: Floats) -> tuple[Floats, Floats]:
        codes, averages = self._split(main)
        return self.physics.join(decode_all(self.encodings, codes)), averages

    @cached_property
    def _companions(self) -> dict[str, tuple[Floats, Floats]]:
        """The known errors and bounds, relative to the tensor: their surpluses and nodal values."""
        values = self.values
        sizes = self.physics.entry_sizes(values.tensors)
        shares = {
            "errors": values.errors,
            "standard_errors": values.standard_errors / sizes,
            "lower": (values.lower - values.tensors) / sizes,
            "upper": (values.upper - values.tensors) / sizes,
        }
        known = {name: share for name, share in shares.items() if np.isfinite(share).all()}
        return {
            name: (self.grid.surpluses(share.reshape(len(share), -1)), share) for name, share in known.items()
        }
