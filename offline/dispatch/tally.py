"""Counting unit cells. One that is solved for several properties counts once."""

from collections import defaultdict

import numpy as np

from offline.job.zones import Zone
from schemas.arrays import Floats, distinct_rows


class Tally:
    """Cells of two properties are the same if they agree in all the drivers that both have."""

    def __init__(self) -> None:
        # By zone and physics: the digests of the drivers, and the states.
        self._states: dict[str, dict[str, tuple[list[str | None], list[Floats]]]] = defaultdict(dict)

    def add(self, zone: Zone, states: Floats) -> None:
        own, medium = self._states[zone.name], zone.microstructure
        name, drivers = medium.physics.name, medium.drivers
        if name not in own:
            own[name] = [drivers.select([each]).digest for each in drivers.outputs], []
        own[name][1].append(states)

    @property
    def total(self) -> int:
        return sum(_count(list(by_physics.values())) for by_physics in self._states.values())


def _count(properties: list[tuple[list[str | None], list[Floats]]]) -> int:
    if len(properties) == 1:
        return sum(map(len, properties[0][1]))
    # A state may end before the drivers do, as that of several scans does.
    digests = [names[: parts[0].shape[1]] for names, parts in properties]
    shared = [each for each in digests[0] if each and all(each in others for others in digests)]
    rows = [
        np.concatenate([part[:, [names.index(each) for each in shared]] for part in parts])
        for names, parts in properties
    ]
    if not shared:
        return max(map(len, rows))
    firsts, groups = distinct_rows(np.concatenate(rows))
    by_property = np.split(groups, np.cumsum([len(each) for each in rows[:-1]]))
    return int(np.max([np.bincount(each, minlength=len(firsts)) for each in by_property], axis=0).sum())
