"""kind = "formula": a material that depends on x and y, as formulas or a callable."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import prod

import numpy as np

from offline.geometry import regularity
from offline.geometry.base import label_type
from offline.geometry.formula import FormulaGeometry
from offline.geometry.means import cell_means
from offline.geometry.window import Window, slabs
from offline.media.material import CutCell, Material
from offline.media.microstructure import FEW_VALUES, Microstructure, Voxels, pack
from offline.media.phases import of_drivers
from offline.media.setting import Setting, fingerprint
from offline.media.validity import check_averages
from schemas import limits
from schemas.arrays import Floats, Labels
from schemas.errors import format_point, warn
from schemas.formulas import coordinate_names, join
from schemas.formulas.area import areas_in_cell
from schemas.formulas.interfaces import operations_on_y
from schemas.inputs.microstructure import FormulaKind


class FormulaMedium(Microstructure):
    """A state holds the drivers of the formulas and then, with `epsilon`, the corner of the cell."""

    geometry: FormulaGeometry

    def __init__(self, table: FormulaKind, setting: Setting, material: Material) -> None:
        scope, d, size, shifted = setting.scope, setting.dimension, setting.size, table.epsilon is not None
        self.material, self.key, self.averaging = material, setting.key, table.averaging
        wanted = setting.averages or {}
        self.material_key, self.average_names = f"{self.key}.{material.key}", list(wanted)
        entries = material.compile(getattr(table, material.key), scope, self.material_key)
        averages = [scope.compile(each, key=f"averages.{name}") for name, each in wanted.items()]
        self.drivers, programs = setting.separate([entries, join(averages)])
        programs = [areas_in_cell(each, wraps=table.wrap, mirrored=setting.is_mirrored) for each in programs]
        self.entries, self.integrands = programs
        if shifted:
            corner = "mod({} / {!r} - {}, 1)" if table.wrap else "{} / {!r} - {}"
            texts = [corner.format(name, table.epsilon, size / 2) for name in setting.position_names]
            self.drivers = join([self.drivers, *(scope.compile(text) for text in texts)])
        facts = ("formula", d, size, table.wrap, self.averaging, shifted, self.average_names)
        self.fingerprint = fingerprint(self.material, programs, *facts)

        points = setting.points[np.arange(regularity.LINES) % len(setting.points)]
        probes = self.drivers(dict(zip(setting.site_names, points.T, strict=True))).T[:, :, None]
        self.geometry, self.integrand_geometry = (
            FormulaGeometry.of(each, probes, d, size, wrap=table.wrap, shifted=shifted) for each in programs
        )
        window = self.geometry.one_period(probes)
        self.smooth = regularity.is_smooth(self.entries, window)
        self.smooth &= not material.has_voids(regularity.typical_values(self.entries, window))
        self.has_ramps = not (self.smooth or self.geometry.interfaces.stepwise)
        names = coordinate_names("y", d)
        interfaces = self.geometry.interfaces
        is_fixed = not shifted and set(interfaces.levels.names) <= set(names)
        self.has_fixed_boxes = interfaces.is_blocky and is_fixed and len(interfaces.levels.names) > 1
        self.flat_axes = tuple(axis for axis in range(d) if names[axis] not in self.entries.names)
        if window.wrap and not self.smooth:
            self._warn_if_faces_differ(window, setting)

    def _warn_if_faces_differ(self, window: Window, setting: Setting) -> None:
        if axes := regularity.broken_axes(self.entries, window):
            warn(
                f"{self.material_key} is not periodic in {_listed(axes)}, so its opposite faces differ, and "
                "wrapping y into [0, 1) makes it jump between periods. Give it the period 1, turn the cell "
                "with axes instead of inside the formula, or set wrap = false."
            )
        elif not setting.is_mirrored and (axes := regularity.cut_axes(self.entries, window)):
            y = _listed(axes[:1])
            warn(
                f"{self.material_key} is not periodic in {_listed(axes)}: opposite faces differ, since they "
                "cut a shape, and its part outside the cell is lost. Move the shape inside the cell, or "
                f"repeat it at the opposite face: write min({y}, 1 - {y}) for the distance from {y} = 0."
            )

    def sample(self, states: Floats, positions: Sequence[Floats]) -> Floats:
        shape = np.broadcast_shapes(*(np.shape(each) for each in positions))
        window = self.geometry.window(states.T.reshape(*states.T.shape, *[1] * len(shape)))
        return self._checked(window, positions, (len(states), *shape))

    def _checked(self, window: Window, positions: Sequence[Floats], shape: tuple[int, ...]) -> Floats:
        entries = np.empty((*shape, len(self.entries.outputs)))
        for column, output in enumerate(self.entries.evaluate(window.names(positions))):
            entries[..., column] = output

        def place(index: tuple[int, ...]) -> str:
            ys = window.coordinates(positions)
            return f" at y = {format_point(np.broadcast_to(y, shape)[index] for y in ys)}"

        self.material.check(entries, self.material_key, place)
        return entries

    def _entries_at(self, window: Window, positions: Floats) -> Floats:
        return self._checked(window, list(positions), (1, positions.shape[1]))[0]

    def voxels(self, state: Floats, grid: tuple[int, ...], *, averaged: bool = True) -> Voxels:
        limits.require_within(prod(grid), limits.VOXELS, "voxels", "Lower it", key="cell.resolution")
        geometry, size, averaged = self.geometry, self.geometry.size, averaged and self.averaging
        if geometry.wrap and size > 1 and not any(count % size for count in grid):
            period = self._voxels(replace(geometry, size=1), state, tuple(n // size for n in grid), averaged)
            return replace(period, labels=np.tile(period.labels, (size,) * self.dimension))
        return self._voxels(geometry, state, grid, averaged)

    def _voxels(
        self, geometry: FormulaGeometry, state: Floats, grid: tuple[int, ...], averaged: bool
    ) -> Voxels:
        window, interfaces = geometry.window(state), geometry.interfaces
        labels, palette = self._by_phase(geometry, state, grid) or self._by_voxel(window, grid)
        if self.smooth or not (averaged or interfaces.is_blocky):
            return Voxels(labels, palette, exact=not operations_on_y(self.entries))
        checked, unchecked = partial(self._entries_at, window), partial(window.evaluate, self.entries)
        cell = CutCell(geometry.cuts(state, grid), labels, palette, checked, unchecked, window.wrap)
        cut, added = self.material.average_cuts(cell)
        if not (averaged and len(cut)):
            return Voxels(labels, palette, exact=interfaces.is_blocky and not len(cut))
        labels = labels.astype(label_type(len(palette) + len(cut)))
        labels.reshape(-1)[cut] = len(palette) + np.arange(len(cut))
        palette = np.concatenate([self.material.widen(palette, added.shape[1]), added])
        return Voxels(labels, palette, exact=False)

    def _by_phase(
        self, geometry: FormulaGeometry, state: Floats, grid: tuple[int, ...]
    ) -> tuple[Labels, Floats] | None:
        """Labels and a palette from one voxel of each phase, if there are a few and each is uniform."""
        count = geometry.phase_count
        if not geometry.interfaces.phasewise or count > FEW_VALUES:
            return None
        phases = geometry.labels(state, grid)
        if phases.max() == count:
            return None
        firsts = sorted({int((phases == phase).argmax()) for phase in range(count)})
        centres = (np.array(np.unravel_index(firsts, grid)).T + 0.5) / grid
        rows = np.zeros(count, np.uint8)
        rows[phases.flat[firsts]], palette = pack(self._entries_at(geometry.window(state), centres.T[::-1]))
        return rows.take(phases), palette

    def _by_voxel(self, window: Window, grid: tuple[int, ...]) -> tuple[Labels, Floats]:
        entries = np.empty((*grid, len(self.entries.outputs)))
        for rows, positions in slabs(grid):
            entries[rows] = self._checked(window, positions, (1, *entries[rows].shape[:-1]))[0]
        return pack(entries)

    def averages(self, states: Floats) -> Floats:
        means, geometry = np.empty((len(states), len(self.average_names))), self.integrand_geometry
        if operations_on_y(self.integrands):
            known: dict[bytes, Floats] = {}
            for row, state in enumerate(states):
                window = geometry.one_period(state)
                names = window.names([0.0] * self.dimension)
                identity = np.array([names[name] for name in sorted(self.integrands.names)]).tobytes()
                if identity not in known:
                    known[identity] = cell_means(self.integrands, geometry.surfaces(window), window)
                means[row] = known[identity]
        elif self.average_names:
            means[:] = of_drivers(self.integrands, states)
        check_averages(means, [f"averages.{name}" for name in self.average_names])
        return means


def _listed(axes: Sequence[int]) -> str:
    return " and ".join(f"y{axis + 1}" for axis in axes)
