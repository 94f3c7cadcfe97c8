"""A solution's values at any points."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from online.result import Snapshot, Solution
from online.simplex.geometry import barycentric, inverse_edges
from online.simplex.lagrange import lagrange
from schemas.arrays import Floats
from schemas.meshes import Locator


@dataclass(frozen=True)
class ProbedSolution:
    """One steady solution as plain arrays, which outlive Firedrake's mesh and matrix."""

    snapshot: Snapshot
    summary: dict[str, Any]

    @classmethod
    def of(cls, solution: Solution) -> Self:
        return cls(next(solution._snapshots()), solution.summary)

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.snapshot.mesh)

    def field(self, name: str, points: Floats) -> Floats:
        """(n, ...): one of the snapshot's fields at `points` (n, d), or at the nearest element."""
        snapshot, mesh = self.snapshot, self.snapshot.mesh
        elements, element = self._locator.nearest(points)[0], lagrange(mesh.dimension, snapshot.degree)
        basis = element.basis(barycentric(mesh.vertices[mesh.elements[elements]], points))
        return np.einsum("nk,nk...->n...", basis, snapshot.fields[name][snapshot.nodes[elements]])

    def at(self, points: Floats) -> tuple[Floats, Floats]:
        """u (n,) and ∇u (n, d) at `points` (n, d)."""
        snapshot, mesh = self.snapshot, self.snapshot.mesh
        elements, element = self._locator.find(points), lagrange(mesh.dimension, snapshot.degree)
        corners, values = mesh.vertices[mesh.elements[elements]], snapshot.u[snapshot.nodes[elements]]
        inverses = inverse_edges(corners)
        coordinates = barycentric(corners, points)
        along_edges = np.einsum("nk,nki->ni", values, element.gradients(coordinates))
        u = np.einsum("nk,nk->n", values, element.basis(coordinates))
        return u, np.einsum("ni,nij->nj", along_edges, inverses)
