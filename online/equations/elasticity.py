"""Linear elasticity with thermal expansion. u takes its fixed components, and for every v that is 0 there

∫ C ε(u) · ε(v) dx = ∫ force · v + temperature β · ε(v) dx + ∫ traction · v ds.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from ufl import as_matrix, as_vector, dot, grad, inner

from online.fem.assembly import Loads, Matrix, load_term
from online.fem.data import in_cells, on_facets
from online.fem.space import LagrangeSpace
from online.model.checks import check_definite
from online.model.elastic.fields import UpperTriangle
from online.model.elastic.layout import ElasticLayout
from online.model.fields import Piecewise
from online.simplex.quadrature import at_jumps
from schemas.arrays import Floats, Ints
from schemas.physics import voigt


def strain(u: Any) -> Any:
    """ε(u) in Mandel's notation."""
    g, pairs = grad(u), voigt.PAIRS[len(u)]
    return as_vector([g[i, i] if i == j else (g[i, j] + g[j, i]) / math.sqrt(2) for i, j in pairs])


def left_side(space: LagrangeSpace, layout: ElasticLayout) -> Matrix:
    # All entries of C at all points would take more memory than the solve.
    stiffness, upper = layout.coefficient, np.triu_indices(layout.coefficient.shape[0])
    places = np.zeros(stiffness.shape, dtype=int)
    places[upper] = places.T[upper] = range(len(upper[0]))
    half = Piecewise([UpperTriangle((stiffness,))], 0 * stiffness.choice, upper[0].shape, stiffness.name)

    def check(elements: Ints, means: Floats) -> None:
        check_definite(layout, elements, means[:, places])

    def energy(entries: Any) -> Any:
        C = as_matrix([[entries[place] for place in row] for row in places.tolist()])
        return inner(dot(C, strain(space.u)), strain(space.v))

    sample = partial(in_cells, space, half, 2 * space.degree - 2, at_jumps(), check=check)
    return Matrix.of_gradients(space, energy, sample)


def right_side(space: LagrangeSpace, layout: ElasticLayout) -> Loads:
    """The loads under the names `traction`, `force` and `thermal`."""
    v, p = space.v, space.degree
    dx, ds = partial(in_cells, space), partial(on_facets, space, layout.surface)

    def term(test: Any, over: Callable[..., Any], field: Piecewise | None, degree: int) -> list[Any]:
        if field is None or field.is_zero:
            return []
        return [load_term(partial(inner, b=test), partial(over, field, degree, at_jumps()), set())(0.0)]

    heating = layout.temperature and layout.thermal_stress * layout.temperature
    return {
        "traction": term(v, ds, layout.traction, p),
        "force": term(v, dx, layout.force, p),
        "thermal": term(strain(v), dx, heating, p - 1),
    }
