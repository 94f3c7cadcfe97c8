"""From a store and a problem to checked layouts, one for each load case."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from online.model import checks
from online.model.case import Model, case_context, compile_cases
from online.model.checks import check_domain, extend
from online.model.fields import Formula
from online.model.inactive import find_inactive, leave_out
from online.model.layout import CaseLayout, lay_out
from online.model.points import snap_probes
from online.model.selection import check_borders, store_users
from online.model.structure import find_missed, find_structure, warn_missed
from schemas import limits
from schemas.arrays import Bools, Floats
from schemas.errors import InputError, error_context, warn
from schemas.inputs.fields import per_axis
from schemas.inputs.problem import Output, Problem
from schemas.meshes import Mesh
from schemas.meshes.box_mesh import SAME_LINE, even_lines, is_off_lines, remesh
from schemas.resources import free_memory, require_memory
from schemas.store import Store

MOST_TIME_STEPS = 10_000_000
# Less than any solve takes: the leanest, P2 in 2D with multigrid, needs about twice this.
LEAST_BYTES_PER_UNKNOWN = 500
# Grid lines on the store's jumps may multiply the unknowns by this, or bring them to a few seconds' worth.
MOST_GROWTH, ALWAYS_AFFORDABLE = 2, {2: 300_000, 3: 100_000}


def plan(store: Store, problem: Problem, ranks: int = 1) -> list[CaseLayout]:
    """Everything that can be checked without Firedrake is checked here, the quick things first."""
    with error_context(file=problem.origin):
        if problem.time:
            steps = int(min(problem.time.end / problem.time.step, 1e18))
            limits.require_within(steps, MOST_TIME_STEPS, "steps", "Take longer steps", key="time.step")
        store = extend(store) if problem.mesh.file else store
        models = compile_cases(problem, store)
        mesh = _make_mesh(store, problem, ranks)
    if problem.mesh.file:
        # Only a `where` lets cases differ in which elements use the store.
        for model in models if any(region.where for region in problem.region) else models[:1]:
            with case_context(problem, model.name):
                check_domain(model, mesh)
        with error_context(file=problem.origin):
            probes = snap_probes(mesh, problem.output.probes)
        problem = problem.model_copy(update={"output": Output(probes=probes)})
        models = [replace(model, problem=problem) for model in models]
    with error_context(file=problem.origin):
        is_inactive = find_inactive(models, mesh)
    layouts = _lay_out_active(models, mesh, is_inactive) if is_inactive.any() else _lay_out(models, mesh)
    first = layouts[0]
    for layout in layouts:
        model = layout.model
        with case_context(problem, model.name):
            if layout is first and problem.mesh.file:
                checks.check_hanging_nodes(layout)
            if layout is first or (layout.uses_store != first.uses_store).any():
                checks.check_store(layout)
                # On the whole mesh, since an element that is left out may hold a thin channel.
                if is_inactive.any() or not problem.adapt:
                    missed = find_missed(store, mesh, store_users(model, mesh))
                    warn_missed(store, mesh, missed, is_file=bool(problem.mesh.file))
            if not problem.adapt and (layout is first or _wheres(model) != _wheres(first.model)):
                check_borders(model, layout.mesh, layout.surface)
            checks.check_values(layout)
            checks.check_capacity(layout)
            checks.is_pure_neumann(layout)
    if not is_inactive.any():
        checks.check_pieces(first)
    for note in store.provenance.notes if any(layout.uses_store.any() for layout in layouts) else ():
        warn(f"From the store: {note}")
    return layouts


def _lay_out(models: Sequence[Model], mesh: Mesh) -> list[CaseLayout]:
    layouts: list[CaseLayout] = []
    for model in models:
        with case_context(model.problem, model.name):
            layouts.append(lay_out(model, mesh, layouts[0] if layouts else None))
    return layouts


def _lay_out_active(models: Sequence[Model], mesh: Mesh, is_inactive: Bools) -> list[CaseLayout]:
    """Pockets that the inactive elements cut off from every boundary value are left out with them."""
    note = (
        f"{is_inactive.sum():,} of {len(is_inactive):,} elements do not conduct, and are left out as inactive"
    )
    try:
        layouts = _lay_out(models, leave_out(mesh, is_inactive))
        first, anchored = layouts[0], np.any([checks.anchored_pieces(layout) for layout in layouts], axis=0)
        is_pocket = ~anchored & anchored.any() & (first.model.problem.time is None)
        for well in first.wells:
            is_pocket[first.pieces[well.elements]] = False
        if (is_cut_off := is_pocket[first.pieces]).any():
            note += f", as are {is_cut_off.sum():,} that they cut off from every boundary value"
            layouts = _lay_out(models, leave_out(first.mesh, is_cut_off))
    except InputError as error:
        error.cause += f" ({note})"
        raise
    warn(f"{note}. No source or boundary condition acts on them.")
    return layouts


def _wheres(model: Model) -> list[Formula]:
    return [formula for key, formula in model.formulas.items() if key.endswith(".where")]


def _make_mesh(store: Store, problem: Problem, ranks: int) -> Mesh:
    d, degree = store.mesh.dimension, problem.degree
    if problem.mesh.file is None:
        with error_context(key="mesh.divisions"):
            divisions = per_axis(problem.mesh.divisions or 1, d, key="")
            _check_size(math.prod(count * degree + 1 for count in divisions), ranks)
            return remesh(store.mesh, divisions, _planes_to_follow(store, divisions, degree))
    from schemas.readers.mesh import read_mesh

    mesh = read_mesh(problem.mesh.file.path, simplices=True)
    with error_context(key="mesh.file"):
        if mesh.dimension != d:
            cause = f"the mesh is {mesh.dimension}D, but the store is {d}D"
            raise InputError(cause, "Check both files; gmsh meshes a volume only with -3")
        _check_size(len(mesh.elements) * degree**d // math.factorial(d), ranks)
    return replace(mesh, vertices=mesh.vertices * problem.mesh.scale) if problem.mesh.scale else mesh


def _planes_to_follow(store: Store, divisions: Sequence[int], degree: int) -> Floats:
    """(n, 2): the axis and the coordinate of the store's jumps, the largest first while there is room."""
    planes, d = find_structure(store).planes, len(divisions)
    planes = planes[np.argsort(-planes[:, 2], kind="stable"), :2]
    planes = planes[np.sort(np.unique(planes, axis=0, return_index=True)[1])]
    is_new = np.zeros(len(planes), dtype=bool)
    for axis, lines in enumerate(even_lines(*store.mesh.bounds, divisions, "simplex")):
        is_new |= (planes[:, 0] == axis) & is_off_lines(
            planes[:, 1], lines, SAME_LINE * (lines[1] - lines[0])
        )
    counts = divisions + np.cumsum(is_new[:, None] & (planes[:, :1] == np.arange(d)), axis=0)
    room = max(MOST_GROWTH * math.prod(count * degree + 1 for count in divisions), ALWAYS_AFFORDABLE[d])
    is_added = is_new & (np.prod(counts * degree + 1.0, axis=1) <= room)
    if is_added.any():
        warn(f"mesh.divisions: grid lines were added on the store's jumps, {is_added.sum():,} in all.")
    return planes[is_added | ~is_new]


def _check_size(unknowns: int, ranks: int) -> None:
    remedy = "Use a coarser mesh or a lower degree"
    limits.require_within(unknowns, limits.UNKNOWNS, "unknowns", remedy)
    what = f"a process with {unknowns // ranks:,} unknowns"
    require_memory(unknowns // ranks * LEAST_BYTES_PER_UNKNOWN, free_memory(), what, remedy)
