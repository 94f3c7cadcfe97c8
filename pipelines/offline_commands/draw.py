"""offline draw."""

import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from offline.printing.lattice import GradedLattice
from offline.printing.part import LATTICE, Part
from offline.printing.plan import thinnest_wall
from offline.printing.preparation import require_in_domain
from online.result import MEDIUM, Snapshot
from online.simplex.geometry import BarycentricFrames
from pipelines.offline_commands.arguments import inputs_of, read_vector, require_output
from pipelines.offline_commands.report import Report, counted
from pipelines.plots.figure import require_picture_format
from pipelines.plots.lattice import choose_cut, describe_cut, plot_lattice
from pipelines.plots.solids import Solid, look
from pipelines.plots.solution import Shown, interpolate, moment
from pipelines.results.vtu import read_solution
from pipelines.running.progress import format_seconds
from schemas.arrays import Floats, Ints
from schemas.errors import InputError, collecting, error_context, printable, suggest, warn
from schemas.formulas import Program, coordinate_names
from schemas.formulas.program import Builder
from schemas.inputs.medium import Medium
from schemas.law.free import medium_scope
from schemas.meshes import Locator, Mesh

# Along the longer side: half again as many as are shown, which smooths the edges.
PIXELS = 1300
# A ray's steps across the thinnest wall, and the fewest and the most in a period.
ACROSS_WALL, FEWEST_STEPS, MOST_STEPS = 2.5, 24, 200
# Smaller cells, in pixels, blur into a pattern that is not theirs.
SMALLEST_CELL = 8
_SAME_MEDIUM = "Give the medium from which the solution's store was made"


def draw_part(
    medium: Medium, solution: Path, output: Path, *, field: str | None, solid: str, view: str | None
) -> Report:
    start, solution = time.perf_counter(), _find_file(solution)
    require_picture_format(output)
    require_output(output, [*inputs_of(medium), solution])
    eye = None if view is None else np.array(read_vector(view, 3, "--view"))
    if eye is not None and not eye[:2].any():
        raise InputError(
            "x3 is drawn upright", "Look from a little to the side, as in 0.1,0.1,1", key="--view"
        )
    snapshot = read_solution(solution)
    names = [name for name, each in snapshot.fields.items() if each.ndim == 1 or each.shape[1] == 3]
    if field is not None and field not in names:
        cause = f"there is no scalar or vector field '{field:.60}'"
        raise InputError(cause, suggest(field, names), key="--field", file=solution)

    with collecting() as notes, error_context(file=medium.origin):
        lattice, shown = _solved_lattice(medium, snapshot, solid, solution), Shown.of(snapshot, field)
        eye, cut = choose_cut(snapshot.mesh, shown.spot, eye)
        sight = look(_as_solid(lattice), eye, PIXELS, cut)
        if not len(sight.points):
            raise InputError("nothing is left beside the cut", "Look from another side", key="--view")
        if (across := lattice.period / sight.size) < SMALLEST_CELL:
            warn(f"A cell is only {across:.2g} pixels wide, too small to see. {_enlarge(lattice, across)}")
        values = _Nodal(snapshot, shown.values, np.arange(len(snapshot.nodes)))(*sight.points.T)
    cells, where = lattice.part.volume(filled=True) / lattice.period**3, describe_cut(snapshot.mesh, cut)
    caption = f"{counted(round(cells), 'cell')}, cut open at {where}. "
    caption += f"The colours are the homogenized solution{moment(snapshot)}."
    plot_lattice(output, sight, eye, shown, values, printable(medium.title), caption)
    seconds = time.perf_counter() - start
    fields = {"file": str(output), "cells": cells, "cut": cut[:2], "view": eye, "seconds": seconds}
    rows = [("coloured by", shown.label), ("cut at", where), ("wrote", str(output))]
    return Report(fields | {"warnings": notes}, [*rows, ("time", format_seconds(seconds))])


def _enlarge(lattice: GradedLattice, across: float) -> str:
    return f"--set microstructure.period={3 * SMALLEST_CELL * lattice.period / across:.1g} draws larger ones."


def _find_file(path: Path) -> Path:
    """A folder stands for its solution."""
    if not path.is_dir():
        if path.exists() and path.suffix.lower() != ".vtu":
            raise InputError("this is no solution", "Give the folder that `online` wrote", file=path)
        return path
    if not (path / "solution.vtu").exists() and (cases := sorted(path.glob("*/solution.vtu"))):
        raise InputError("this folder has load cases", f"Choose one, such as {cases[0].parent}", file=path)
    return path / "solution.vtu"


def _solved_lattice(medium: Medium, snapshot: Snapshot, solid: str, file: Path) -> GradedLattice:
    """With the solution's mesh, solid regions and grading."""
    assert snapshot.uses_store is not None
    if not snapshot.uses_store.any():
        raise InputError(
            "no element of this part uses the store", "Look at solution.png beside it", file=file
        )
    if (medium.domain.dimension or len(medium.domain.lower or "xyz")) != 3:
        raise InputError(
            "the solution has 3 dimensions, and this medium does not", _SAME_MEDIUM, key="domain"
        )
    part, gradings = Part(snapshot.mesh, snapshot.uses_store), {}
    require_in_domain(part, medium, _SAME_MEDIUM, key="domain")
    for name, values in snapshot.fields.items():
        if name.startswith(MEDIUM):
            if (name := name.removeprefix(MEDIUM)) not in medium.free:
                cause = f"the solution has the free parameter '{name:.60}', and this medium does not"
                raise InputError(cause, _SAME_MEDIUM, key="parameters")
            gradings[name] = _Nodal(snapshot, values, np.flatnonzero(snapshot.uses_store)).program()
    graded = medium.with_defaults(gradings)
    return GradedLattice.of(graded, medium_scope(graded, part.lattice_bounds, fixed=True)[0], part, solid)


@dataclass(frozen=True, eq=False)
class _Nodal:
    """`values` at the nodes as a function of x1, x2 and x3, from the nearest of `elements`."""

    snapshot: Snapshot
    values: Floats
    elements: Ints
    digest = None

    @cached_property
    def _locator(self) -> Locator:
        return Locator(Mesh(self.snapshot.mesh.vertices, self.snapshot.mesh.elements[self.elements]))

    @cached_property
    def _range(self) -> tuple[float, float]:
        return np.nanmin(self.values), np.nanmax(self.values)

    @cached_property
    def _frames(self) -> BarycentricFrames:
        return BarycentricFrames(self.snapshot.mesh.vertices[self.snapshot.mesh.elements[self.elements]])

    def __call__(self, *position: Floats) -> Floats:
        given = np.stack(np.broadcast_arrays(*position), axis=-1)
        points = given.reshape(-1, 3)
        rows = self._locator.nearest(points)[0]
        elements, coordinates = self.elements[rows], self._frames(rows, points)
        # Beside a jump a polynomial overshoots, perhaps out of a parameter's range.
        values = interpolate(self.snapshot, self.values, elements, coordinates).clip(*self._range)
        return values.reshape(given.shape[:-1])

    def program(self) -> Program:
        builder, (low, high) = Builder(), self._range
        if low == high:
            return builder.finish([builder.number(low)])
        return builder.finish([builder.add("call", *map(builder.name, coordinate_names("x", 3)), value=self)])


def _as_solid(lattice: GradedLattice) -> Solid:
    def level(points: Floats) -> Floats:
        # Rays stay in the part, so without solid regions there is nothing to look up.
        return lattice.level(points.T, np.full(len(points), LATTICE) if lattice.part.filled.all() else None)

    steps = np.clip(np.nan_to_num(ACROSS_WALL / thinnest_wall(lattice)), FEWEST_STEPS, MOST_STEPS)
    return Solid(lattice.part.mesh, level, lattice.period / steps, 0.6 * lattice.period)
