"""Take out of a microstructure's formulas the factors that only scale a block or an average.

A free parameter that acts through such factors alone then costs no cells.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from offline.media.material import Material
from offline.media.setting import Setting
from schemas.errors import InputError
from schemas.formulas import Program, join
from schemas.formulas.factors import common_factor
from schemas.formulas.program import Builder
from schemas.law.programs import is_storable

#: The keys and indices that lead to one formula.
Path = tuple[str | int, ...]


@dataclass
class Factors:
    """The `table` and the shared `averages` without their factors, and those by block and by average."""

    table: Any
    averages: Mapping[str, Any] | None
    of_blocks: list[tuple[Program, Sequence[int]]] = field(default_factory=list)
    of_averages: dict[str, Program] = field(default_factory=dict)

    def program(self, blocks: int, average_names: Sequence[str]) -> Program | None:
        """It has an output for each block and then for each average."""
        if not (self.of_blocks or self.of_averages):
            return None
        builder = Builder()
        one = builder.number(1)
        outputs = [one] * blocks
        for factor, powers in self.of_blocks:
            for block, power in enumerate(powers[:blocks]):
                for _ in range(power):
                    outputs[block] = builder.add("*", outputs[block], *builder.outputs_of(factor))
        unscaled = builder.finish([one])
        return join(
            [builder.finish(outputs), *(self.of_averages.get(name, unscaled) for name in average_names)]
        )


def take_factors(table: Any, material: Material, setting: Setting) -> Factors:
    found, period = Factors(table, setting.averages), checked_period(table, setting)
    if any(lengths := [block.length_power for block in material.physics.blocks]):
        found.of_blocks += [(each, lengths) for each in _true_size(table, period, material, setting)]
    if not setting.free:
        return found
    holders: list[Path] = (
        [("phases", i) for i in range(len(table.phases))] if hasattr(table, "phases") else [()]
    )
    tree = {"table": table, "averages": dict(setting.averages or {})}
    for keys, powers in material.scalings.items():
        paths = [("table", *holder, material.key, *filter(None, [key])) for holder in holders for key in keys]
        if taken := _taken_out(tree, paths, setting, positive=True):
            factor, tree = taken
            found.of_blocks.append((factor, powers))
    if setting.averages is not None:
        by_phase = [("table", *holder, "averages") for holder in holders if holder]
        for name in dict.fromkeys(name for path in [("averages",), *by_phase] for name in _get(tree, path)):
            places = [path if name in _get(tree, path) else ("averages",) for path in by_phase] or [
                ("averages",)
            ]
            paths = [(*path, name) for path in dict.fromkeys(places) if name in _get(tree, path)]
            if taken := _taken_out(tree, paths, setting, positive=False):
                found.of_averages[name], tree = taken
        found.averages = tree["averages"]
    found.table = tree["table"]
    return found


def checked_period(table: Any, setting: Setting) -> Program | None:
    if table.period is None:
        return None
    key = f"{setting.key}.period"
    period = setting.of_x(table.period, key)
    least = setting.at_points(period).min()
    if not 0 < least < np.inf:
        raise InputError(f"the period reaches {least:g}", "Make it positive and finite everywhere", key=key)
    return period


def _true_size(table: Any, period: Program | None, material: Material, setting: Setting) -> list[Program]:
    """The length that the cell's geometry takes as 1, unless it has true lengths or is wholly solid."""
    holders = getattr(table, "phases", [table])
    if getattr(table, "spacing", None) or all(
        getattr(each, material.key, None) in (False, 0) for each in holders
    ):
        return []
    cause = f"{material.key} needs the cell's true size, since the {material.physics.name} depends on it"
    if table.kind == "image":
        remedy = f"Give the {setting.dimension} sides of a voxel as spacing, in the units of the domain"
        raise InputError(cause, remedy, key=f"{setting.key}.spacing")
    if period is None:
        remedy = "Give the length of one period, in the units of the domain"
        raise InputError(cause, remedy, key=f"{setting.key}.period")
    return [period]


def _taken_out(
    tree: Any, paths: Sequence[Path], setting: Setting, *, positive: bool
) -> tuple[Program, Any] | None:
    """The factor of all formulas at `paths`, and the `tree` without it."""
    leaves = [leaf for path in paths for leaf in _leaves(tree, path)]
    try:
        programs = [setting.scope.compile(_get(tree, leaf)) for leaf in leaves]
    except InputError:
        return None  # The microstructure will name the key, or accept a callable with several values.

    def can_be_factor(program: Program) -> bool:
        is_outside = program.names <= set(setting.site_names) and not program.names.isdisjoint(setting.free)
        return is_outside and is_storable(program)

    if (found := common_factor(programs, can_be_factor)) is None:
        return None
    factor, rests = found
    values = setting.at_points(factor)
    if not np.isfinite(values).all() or (positive and values.min() < 0):
        return None
    for leaf, rest in zip(leaves, rests, strict=True):
        tree = _with(tree, leaf, rest)
    return factor, tree


def _leaves(tree: Any, path: Path) -> Iterator[Path]:
    value = _get(tree, path)
    if isinstance(value, list):
        for index in range(len(value)):
            yield from _leaves(tree, (*path, index))
    elif value is not None:
        yield path


def _get(tree: Any, path: Path) -> Any:
    for key in path:
        tree = tree[key] if isinstance(tree, list | dict) else getattr(tree, str(key))  # type: ignore[index]
    return tree


def _with(tree: Any, path: Path, value: Any) -> Any:
    """A copy of `tree` that has `value` at `path`."""
    if not path:
        return value
    inner = _with(_get(tree, path[:1]), path[1:], value)
    if isinstance(tree, list):
        return [inner if index == path[0] else each for index, each in enumerate(tree)]
    return tree | {path[0]: inner} if isinstance(tree, dict) else tree.model_copy(update={path[0]: inner})
