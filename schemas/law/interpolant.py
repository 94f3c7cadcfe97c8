"""The values of cells on one sparse grid, as a function of the place in its box."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from schemas.arrays import Floats
from schemas.law.encoding import TINY, Encoding, encodings_for, norms, relative_errors
from schemas.law.sparse_grid import Block, SparseGrid, neighbours
from schemas.values import Values


@dataclass(frozen=True)
class Interpolant:
    """`values` has a row for each node of `grid`."""

    grid: SparseGrid
    values: Values
    encoding: Encoding

    @staticmethod
    def best(grid: SparseGrid, values: Values) -> "Interpolant":
        """In the encoding that has converged further."""
        candidates = [Interpolant(grid, values, encoding) for encoding in encodings_for(values.tensors)]
        return min(candidates, key=lambda each: each.last_change)

    @cached_property
    def changes(self) -> dict[Block, float]:
        """The relative error that the interpolant had on each block before that block was added."""
        before = self._main - self._surpluses
        errors = relative_errors(*self._decode(before), self.values, self.values)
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

    def __call__(self, points: Floats) -> Values:
        basis = self.grid.basis(points)
        tensors, averages = self._decode(basis @ self._surpluses)
        sizes, known = norms(tensors)[:, None, None], {"averages": averages}
        for name, (surpluses, at_nodes) in self._companions.items():
            # These are rough, so they may not leave the range that the cells showed.
            share = (
                (basis @ surpluses).reshape(-1, *at_nodes.shape[1:]).clip(at_nodes.min(0), at_nodes.max(0))
            )
            known[name] = share if name == "errors" else share * sizes + tensors * (name != "standard_errors")
        return Values.of(tensors, **known)

    @cached_property
    def _main(self) -> Floats:
        code = self.encoding.encode(self.values.tensors)
        return np.concatenate([code.reshape(len(code), -1), self.values.averages], axis=1)

    @cached_property
    def _surpluses(self) -> Floats:
        return self.grid.surpluses(self._main)

    def _decode(self, main: Floats) -> tuple[Floats, Floats]:
        d = self.values.tensors.shape[-1]
        return self.encoding.decode(main[:, : d * d].reshape(-1, d, d)), main[:, d * d :]

    @cached_property
    def _companions(self) -> dict[str, tuple[Floats, Floats]]:
        """The known errors and bounds, relative to the tensor: their surpluses and nodal values."""
        values = self.values
        sizes = norms(values.tensors)[:, None, None].clip(min=TINY)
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
