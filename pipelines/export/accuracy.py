"""What an export must follow, and how closely."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from schemas.arrays import Floats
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
    """`parts` are the stores of the P properties that are exported.

    A row of `properties` holds the flat value of each, and then the `thermal` averages of the `store`.
    """

    store: Store
    parts: Sequence[Store]
    tolerance: float | None

    def tolerances(self, points: Floats) -> Floats:
        """(n, P): the relative error that the export may add to each property."""
        if self.tolerance:
            return np.full((len(points), len(self.parts)), self.tolerance)
        columns = []
        for part in self.parts:
            errors = part.with_directional_errors().evaluated_errors
            columns.append(np.nansum([errors.fit, errors.cells], axis=0)[part.locator.find(points)])
        return np.column_stack(columns).clip(max=_LOOSEST_DEFAULT)

    @cached_property
    def thermal(self) -> dict[str, str]:
        """The store's name for each of density, capacity and specific_heat that it has."""
        known = {name.lower(): name for name in self.store.average_names}
        found = {
            role: [known[each] for each in names if each in known] for role, names in _THERMAL_NAMES.items()
        }
        return {role: names[0] for role, names in found.items() if names}

    def properties(self, points: Floats) -> Floats:
        values = [part.physics.flat(part.values_at(points)) for part in self.parts]
        return np.column_stack([*values, *averages_at(self.store, points, self.thermal.values()).values()])

    def split(self, rows: Floats) -> tuple[list[Floats], Floats]:
        """The values of each property, and the thermal averages."""
        *flat, averages = np.split(rows, np.cumsum([part.physics.size for part in self.parts]), axis=-1)
        pairs = zip(flat, self.parts, strict=True)
        return [each.reshape(each.shape[:-1] + part.physics.shape) for each, part in pairs], averages

    def errors(self, rows: Floats, true: Floats) -> Floats:
        """(..., P): relative, in the worst direction. That of the first property includes the averages."""
        (values, averages), (true_values, true_averages) = self.split(rows), self.split(true)
        triples = zip(self.parts, values, true_values, strict=True)
        errors = [part.physics.error(own - other, other) for part, own, other in triples]
        sizes = np.abs(np.where(true_averages == 0, averages, true_averages))
        errors[0] = np.maximum(
            errors[0], ratio(np.abs(averages - true_averages), sizes).max(axis=-1, initial=0)
        )
        return np.stack(errors, axis=-1)

    def distance(self, rows: Floats, others: Floats, tolerances: Floats) -> Floats:
        """(...): in `tolerances`, the difference relative to the mean, which stays finite beside a void."""
        return (2 * self.errors(rows, (rows + others) / 2) / tolerances).max(axis=-1)


def averages_at(store: Store, points: Floats, names: Iterable[str]) -> dict[str, Floats]:
    here = store.at(points)
    return {name: here.average(name) for name in names}
