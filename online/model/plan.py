"""From a store and a problem to checked layouts, one for each load case."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from online.model import checks
from online.model.case import Model, case_context
from online.model.checks import check_domain, extend
from online.model.compiling import compile_cases
from online.model.elastic.layout import ElasticLayout
from online.model.equation import EQUATIONS
from online.model.fields import Formula
from online.model.flow import FlowLayout
from online.model.grading import jump_planes
from online.model.hidden import HiddenJumps
from online.model.inactive import lay_out_active
from online.model.layout import Layout
from online.model.medium import check_corners
from online.model.points import describe_box, place_probes, snap_probes
from online.model.scalar import ScalarLayout
from online.model.selection import check_borders
from online.model.structure import find_structure, missed_structure, warn_missed, warn_unsampled
from online.model.topology import find_pieces
from schemas import limits
from schemas.arrays import Floats
from schemas.errors import InputError, error_context, warn
from schemas.inputs.fields import per_axis
from schemas.inputs.problem import Problem
from schemas.meshes import Mesh
from schemas.meshes.box_mesh import SAME_LINE, even_lines, is_off_lines, remesh
from schemas.resources import free_memory, require_memory
from schemas.store import Store

#: One for each of `EQUATIONS`.
LAYOUTS: tuple[type[Layout], ...] = (ScalarLayout, ElasticLayout, FlowLayout)
MOST_TIME_STEPS = 10_000_000
# Planes that were found in different ways are one if they differ by less than this share of the domain.
SAME_PLANE = 1e-9
# Less than any solve takes: the leanest, P2 in 2D with multigrid, needs about twice this.
LEAST_BYTES_PER_UNKNOWN = 500
# Grid lines on the store's jumps may multiply the unknowns by this, or bring them to a few seconds' worth.
MOST_GROWTH, ALWAYS_AFFORDABLE = 2, {2: 300_000, 3: 100_000}


def plan(store: Store, problem: Problem, ranks: int = 1) -> list[Any]:
    """The layouts of each equation that the problem states, one equation after the other.

    Everything that can be checked without Firedrake is checked here, the quick things first.
    """
    kinds = [kind for kind in LAYOUTS if kind.equation.is_stated(problem)]
    hidden = HiddenJumps()
    with error_context(file=problem.origin):
        if problem.time and problem.time.step:
            steps = int(min(problem.time.end / problem.time.step, 1e18))
            limits.require_within(steps, MOST_TIME_STEPS, "steps", "Take longer steps", key="time.step")
        # A card needs the part's extent before any data file can be read.
        mesh = _read_mesh(store, problem, ranks) if store.is_card and problem.mesh.file else None
        store = _place(store, problem, mesh)
        models = compile_cases(problem, store, LAYOUTS)
        if not problem.mesh.file:
            mesh = _divide_box(models, [models[0].store_for(kind.equation) for kind in kinds], hidden, ranks)
        mesh = mesh or _read_mesh(store, problem, ranks)
    # Only a `where` lets cases differ in which elements use the store.
    for model in models if any(region.where for region in problem.region) else models[:1]:
        with case_context(problem, model.name):
            for kind in kinds:
                checks.check_property(model, mesh, kind.equation)
                if problem.mesh.file:
                    check_domain(model, mesh, kind.equation)
    if problem.mesh.file:
        with error_context(file=problem.origin):
            output = snap_probes(mesh, problem.output)
        problem = problem.model_copy(update={"output": output})
        models = [replace(model, problem=problem) for model in models]
    return [layout for kind in kinds for layout in _plan_equation(models, mesh, kind, hidden)]


def _plan_equation(
    models: Sequence[Model], mesh: Mesh, kind: type[Layout], hidden: HiddenJumps
) -> list[Layout]:
    problem, equation = models[0].problem, kind.equation
    with error_context(file=problem.origin):
        layouts, _, note = lay_out_active(models, mesh, kind)
    if note:
        warn(note)
    first, store, is_file = layouts[0], layouts[0].store, bool(problem.mesh.file)
    for layout in layouts:
        model = layout.model
        with case_context(problem, model.name):
            if layout is first and is_file:
                checks.check_hanging_nodes(layout)
            if (
                layout is first
                or model.medium != first.model.medium
                or (layout.uses_store != first.uses_store).any()
            ):
                check_corners(layout)
                checks.check_store(layout)
                hidden.warn(layout)
                if not problem.adapt:
                    warn_missed(layout, missed_structure(layout))
            if not problem.adapt and (layout is first or _wheres(model) != _wheres(first.model)):
                check_borders(model, layout.mesh, layout.surface, layout.whole)
            layout.check()
            checks.check_integrands(layout)
    checks.check_pieces(mesh, find_pieces(mesh) if first.whole else first.pieces)
    if any(layout.uses_store.any() for layout in layouts):
        warn_unsampled(store, equation)
        for note in store.provenance.notes:
            warn(f"From the store: {note}")
    return layouts


def _wheres(model: Model) -> list[Formula]:
    return [formula for key, formula in model.formulas.items() if key.endswith(".where")]


def _place(store: Store, problem: Problem, mesh: Mesh | None) -> Store:
    """The store as it serves this part. A card takes the extent of its `mesh`, or of the problem's box."""
    lower, upper, d = problem.mesh.lower, problem.mesh.upper, store.mesh.dimension
    if mesh:
        return store.placed(*mesh.bounds)
    if not (lower and upper):
        if store.is_card:
            cause = "the store has no domain, so there is no box for mesh.divisions to divide"
            raise InputError(cause, "Give mesh.lower and mesh.upper, or a mesh.file", key="mesh.lower")
        return extend(store) if problem.mesh.file else store
    if len(lower) != d:
        raise InputError(
            f"the box is {len(lower)}D, but the store is {d}D", f"Give {d} coordinates", key="mesh.lower"
        )
    if not store.is_card and not np.array_equal([lower, upper], store.mesh.bounds):
        cause = f"the store has a domain of its own, {describe_box(*store.mesh.bounds)}"
        raise InputError(cause, "Remove mesh.lower and mesh.upper, or give a mesh.file", key="mesh.lower")
    return store.placed(lower, upper)


def _divide_box(models: Sequence[Model], used: Sequence[Store], hidden: HiddenJumps, ranks: int) -> Mesh:
    """It follows the jumps of the properties that are `used`, and those of `[medium]`."""
    problem, box = models[0].problem, models[0].store.mesh
    with error_context(key="mesh.divisions"):
        # A misplaced probe shows on any mesh, and need not wait for the search for the store's jumps.
        place_probes(remesh(box, 1), problem.output)
        divisions = per_axis(problem.mesh.divisions or 1, box.dimension, key="")
        _check_size(
            problem, box.dimension, math.prod(count * problem.degree + 1 for count in divisions), ranks
        )
        return remesh(box, divisions, _planes_to_follow(models, used, hidden, divisions))


def _read_mesh(store: Store, problem: Problem, ranks: int) -> Mesh:
    from schemas.readers.mesh import read_mesh

    assert problem.mesh.file
    d, mesh = store.mesh.dimension, read_mesh(problem.mesh.file.path, simplices=True)
    with error_context(key="mesh.file"):
        if mesh.dimension != d:
            cause = f"the mesh is {mesh.dimension}D, but the store is {d}D"
            raise InputError(cause, "Check both files; gmsh meshes a volume only with -3")
        _check_size(problem, d, len(mesh.elements) * problem.degree**d // math.factorial(d), ranks)
    return replace(mesh, vertices=mesh.vertices * problem.mesh.scale) if problem.mesh.scale else mesh


def _planes_to_follow(
    models: Sequence[Model], stores: Sequence[Store], hidden: HiddenJumps, divisions: Sequence[int]
) -> Floats:
    """(n, 2): the axis and the coordinate of the jumps, the largest first while there is room."""
    d, degree = len(divisions), models[0].problem.degree
    graded = np.vstack([jump_planes(model.medium, stores[0].mesh) for model in models])
    planes = np.vstack([graded, *(find_structure(store).planes for store in stores)])
    near = SAME_PLANE * np.ptp(stores[0].mesh.bounds, axis=0).max()
    of_laws = [hidden.find(model, store).planes for model in models for store in stores]
    for plane in np.unique(np.vstack(of_laws), axis=0):
        if not ((planes[:, 0] == plane[0]) & (np.abs(planes[:, 1] - plane[1]) < near)).any():
            planes = np.vstack([planes, plane])
    planes = planes[np.argsort(-planes[:, 2], kind="stable"), :2]
    planes = planes[np.sort(np.unique(planes, axis=0, return_index=True)[1])]
    is_new = np.zeros(len(planes), dtype=bool)
    for axis, lines in enumerate(even_lines(*stores[0].mesh.bounds, divisions, "simplex")):
        is_new |= (planes[:, 0] == axis) & is_off_lines(
            planes[:, 1], lines, SAME_LINE * (lines[1] - lines[0])
        )
    counts = divisions + np.cumsum(is_new[:, None] & (planes[:, :1] == np.arange(d)), axis=0)
    room = max(MOST_GROWTH * math.prod(count * degree + 1 for count in divisions), ALWAYS_AFFORDABLE[d])
    is_added = is_new & (np.prod(counts * degree + 1.0, axis=1) <= room)
    if is_added.any():
        jumps = "the jumps of [medium] and the store" if len(graded) else "the store's jumps"
        warn(f"mesh.divisions: grid lines were added on {jumps}, {is_added.sum():,} in all.")
    return planes[is_added | ~is_new]


def _check_size(problem: Problem, dimension: int, nodes: int, ranks: int) -> None:
    has_vector = any(each.is_vector and each.is_stated(problem) for each in EQUATIONS)
    unknowns = nodes * (dimension if has_vector else 1)
    remedy = "Use a coarser mesh or a lower degree"
    limits.require_within(unknowns, limits.UNKNOWNS, "unknowns", remedy)
    what = f"a process with {unknowns // ranks:,} unknowns"
    require_memory(unknowns // ranks * LEAST_BYTES_PER_UNKNOWN, free_memory(), what, remedy)
