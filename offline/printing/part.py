"""The volume that is printed, and which of it holds lattice."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from schemas.arrays import Bools, Floats, Ints
from schemas.errors import InputError, suggest
from schemas.meshes import Mesh
from schemas.meshes.search_tree import SearchTree, split_into_simplices

OUTSIDE, LATTICE, SOLID = 0, 1, 2


@dataclass(frozen=True)
class Part:
    """The elements of `mesh` that are not `filled` with lattice are solid."""

    mesh: Mesh
    filled: Bools

    @staticmethod
    def of(mesh: Mesh, groups: Sequence[str] = ()) -> "Part":
        """Without `groups`, all of it is lattice."""
        filled = np.full(len(mesh.elements), not groups)
        for name in groups:
            if name not in mesh.regions:
                remedy = suggest(name, mesh.regions) if mesh.regions else "Give a mesh with named volumes"
                raise InputError(f"the mesh has no group '{name:.60}'", remedy, key="--fill")
            filled[mesh.regions[name]] = True
        return Part(mesh, filled)

    @cached_property
    def _tree(self) -> SearchTree:
        return SearchTree(self.mesh)

    @cached_property
    def _kinds(self) -> Ints:
        return np.append(np.where(self.filled, LATTICE, SOLID), OUTSIDE).astype(np.int8)

    @property
    def lattice_bounds(self) -> tuple[Floats, Floats]:
        lower, upper = self.mesh.element_bounds
        return lower[self.filled].min(axis=0), upper[self.filled].max(axis=0)

    def elements_at(self, points: Floats) -> Ints:
        """(n,) for `points` (3, n), with −1 outside."""
        return self._tree.holders(points.T)

    def kinds_at(self, points: Floats) -> Ints:
        return self._kinds[self.elements_at(points)]

    def volume(self, *, filled: bool) -> float:
        corners = self._corners(self.filled == filled)
        return float(np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 6)

    def solid_thickness(self) -> float:
        """Twice the solid regions' volume over their area, which is the thickness of a skin."""
        if self.filled.all():
            return np.inf
        facets = self.mesh.elements[~self.filled][:, self.mesh.local_facets]
        facets = facets.reshape(-1, facets.shape[-1])
        _, first, counts = np.unique(np.sort(facets), axis=0, return_index=True, return_counts=True)
        corners = self.mesh.vertices[facets[first[counts == 1]]]
        corners -= corners[:, :1]
        areas = np.linalg.norm(np.cross(corners[:, 1:-1], corners[:, 2:]), axis=-1) / 2
        return 2 * self.volume(filled=False) / float(areas.sum())

    def _corners(self, chosen: Bools) -> Floats:
        simplices = split_into_simplices(self.mesh)
        return simplices.vertices[simplices.elements.reshape(len(chosen), -1, 4)[chosen].reshape(-1, 4)]
