"""Online solves with any matrix, and their errors on the unit square."""

import time
from dataclasses import dataclass, replace

import numpy as np

from online.model.fields import EffectiveMatrix, Piecewise
from online.model.plan import plan
from online.model.scalar import ScalarLayout
from online.scalar.state import ScalarState
from online.simplex.geometry import gradients
from online.simplex.quadrature import Field, rule
from online.solving import solve_layout
from pipelines.studies.paper import examples
from pipelines.studies.paper.reference import SpectralReference
from schemas import Store
from schemas.arrays import Floats, Ints
from schemas.errors import InputError
from schemas.polynomials import Polynomials

NORMS = ("H¹", "L²")


@dataclass(frozen=True)
class _Given(EffectiveMatrix):
    field: Field

    def __call__(self, points: Floats, _rows: Ints | None = None, _time: float = 0.0) -> Floats:
        assert _rows is not None  # Piecewise always gives them.
        return self.field(points, _rows, _time)


def with_matrix(layout: ScalarLayout, field: Field) -> ScalarLayout:
    """`layout` with `field` in place of its store's A_H."""
    pieces, old = [_Given(layout.model.store, field)], layout.coefficient
    return replace(layout, coefficient=Piecewise(pieces, np.zeros_like(old.choice), old.shape))


def with_polynomials(layout: ScalarLayout, polynomials: Polynomials) -> ScalarLayout:
    """`polynomials` has one for each element of the layout's own mesh."""

    def field(points: Floats, rows: Ints, _: float) -> Floats:
        count, each, d = points.shape
        return polynomials.evaluate(points.reshape(-1, d), np.repeat(rows, each)).reshape(count, each, d, d)

    return with_matrix(layout, field)


def with_exact_matrix(layout: ScalarLayout, example: int) -> ScalarLayout:
    matrix, d = examples.effective(example), layout.mesh.dimension
    return with_matrix(layout, lambda points, *_: matrix(points.reshape(-1, d)).reshape(*points.shape, d))


def timed_solve(layout: ScalarLayout) -> tuple[ScalarState, float]:
    start = time.perf_counter()
    return solve_layout(layout), time.perf_counter() - start


class Square:
    """The problem of Example 1, 4 or 5."""

    def __init__(self, example: int) -> None:
        given, domain = examples.problem(example), examples.medium(example).domain
        usual = given.source == 1 and [(each.on, each.value) for each in given.boundary] == [(["all"], 0)]
        if not (usual and domain == type(domain)(lower=[0, 0], upper=[1, 1])):
            cause = "the reference solution is for the unit square, with source = 1 and value = 0 all round"
            raise InputError(cause, "Change only the medium, or else reference.py too", file=given.origin)
        self.example, self.reference = example, SpectralReference.solve(examples.effective(example))
        self._truths: dict[tuple[int, int], Floats] = {}

    def layout(self, store: Store, divisions: int, degree: int = 2) -> ScalarLayout:
        return plan(store, examples.problem(self.example, f"mesh.divisions={divisions}", f"degree={degree}"))[
            0
        ]

    def errors(self, layout: ScalarLayout) -> dict[str, float]:
        """The relative error in each of `NORMS`, and the `seconds` of the solve."""
        state, seconds = timed_solve(layout)
        space, order = state.space, np.argsort(state.space.mesh.elements)
        values, corners = state.values[order], space.mesh.corners(order)
        # The square of the error's leading term has degree 2l + 2.
        coordinates, weights = rule(2, 2 * space.degree + 4)
        if (key := (len(order), space.degree)) not in self._truths:
            self._truths[key] = self.reference((coordinates @ corners).reshape(-1, 2))
        derivatives = gradients(values, corners, space.element.gradients(coordinates))
        ours = np.dstack([values @ space.element.basis(coordinates).T, derivatives]).reshape(-1, 3)
        measure, truth = np.outer(space.mesh.volumes[order], weights).ravel(), self._truths[key]
        misses, sizes = measure @ (ours - truth) ** 2, measure @ truth**2
        h1, l2 = np.sqrt(misses[1:].sum() / sizes[1:].sum()), np.sqrt(misses[0] / sizes[0])
        return {"H¹": float(h1), "L²": float(l2), "seconds": seconds}
