"""What the kinds with a list of phases have in common. A phase's properties may depend on x."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from offline.media.material import Material
from offline.media.microstructure import VoxelMedium, Voxels
from offline.media.setting import Setting
from offline.media.validity import check_averages
from schemas.arrays import Floats
from schemas.errors import InputError
from schemas.formulas import Program, join, slot_names
from schemas.inputs.microstructure import Phase


def of_drivers(program: Program, states: Floats) -> Floats:
    """(n, outputs) of a program of drivers, with which `states` (n, k) begin."""
    values = program(dict(zip(slot_names(states.shape[1]), states.T, strict=True)))
    return np.broadcast_to(values, (len(states), len(program.outputs))).copy()


class PhaseMedium(VoxelMedium):
    """P phases. `extra` is one more program of x that shares their `drivers`."""

    def __init__(
        self, phases: Sequence[Phase], setting: Setting, material: Material, extra: Program | None = None
    ) -> None:
        scope, x = setting.scope, setting.site_names
        self.material, self.key = material, setting.key
        self.phase_keys = [f"{setting.key}.phases.{index}" for index in range(len(phases))]
        shared = setting.averages or {}
        names = (
            []
            if setting.averages is None
            else [*shared, *(name for each in phases for name in each.averages)]
        )
        self.average_names, self.average_keys = list(dict.fromkeys(names)), []
        entries, averages = [], []
        for phase, key in zip(phases, self.phase_keys, strict=True):
            entries.append(material.compile(getattr(phase, material.key), scope, f"{key}.{material.key}", x))
            for name in self.average_names:
                if name not in phase.averages and name not in shared:
                    remedy = "Give it in every phase, or a value for the others under [averages]"
                    raise InputError(f"this phase has no '{name}'", remedy, key=f"{key}.averages")
                self.average_keys.append(
                    f"{key}.averages.{name}" if name in phase.averages else f"averages.{name}"
                )
                source = {**shared, **phase.averages}[name]
                averages.append(setting.of_x(source, self.average_keys[-1]))
        self.drivers, self.programs = setting.separate([*entries, join(averages), extra or join([])])
        *self.entries, self.integrands, self.extra = self.programs
        for index, program in enumerate(self.entries):
            if not program.names:
                self._checked(index, np.empty((1, 0)))

    def _checked(self, phase: int, states: Floats) -> Floats:
        entries = of_drivers(self.entries[phase], states)
        self.material.check(entries, f"{self.phase_keys[phase]}.{self.material.key}", lambda _: "")
        return entries

    @abstractmethod
    def volume_fractions(self, states: Floats) -> Floats:
        """(n, P): each phase's share of each cell."""

    def own_voxels(self, state: Floats) -> Voxels:
        parts = [self._checked(phase, state[None]) for phase in range(len(self.entries))]
        width = max(part.shape[-1] for part in parts)
        palette = np.concatenate([self.material.widen(part, width) for part in parts])
        return Voxels(self.geometry.labels(state, self.own_grid(state) or ()), palette, exact=True)

    def averages(self, states: Floats) -> Floats:
        fractions, values = self.volume_fractions(states), of_drivers(self.integrands, states)
        check_averages(values, self.average_keys)
        return (values.reshape(*fractions.shape, len(self.average_names)) * fractions[:, :, None]).sum(axis=1)
