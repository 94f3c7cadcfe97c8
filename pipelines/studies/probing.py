"""A solution's values at any points."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from online.result import Snapshot, Solution
from online.simplex.geometry import inverse_edges
from online.simplex.lagrange import lagrange
from schemas.arrays import Floats
from schemas.meshes import Locator


@dataclass(frozen=True)
class Solved:
    """One steady solution as plain arrays, which outlive Firedrake's mesh and matrix."""

    snapshot: Snapshot
    summary: dict[str, Any]

    @classmethod
    def of(cls, solution: Solution) -> Self:
        return cls(next(solution._snapshots()), solution.summary)

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.snapshot.mesh)

    def at(self, points: Floats) -> tuple[Floats, Floats]:
        """u (n,) and ∇u (n, d) at `points` (n, d)."""
        snapshot, mesh = self.snapshot, self.snapshot.mesh
        elements, element = self._locator.find(points), lagrange(mesh.dimension, snapshot.degree)
        corners, values = mesh.vertices[mesh.elements[elements]], snapshot.u[snapshot.nodes[elements]]
        inverses = inverse_edges(corners)
        along = np.einsum("nij,nj->ni", inverses, points - corners[:, 0])
        barycentric = np.column_stack([1 - along.sum(axis=1), along])
        along_edges = np.einsum("nk,nki->ni", values, element.gradients(barycentric))
        u = np.einsum("nk,nk->n", values, element.basis(barycentric))
        return u, np.einsum("ni,nij->nj", along_edges, inverses)
