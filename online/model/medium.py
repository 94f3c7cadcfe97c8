"""`[medium]`: the store's free parameters as formulas, and where they must stay within their ranges.

A parameter of x alone is checked by a step of its own program, and so wherever the store is evaluated. One
that depends on u may leave its range during an iteration, so it is checked on each solution instead.
"""

from typing import NamedTuple

import numpy as np

from online.model.equation import EQUATIONS
from online.model.fields import EffectiveMatrix, Formula, Piecewise, PointFunction, StoredAverage, leaves
from online.model.layout import Layout
from online.model.scalar import IN_VOLUME, ON_SURFACE, ScalarLayout
from online.model.selection import localise, select_regions, store_users
from online.simplex.geometry import in_chunks, inward
from schemas.arrays import Bools
from schemas.law.free import Range


class Watched(NamedTuple):
    """A free parameter in u, and the `elements` (E,) in which the store is evaluated with it."""

    allowed: Range
    formula: Formula
    elements: Bools


def check_corners(layout: Layout) -> None:
    """A grading has its extremes at the surface, where no quadrature point lies."""
    mesh, used = layout.mesh, np.flatnonzero(layout.uses_store)
    corners = inward(np.eye(mesh.dimension + 1))
    for formula in layout.model.medium.values():
        for elements in () if formula.needs_solution else in_chunks(used, len(corners)):
            formula(corners @ mesh.vertices[mesh.elements[elements]])


def parameters_in_u(layout: ScalarLayout) -> list[Watched]:
    model, found = layout.model, []
    for name, formula in model.medium.items():
        if formula.needs_solution:
            elements = _scalar_users(layout, name) | _later_users(layout, name)
            found.append(Watched(model.store.parameters.ranges[name], formula, elements))
    return found


def _scalar_users(layout: ScalarLayout, name: str) -> Bools:
    def rows(field: Piecewise) -> Bools:
        return field.rows_where(lambda piece: _takes(piece, name))

    fields = [*(getattr(layout, each) for each in IN_VOLUME), *layout.integrands.values()]
    elements = np.any([rows(each) for each in fields], axis=0)
    for each in ON_SURFACE:
        elements[layout.surface.elements[rows(getattr(layout, each))]] = True
    return elements


def _later_users(layout: ScalarLayout, name: str) -> Bools:
    """The equations that follow the scalar one get its solution as a plain function of x."""
    model, mesh = layout.model, layout.mesh
    elements, regions = np.zeros(len(mesh.elements), dtype=bool), select_regions(model, mesh)

    def users(formula: Formula | None) -> Bools:
        field = Piecewise([localise(model, mesh, regions, formula)], np.zeros(len(elements), dtype=int))
        return field.rows_where(lambda piece: _takes(piece, name))

    for equation in (each for each in EQUATIONS if each.table and each.is_stated(model.problem)):
        blocks = model.store_for(equation).physics.blocks
        if any(_takes(model.stored(equation, block.name), name) for block in blocks):
            elements |= store_users(model, mesh, equation)
        for key, formula in model.formulas.items():
            if key.startswith(equation.key("")):
                elements |= users(formula)
        for index, members in enumerate(regions):
            elements[members] |= users(model.formulas.get(f"region.{index}.{equation.material}"))[members]
    return elements


def _takes(piece: PointFunction, name: str) -> bool:
    """Whether it evaluates the store with the free parameter `name`."""
    for leaf in leaves(piece):
        if isinstance(leaf, EffectiveMatrix) and name in dict(leaf.free):
            return True
        calls = [step.value for step in leaf.program.steps] if isinstance(leaf, Formula) else []
        if any(isinstance(each, StoredAverage) and name in each.free for each in calls):
            return True
    return False
