"""The materials of a medium that is made of voxels. Their properties may depend on x."""

from collections.abc import Sequence

import numpy as np

from offline.media.material import Material
from offline.media.setting import Setting
from offline.media.validity import check_averages
from schemas.arrays import Floats
from schemas.errors import InputError
from schemas.formulas.program import Program, join, slot_names
from schemas.inputs.microstructure import Phase


def of_drivers(program: Program, states: Floats) -> Floats:
    """(n, outputs) of a program of drivers, with which `states` (n, k) begin."""
    values = program(dict(zip(slot_names(states.shape[1]), states.T, strict=True)))
    return np.broadcast_to(values, (len(states), len(program.outputs))).copy()


class Phases:
    """P phases. `extra` is one more program of x that shares their `drivers`."""

    def __init__(
        self, phases: Sequence[Phase], setting: Setting, material: Material, extra: Program | None = None
    ) -> None:
        scope, x = setting.scope, setting.position_names
        self.material = material
        self.keys = [f"{setting.key}.phases.{index}" for index in range(len(phases))]
        self.names = list(dict.fromkeys([*setting.averages, *(n for each in phases for n in each.averages)]))
        entries, averages = [], []
        self.average_keys = []
        for phase, key in zip(phases, self.keys, strict=True):
            entries.append(material.compile(getattr(phase, material.key), scope, f"{key}.{material.key}", x))
            for name in self.names:
                if name not in phase.averages and name not in setting.averages:
                    remedy = "Give it in every phase, or a value for the others under [averages]"
                    raise InputError(f"this phase has no '{name}'", remedy, key=f"{key}.averages")
                self.average_keys.append(
                    f"{key}.averages.{name}" if name in phase.averages else f"averages.{name}"
                )
                source = {**setting.averages, **phase.averages}[name]
                averages.append(scope.compile(source, key=self.average_keys[-1], only=x))
        self.drivers, self.programs = setting.separate([*entries, join(averages), extra or join([])])
        *self.entries, self.integrands, self.extra = self.programs
        for program, key in zip(self.entries, self.keys, strict=True):
            if not program.names:
                self._checked(program, key, np.empty((1, 0)))

    def _checked(self, program: Program, key: str, states: Floats) -> Floats:
        entries = of_drivers(program, states)
        self.material.check(entries, f"{key}.{self.material.key}", lambda _: "")
        return entries

    def palettes(self, states: Floats) -> Floats:
        """(n, P, c), checked."""
        parts = [self._checked(*each, states) for each in zip(self.entries, self.keys, strict=True)]
        width = max(part.shape[-1] for part in parts)
        return np.stack([self.material.widen(part, width) for part in parts], axis=1)

    def averages(self, states: Floats, fractions: Floats) -> Floats:
        """(n, K) for cells in which the phases have the volume `fractions` (n, P)."""
        values = of_drivers(self.integrands, states)
        check_averages(values, self.average_keys)
        return (values.reshape(*fractions.shape, len(self.names)) * fractions[:, :, None]).sum(axis=1)
