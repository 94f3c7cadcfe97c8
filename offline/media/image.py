"""kind = "image": a scan whose grey values stand for phases, or several scans at places in the part."""

from collections.abc import Iterator, Sequence
from copy import copy
from itertools import pairwise
from math import prod
from typing import Any, Self, cast

import numpy as np

from offline.geometry.cached_array import CachedArray
from offline.geometry.images.scan import ImageGeometry, Scan, are_alike
from offline.geometry.images.sub_volumes import role_of
from offline.geometry.images.thresholds import raise_thresholds
from offline.media.material import Material
from offline.media.microstructure import Plan
from offline.media.phases import PhaseMedium
from offline.media.setting import Setting, fingerprint
from schemas.arrays import Floats
from schemas.errors import InputError, silenced, suggest, warn
from schemas.formulas import join
from schemas.inputs.fields import InputFile
from schemas.inputs.microstructure import ImageKind, PlacedScan

# A weight below this is rounding in a sample's position, and not worth a cell.
LEAST_WEIGHT = 1e-12
# About how many cells a run solves of a scan whose phases depend on x.
GRADED_CELLS = 16


class ImageMedium(PhaseMedium):
    """The drivers are those of the phases, then the coordinates that place the scans.

    A state holds the drivers of the phases, then the number of its scan.
    """

    measured = True
    geometry: ImageGeometry
    origin = 0

    def __init__(self, table: ImageKind, setting: Setting, material: Material) -> None:
        if table.spacing and len(table.spacing) != setting.dimension:
            remedy = f"Give the {setting.dimension} sides of a voxel"
            raise InputError(f"it has {len(table.spacing)} entries", remedy, key=f"{setting.key}.spacing")
        self.greys = [phase.greys for phase in table.phases]
        super().__init__(table.phases, setting, material)
        self._refuse_overlaps()
        names, self.places = _places(table.scans or [], setting)
        self.drivers = join([self.drivers, *(setting.scope.compile(name) for name in names)])
        if table.file is not None:
            read = [self._read(table.file, table, None, self.key)]
        else:
            placed = enumerate(table.scans or [])
            read = [self._read(each.file, table, each, f"{self.key}.scans.{i}") for i, each in placed]
        self.scans, spacing = [scan for scan, _ in read], read[0][1]
        for scan, sides in read:
            if not are_alike(sides, spacing):
                cause = f"the voxels of '{self.scans[0].name}' and '{scan.name}' differ in their proportions"
                raise InputError(cause, "Resample one of the scans", key=f"{self.key}.scans")
        self._fill(self.scans, spacing, setting.size)
        for index in np.flatnonzero(~self.fractions.any(axis=0)):
            warn(f"{self.phase_keys[index]} matches no voxel.")
        self.voxel_counts = [prod(scan.shape) * setting.size**self.dimension for scan in self.scans]
        self.roles = [role_of(scan.get()) for scan in self.scans]
        self.threshold_shifts: dict[int, list[float]] = {}

    def _fill(self, scans: Sequence[CachedArray], spacing: Sequence[float], size: int) -> None:
        self.scans, self.geometry = list(scans), ImageGeometry(scans, spacing, size)
        self.fractions = self.geometry.fractions(len(self.greys))
        facts = ([scan.digest for scan in scans], spacing, size, self.average_names)
        self.fingerprint = fingerprint(self.material, self.programs, "image", *facts)

    def variant(self, origin: int, scans: Sequence[CachedArray]) -> Self:
        """The same phases in other `scans`, which were made from scan number `origin`."""
        other = copy(self)
        other.origin = origin
        other._fill(scans, self.geometry.spacing, self.geometry.size)
        # Its voxels are split as those of that scan are, so its cells depend on that scan's size.
        count = self.voxel_counts[origin]
        other.voxel_counts = [count] * len(scans)
        other.fingerprint = other.fingerprint and fingerprint(self.material, [], other.fingerprint, count)
        return other

    def voxels_in_a_run(self, state: Floats) -> int:
        return self.voxel_counts[int(state[-1])] * (GRADED_CELLS if len(state) > 1 else 1)

    def with_raised_thresholds(self) -> Iterator[Self]:
        """A variant of each scan in which that moves a voxel. In an image of labels it moves none."""
        for index, scan in enumerate(self.scans):
            with silenced():
                raised, shifts = raise_thresholds(cast(Scan, scan.read))
                other = CachedArray(raised, scan.name, scan.key) if shifts else scan
            if other.digest != scan.digest:
                self.threshold_shifts[index] = shifts
                yield self.variant(index, [other])

    def _refuse_overlaps(self) -> None:
        order = sorted(range(len(self.greys)), key=self.greys.__getitem__)
        for first, second in pairwise(order):
            if self.greys[second][0] <= self.greys[first][1]:
                cause = f"phases {first} and {second} both cover the grey value {self.greys[second][0]:g}"
                remedy = "Ranges include both ends: let one start above the end of the other"
                raise InputError(cause, remedy, key=f"{self.key}.phases")

    def _read(
        self, file: InputFile, table: ImageKind, own: PlacedScan | None, key: str
    ) -> tuple[CachedArray, list[float]]:
        """The phases of the voxels, and their sides."""
        shape, crop = (own and own.shape) or table.shape, (own and own.crop) or table.crop
        field = (own and own.field) or table.field
        scan = Scan(file.path.absolute(), self.dimension, shape, table.dtype, crop, self.greys, field)
        try:
            sides = scan.survey(table.spacing)
            with silenced():
                return CachedArray(scan, file.public_name, f"{key}.file"), sides
        except InputError as error:
            error.key = f"{key if getattr(own, error.key, None) else self.key}.{error.key}"
            raise

    def plan(self, drivers: Floats, boxes: Floats | None = None) -> Plan:
        shared = drivers.shape[1] - self.places.shape[1]
        states = np.empty((len(drivers), len(self.scans), shared + 1))
        states[:, :, :shared], states[:, :, shared] = drivers[:, None, :shared], np.arange(len(self.scans))
        return Plan(states, _scan_weights(self.places, drivers[:, shared:]))

    def volume_fractions(self, states: Floats) -> Floats:
        return self.fractions[states[:, -1].astype(int)]

    @property
    def phase_names(self) -> list[str]:
        return [f"{low:g}" if low == high else f"{low:g} to {high:g}" for low, high in self.greys]

    def describe(self) -> dict[str, Any]:
        facts = [
            {
                "file": scan.name,
                "voxels": list(scan.shape[::-1]),
                "volume_fractions": dict(zip(self.phase_names, shares.tolist(), strict=True)),
                "taken_as": self.roles[index],
                "threshold_shifts": self.threshold_shifts.get(index, []),
            }
            for index, (scan, shares) in enumerate(zip(self.scans, self.fractions, strict=True))
        ]
        return facts[0] if len(facts) == 1 else {"scans": facts}


def _places(scans: Sequence[PlacedScan], setting: Setting) -> tuple[list[str], Floats]:
    """The names of the k coordinates in which the scans differ, and their values (S, k)."""
    if not scans:
        return [], np.empty((1, 0))
    names, (lower, upper) = sorted(scans[0].at), setting.bounds
    for index, scan in enumerate(scans):
        key = f"{setting.key}.scans.{index}.at"
        for name, value in scan.at.items():
            if name not in setting.position_names:
                raise InputError(f"'{name}' is no coordinate", suggest(name, setting.position_names), key=key)
            low, high = (corner[setting.position_names.index(name)] for corner in (lower, upper))
            if not low <= value <= high:
                warn(f"{key}: {name} = {value:g} lies outside the domain, from {low:g} to {high:g}.")
        if sorted(scan.at) != names:
            cause = "the scans are placed by different coordinates"
            raise InputError(cause, f"Give {', '.join(names)}", key=key)
        if any(scan.at == other.at for other in scans[:index]):
            raise InputError("two scans are at the same place", "Move or remove one", key=key)
    names = [name for name in names if len({scan.at[name] for scan in scans}) > 1]
    return names, np.array([[scan.at[name] for name in names] for scan in scans])


def _scan_weights(places: Floats, points: Floats) -> Floats:
    """(n, S) for scans at the distinct `places` (S, k) and samples at `points` (n, k).

    No weight is negative, so tensors stay positive and bounds hold.
    """
    knots = [np.unique(column) for column in places.T]
    if prod(len(each) for each in knots) == len(places):
        weights = np.ones((len(points), len(places)))
        for line, own, wanted in zip(knots, places.T, points.T, strict=True):
            weights *= np.stack([np.interp(wanted, line, line == each) for each in own], axis=1)
    else:
        squares = ((points[:, None] - places) ** 2).sum(axis=2)
        nearest = squares.min(axis=1, keepdims=True)
        weights = np.divide(nearest, squares, out=np.ones_like(squares), where=squares > 0)
    weights[weights < LEAST_WEIGHT] = 0
    return weights / weights.sum(axis=1, keepdims=True)
