"""Which `[[region]]` each element belongs to."""

from collections.abc import Sequence

import numpy as np

from schemas.arrays import Bools, Floats, Ints
from schemas.errors import InputError, format_point, suggest, warn
from schemas.formulas import Scope, coordinate_names, coordinates
from schemas.inputs.medium import MediumRegion
from schemas.meshes import Mesh, place, scatter, volume_shares

# Points that measure the misplaced volume: in all, and the fewest in one element.
VOLUME_POINTS, VOLUME_POINTS_PER_ELEMENT = 2**17, 8


class Regions:
    """Owner 0 is the rest of the domain, and owner i is entry i − 1. Later entries win.

    An entry without a test is the mesh's group of its name.
    """

    def __init__(self, entries: Sequence[MediumRegion], scope: Scope) -> None:
        position = coordinate_names("x", scope.dimension)
        self.names = [each.name for each in entries]
        self.tests = [
            None if each.where is None else scope.compile(each.where, key=f"region.{i}.where", only=position)
            for i, each in enumerate(entries)
        ]

    def owners(self, mesh: Mesh, elements: Ints | None = None, points: Floats | None = None) -> Ints:
        """The owner of `points` (n, p, d) in `elements` (n,), or by default of each element."""
        if elements is None or points is None:
            return self.owners(mesh, np.arange(len(mesh.elements)), mesh.barycentres[:, None])[:, 0]
        owners = np.zeros(points.shape[:-1], dtype=np.int64)
        for index in range(len(self.names)):
            owners[self._members(index, mesh, elements, points)] = index + 1
        return owners

    def group_owners(self, mesh: Mesh) -> Ints:
        """The owner of each element if no test held."""
        owners = np.zeros(len(mesh.elements), dtype=np.int64)
        for index, (name, test) in enumerate(zip(self.names, self.tests, strict=True)):
            if test is None:
                owners[mesh.regions[name]] = index + 1
        return owners

    def misplaced(self, mesh: Mesh) -> float:
        """The share of the volume that lies in another region than its element's barycentre."""
        if all(test is None for test in self.tests):
            return 0.0
        count = len(mesh.elements)
        reference = scatter(max(VOLUME_POINTS // count, VOLUME_POINTS_PER_ELEMENT), mesh.dimension)
        owners, wrong, total = self.owners(mesh), 0.0, 0.0
        for elements in np.array_split(np.arange(count), 1 + count * len(reference) // (2 * VOLUME_POINTS)):
            volumes = volume_shares(mesh, elements, reference)
            found = self.owners(mesh, elements, place(mesh, elements, reference))
            wrong += volumes[found != owners[elements, None]].sum()
            total += volumes.sum()
        return wrong / total

    def _members(self, index: int, mesh: Mesh, elements: Ints, points: Floats) -> Bools:
        name, test = self.names[index], self.tests[index]
        if test is None:
            if name not in mesh.regions:
                remedy = "Give the region a `where` formula"
                remedy += f". {suggest(name, mesh.regions)}" if mesh.regions else ""
                raise InputError(f"the mesh has no group '{name}'", remedy, key=f"region.{index}.name")
            return np.broadcast_to(np.isin(elements, mesh.regions[name])[:, None], points.shape[:-1])
        values = test(coordinates("x", points))[..., 0]
        if np.isnan(values).any():
            cause = f"the formula is not a number at x = {format_point(points[np.isnan(values)][0])}"
            raise InputError(cause, "Make it valid in the whole domain", key=f"region.{index}.where")
        return values != 0


def warn_misplaced(share: float) -> None:
    warn(
        f"Borders between regions cut through elements, which puts {100 * share:.2g} % "
        "of the volume in the wrong region. No error figure covers that, and a barrier or channel "
        "that it breaks can put fluxes far off. Make the sampling mesh follow the borders, or finer."
    )
