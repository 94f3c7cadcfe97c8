"""From a store and a problem to checked layouts, one for each load case."""

import math
from dataclasses import replace

from online.model import checks
from online.model.case import Model, case_context, compile_cases
from online.model.checks import check_domain, extend
from online.model.fields import Formula
from online.model.layout import CaseLayout, lay_out
from online.model.points import snap_probes
from online.model.selection import check_borders
from schemas import limits
from schemas.errors import InputError, error_context
from schemas.inputs.fields import per_axis
from schemas.inputs.problem import Output, Problem
from schemas.meshes import Mesh
from schemas.resources import free_memory, require_memory
from schemas.store import Store

MOST_TIME_STEPS = 10_000_000
# Less than any solve takes: the leanest, P2 in 2D with multigrid, needs about twice this.
LEAST_BYTES_PER_UNKNOWN = 500


def plan(store: Store, problem: Problem, ranks: int = 1) -> list[CaseLayout]:
    """Everything that can be checked without Firedrake is checked here, the quick things first."""
    with error_context(file=problem.origin):
        if problem.time:
            steps = int(min(problem.time.end / problem.time.step, 1e18))
            limits.require_within(steps, MOST_TIME_STEPS, "steps", "Take longer steps", key="time.step")
        models = compile_cases(problem, extend(store) if problem.mesh.file else store)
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
    layouts: list[CaseLayout] = []
    for model in models:
        with case_context(problem, model.name):
            first = layouts[0] if layouts else None
            layout = lay_out(model, mesh, first)
            if first is None or (layout.uses_store != first.uses_store).any():
                checks.check_store(layout)
                checks.check_alignment(layout)
            if not problem.adapt and (first is None or _wheres(model) != _wheres(first.model)):
                check_borders(model, mesh, layout.surface)
            checks.check_values(layout)
            checks.check_capacity(layout)
            checks.is_pure_neumann(layout)
        layouts.append(layout)
    checks.check_pieces(layouts[0])
    return layouts


def _wheres(model: Model) -> list[Formula]:
    return [formula for key, formula in model.formulas.items() if key.endswith(".where")]


def _make_mesh(store: Store, problem: Problem, ranks: int) -> Mesh:
    d, degree = store.mesh.dimension, problem.degree
    if problem.mesh.file is None:
        from schemas.meshes.box_mesh import remesh

        with error_context(key="mesh.divisions"):
            divisions = per_axis(problem.mesh.divisions or 1, d, key="")
            _check_size(math.prod(count * degree + 1 for count in divisions), ranks)
            return remesh(store.mesh, divisions)
    from schemas.readers.mesh import read_mesh

    mesh = read_mesh(problem.mesh.file.path, simplices=True)
    with error_context(key="mesh.file"):
        if mesh.dimension != d:
            cause = f"the mesh is {mesh.dimension}D, but the store is {d}D"
            raise InputError(cause, "Check both files; gmsh meshes a volume only with -3")
        _check_size(len(mesh.elements) * degree**d // math.factorial(d), ranks)
    return replace(mesh, vertices=mesh.vertices * problem.mesh.scale) if problem.mesh.scale else mesh


def _check_size(unknowns: int, ranks: int) -> None:
    remedy = "Use a coarser mesh or a lower degree"
    limits.require_within(unknowns, limits.UNKNOWNS, "unknowns", remedy)
    what = f"a process with {unknowns // ranks:,} unknowns"
    require_memory(unknowns // ranks * LEAST_BYTES_PER_UNKNOWN, free_memory(), what, remedy)
