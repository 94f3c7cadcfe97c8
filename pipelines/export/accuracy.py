"""What an export must follow, and how closely."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from schemas.arrays import Floats, Ints
from schemas.store import Store
from schemas.tensors import ratio

# The averages that a solver takes as material data: the names of each, best first.
_THERMAL_NAMES = {
    "density": ("rho", "density"),
    "capacity": ("capacity",),
    "specific_heat": ("specific_heat",),
}
# A larger error of the store is mostly a bias that all its values share, and no reason to blur a grading.
_LOOSEST_DEFAULT = 0.02


@dataclass(frozen=True, eq=False)
class Target:
    """A row of `properties` holds the flat value of the store's physics, and then its `thermal` averages."""

    store: Store
    tolerance: float | None

    @cached_property
    def tolerances(self) -> Floats:
        """(E,): the relative error that the export may add on each element of the store."""
        if self.tolerance:
            return np.full(len(self.store.mesh.elements), self.tolerance)
        errors = self.store.with_directional_errors().errors
        return np.nansum([errors.fit, errors.cells], axis=0).clip(max=_LOOSEST_DEFAULT)

    @cached_property
    def thermal(self) -> dict[str, str]:
        """The store's name for each of density, capacity and specific_heat that it has."""
        known = {name.lower(): name for name in self.store.average_names}
        found = {
            role: [known[each] for each in names if each in known] for role, names in _THERMAL_NAMES.items()
        }
        return {role: names[0] for role, names in found.items() if names}

    def properties(self, points: Floats, elements: Ints) -> Floats:
        store = self.store
        averages = [store.average(name).evaluate(points, elements) for name in self.thermal.values()]
        return np.column_stack([store.physics.flat(store.polynomials.evaluate(points, elements)), *averages])

    def error(self, rows: Floats, true: Floats) -> Floats:
        """(...): the relative error of `rows` in their worst property and direction."""
        physics, differences = self.store.physics, rows - true
        tensors = (
            each[..., : physics.size].reshape(each.shape[:-1] + physics.shape) for each in (differences, true)
        )
        sizes = np.where(true == 0, np.abs(rows), np.abs(true))
        scalars = ratio(np.abs(differences), sizes)[..., physics.size :]
        return np.maximum(physics.error(*tensors), scalars.max(axis=-1, initial=0))

    def distance(self, rows: Floats, others: Floats) -> Floats:
        """(...): their difference relative to their mean, which is at most 2 even beside a void."""
        return 2 * self.error(rows, (rows + others) / 2)
