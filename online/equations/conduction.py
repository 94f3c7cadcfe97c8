"""Conduction, steady and transient. u takes its fixed values, and for every v that vanishes there

∫ capacity ∂u/∂t v + A∇u · ∇v + exchange u v dx + ∫ transfer u v ds
    = ∫ (source + wells + exchange · ambient) v dx + ∫ (flux + transfer · ambient) v ds.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from ufl import FacetNormal, dot, grad, inner

from online.fem.assembly import Loads, Matrix, load_term
from online.fem.data import at_wells, in_cells, on_facets
from online.fem.space import LagrangeSpace
from online.model.checks import check_definite, try_field
from online.model.fields import Piecewise
from online.model.scalar import ScalarLayout
from online.simplex.quadrature import AT_SINGULARITIES, at_jumps
from schemas.arrays import Floats


def left_side(space: LagrangeSpace, layout: ScalarLayout) -> tuple[Matrix, Floats]:
    """All terms in u, and the vector whose product with u is ∫ exchange u."""
    u, v, p = space.u, space.v, space.degree
    check = partial(check_definite, layout)
    sample = partial(in_cells, space, layout.coefficient, 2 * p - 2, at_jumps(), check=check)
    matrix = Matrix.of_gradients(space, lambda A: inner(dot(A, grad(u)), grad(v)), sample)
    if not layout.exchange.is_zero:
        exchange, dx, _ = in_cells(space, layout.exchange, 2 * p)
        matrix.add(Matrix.assemble(exchange * u * v * dx))
    exchange_weights = matrix.row_sums
    if not layout.transfer.is_zero:
        transfer, ds, _ = on_facets(space, layout.surface, layout.transfer, 2 * p)
        matrix.add(Matrix.assemble(transfer * u * v * ds))
    return matrix, exchange_weights


def mass(space: LagrangeSpace, layout: ScalarLayout) -> Matrix:
    """The term in ∂u/∂t."""
    capacity, dx, _ = in_cells(space, layout.capacity, 2 * space.degree, at_jumps())
    return Matrix.assemble(capacity * space.u * space.v * dx)


def right_side(space: LagrangeSpace, layout: ScalarLayout) -> Callable[[float], Loads]:
    """The loads at any time, under their names in the heat balance."""
    v, p, exact, n = space.v, space.degree, layout.exact, FacetNormal(space.mesh.domain)
    dx, ds = partial(in_cells, space), partial(on_facets, space, layout.surface)
    loads: dict[str, list[Any]] = {"boundary": [], "source": [], "wells": [], "exchange": []}

    def add(
        name: str, integrand: Any, over: Any, field: Piecewise, rule: Any = None, degree: int = p
    ) -> None:
        if not field.is_zero:
            loads[name].append(load_term(integrand, partial(over, field, degree, rule), field.names))

    # This floor spares the tails of a narrow source, which fall steeply but carry nothing.
    floor = lru_cache(1)(lambda time: np.abs(try_field(layout.source, layout, time=time)).max())
    add("source", lambda f: f * v, dx, layout.source, at_jumps(floor))
    add("exchange", lambda f: f * v, dx, layout.exchange * layout.exchange_ambient)
    add("boundary", lambda g: g * v, ds, layout.flux, at_jumps())
    add("boundary", lambda g: g * v, ds, layout.transfer * layout.ambient)
    if layout.wells:
        variables = {name for well in layout.wells for name in well.formula.names}
        loads["wells"] = [load_term(lambda f: f * v, partial(at_wells, space, layout.wells), variables)]
    if exact and exact.flux:
        # The source that makes `exact` the solution, integrated by parts: it need not itself be integrable.
        trace = replace(exact.flux, choice=exact.flux.choice[layout.surface.elements])
        add("source", lambda q: inner(q, grad(v)), dx, exact.flux, AT_SINGULARITIES, p - 1)
        add("source", lambda q: -dot(q, n) * v, ds, trace, AT_SINGULARITIES)
        add("source", lambda f: f * v, dx, layout.capacity * exact.rate)
        add("source", lambda f: f * v, dx, layout.exchange * exact.value)
        loads["source"] += [lambda time, term=term: -1 * term(time) for term in loads["exchange"]]
    return lambda time: {name: [each(time) for each in terms] for name, terms in loads.items()}
