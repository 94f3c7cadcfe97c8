"""Where a search starts, and all that can be checked of `[optimize]` without Firedrake."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from online.model.layout import Layout
from online.model.periods import find_cells
from online.model.selection import store_users
from online.simplex.geometry import chunks, inward
from schemas.arrays import Bools, Floats
from schemas.errors import InputError, error_context, warn
from schemas.formulas import coordinates
from schemas.inputs.optimize import Optimize
from schemas.inputs.problem import Problem
from schemas.meshes import Mesh
from schemas.readers.data import as_program
from schemas.readers.interpolation import OnSimplices

# The default smoothing, in periods.
PERIODS = 1.5


class Start(NamedTuple):
    """The `values` of each varied parameter at the vertices of `mesh`, and the elements that are `graded`."""

    table: Optimize
    mesh: Mesh
    graded: Bools
    values: dict[str, Floats]
    smoothing: float


def find_start(layouts: Sequence[Layout]) -> Start:
    """`layouts` are those of `plan`."""
    model, mesh = layouts[0].model, layouts[0].whole or layouts[0].mesh
    problem = model.problem
    with error_context(file=problem.origin):
        table = _check(problem, layouts[0])
        graded = np.any([store_users(each.model, mesh, each.equation) for each in layouts], axis=0)
        if not graded.any():
            cause = "every element has a region's own material, so there is nothing to vary"
            raise InputError(cause, "Leave some of the part to the store", key="optimize.vary")
        values = {name: _at_vertices(layouts[0], mesh, graded, name) for name in table.vary}
    smoothing = PERIODS * _period(layouts) if table.smoothing is None else table.smoothing
    if table.smoothing is None and not smoothing:
        warn(
            "optimize.smoothing is 0, since the store has no period. The design may then depend on "
            f"the mesh, and change faster than cells can follow. Give it about {PERIODS:g} periods."
        )
    if smoothing > (extent := np.ptp(mesh.vertices[mesh.elements[graded]], axis=(0, 1)).max()):
        warn(
            f"optimize.smoothing = {smoothing:g} is longer than the lattice, {extent:g}, so the design can "
            "hardly vary. It is a length in the units of the mesh."
        )
    for each in layouts:
        if lost := store_users(each.model, mesh, each.equation).sum() - each.uses_store.sum():
            warn(
                f"{lost:,} elements do not {each.equation.verb} at the start, and the search cannot change "
                "that. Under [medium], start from a design at which they do."
            )
    return Start(table, mesh, graded, values, smoothing)


def with_design(problem: Problem, mesh: Mesh, design: Mapping[str, Floats]) -> tuple[Problem, dict[str, Any]]:
    """The problem as it is when `[medium]` names a file with the `design`, and the functions of that file."""
    functions = {
        name: OnSimplices(mesh, values[:, None], at_vertices=True, reach=np.inf, uncovered="")
        for name, values in design.items()
    }
    programs = {name: as_program(each, mesh.dimension) for name, each in functions.items()}
    return problem.model_copy(update={"medium": problem.medium | programs}), functions


def _check(problem: Problem, layout: Layout) -> Optimize:
    model, table = layout.model, problem.optimize
    if table is None:
        remedy = 'Add it, with vary = ["density"] and minimize = "max", for example'
        raise InputError("this table is missing", remedy, key="optimize")
    if problem.time:
        raise InputError("only steady problems can be optimised", "Remove [time]", key="time")
    if model.is_manufactured:
        raise InputError("a manufactured load cannot be optimised", "Give a source", key="exact.coefficient")
    with error_context(key="optimize.vary"):
        model.store.parameters.require_known(dict.fromkeys(table.vary))
    for name in table.vary:
        for index, case in enumerate(problem.case):
            if name in case.medium:
                cause = "this parameter is varied, and one design must serve all cases"
                raise InputError(cause, "Give its start under [medium]", key=f"case.{index}.medium.{name}")
        if name in model.medium and model.medium[name].needs_solution:
            raise InputError(
                "this follows u, so it cannot be varied", "Remove it from optimize.vary", key=f"medium.{name}"
            )
    return table


def _at_vertices(layout: Layout, mesh: Mesh, graded: Bools, name: str) -> Floats:
    """A formula need only hold in the graded elements. The other vertices take the nearest value there."""
    from scipy.spatial import KDTree

    model, k = layout.model, mesh.dimension + 1
    formula, default = model.medium.get(name), model.store.parameters.defaults[name]
    used, first = np.unique(mesh.elements[graded], return_index=True)
    elements, corners, found = mesh.elements[graded][first // k], inward(np.eye(k))[first % k], []
    for part in chunks(len(used), 1):
        points = np.vecmat(corners[part], mesh.vertices[elements[part]])
        found.append(formula(points) if formula else default(coordinates("x", points))[:, 0])
    nearest = KDTree(mesh.vertices[used]).query(mesh.vertices)[1]
    return np.concatenate(found).clip(*model.store.free[name])[nearest]


def _period(layouts: Sequence[Layout]) -> float:
    """The median over the lattice at the start, or 0 if the store has none."""
    periods = np.concatenate(
        [find_cells(each)[1] for each in layouts if each.model.name == layouts[0].model.name]
    )
    return float(np.median(periods[periods > 0])) if (periods > 0).any() else 0.0
