"""The materials of a medium that is made of voxels. Their properties may depend on x."""

from collections.abc import Sequence

import numpy as np

from offline.media.coefficients import check, check_averages, narrowest, widen
from offline.media.setting import Setting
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

    def __init__(self, phases: Sequence[Phase], setting: Setting, extra: Program | None = None) -> None:
        scope, x = setting.scope, setting.position_names
        self.dimension = setting.dimension
        self.keys = [f"{setting.key}.phases.{index}" for index in range(len(phases))]
        self.names = list(dict.fromkeys([*setting.averages, *(n for each in phases for n in each.averages)]))
        coefficients, averages = [], []
        self.average_keys = []
        for phase, key in zip(phases, self.keys, strict=True):
            program = scope.compile_coefficient(phase.coefficient, key=f"{key}.coefficient", only=x)
            coefficients.append(narrowest(program, self.dimension))
            for name in self.names:
                if name not in phase.averages and name not in setting.averages:
                    remedy = "Give it in every phase, or a value for the others under [averages]"
                    raise InputError(f"this phase has no '{name}'", remedy, key=f"{key}.averages")
                self.average_keys.append(f"{key}." * (name in phase.averages) + f"averages.{name}")
                source = {**setting.averages, **phase.averages}[name]
                averages.append(scope.compile(source, key=self.average_keys[-1], only=x))
        self.drivers, self.programs = setting.separate([*coefficients, join(averages), extra or join([])])
        *self.coefficients, self.integrands, self.extra = self.programs
        for program, key in zip(self.coefficients, self.keys, strict=True):
            if not program.names:
                self._entries(program, key, np.empty((1, 0)))

    def _entries(self, program: Program, key: str, states: Floats) -> Floats:
        entries = of_drivers(program, states)
        check(entries, self.dimension, f"{key}.coefficient", lambda _: "")
        return entries

    def palettes(self, states: Floats) -> Floats:
        """(n, P, c), checked."""
        parts = [self._entries(*each, states) for each in zip(self.coefficients, self.keys, strict=True)]
        width = max(part.shape[-1] for part in parts)
        return np.stack([widen(part, width, self.dimension) for part in parts], axis=1)

    def averages(self, states: Floats, fractions: Floats) -> Floats:
        """(n, K) for cells in which the phases have the volume `fractions` (n, P)."""
        values = of_drivers(self.integrands, states)
        check_averages(values, self.average_keys)
        return (values.reshape(*fractions.shape, len(self.names)) * fractions[:, :, None]).sum(axis=1)
