"""How the errors of the store's averages reach the numbers, through whichever formulas use them.

Each average is lowered by its error in a solve of its own, so that the errors of two cannot cancel.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from online.model.fields import Formula, StoredAverage
from online.model.layout import Layout
from schemas.arrays import Floats
from schemas.formulas import Program
from schemas.store import Store
from schemas.tensors import ratio

# A trial lowers an average by about this share at most, so that its formulas stay valid and respond linearly.
LARGEST_TRIAL = 0.01
# A smaller relative error is not worth a solve.
NEGLIGIBLE = 1e-9


@dataclass(frozen=True, kw_only=True)
class _Lowered(StoredAverage):
    """By a `share` of itself, or by the `amounts` (E,) on the store's elements if those are larger."""

    share: float
    amounts: Floats = field(compare=False)

    def __call__(self, *inputs: Floats) -> Floats:
        values = super().__call__(*inputs)
        if self.by:
            return (1 - self.share) * values
        points = np.stack(np.broadcast_arrays(*inputs)[: self.store.mesh.dimension], axis=-1)
        amounts = self.amounts[self.store.at(points).elements].reshape(values.shape)
        # It keeps its sign.
        return values * (1 - ratio(amounts, np.abs(values)).clip(self.share, 0.5))


def with_wrong_averages(layout: Layout, share: float) -> Iterator[tuple[Layout, float]]:
    """A trial for each average that the layout uses, and the factor on what it changes.

    `share` is the relative error of the store's first property, with which the averages are fitted.
    """
    store, used = layout.model.store, set[str]()

    def note(formula: Formula) -> Formula:
        used.update(formula.stored)
        return formula

    _with_formulas(layout, note)
    for name in sorted(used.intersection(store.average_names)):
        size = np.abs(store.samples.values.averages[:, store.average_names.index(name)]).max()
        # A tolerance holds an average to a share of its largest value. A sampling mesh does not judge it.
        is_judged = store.provenance.report.tolerance is not None
        amounts = np.full(len(store.mesh.elements), share * size) if is_judged else _fit_errors(store, name)
        if (largest := max(share, ratio(amounts, size).max())) > NEGLIGIBLE:
            factor = max(largest / LARGEST_TRIAL, 1.0)
            yield _with_formulas(layout, partial(_lower, name, share / factor, amounts / factor)), factor


def _fit_errors(store: Store, name: str) -> Floats:
    """(E,): those of an average, from how its polynomials miss their samples and each other."""
    mesh, samples, zones, report = store.mesh, store.samples, store.patches.zones, store.provenance.report
    errors = np.zeros(len(mesh.elements))
    polynomials, elements = store.polynomials_of(store.component(name, average=True)), np.arange(len(errors))
    given = samples.values.averages[:, store.average_names.index(name)]
    misses = np.abs(polynomials.evaluate(samples.points, samples.elements) - given)
    np.maximum.at(errors, samples.elements, misses)

    def at_corners(own: Any) -> Floats:
        return np.column_stack([own.evaluate(mesh.vertices[each], elements) for each in mesh.elements.T])

    values = at_corners(polynomials)
    nodes = np.unique(mesh.elements * (zones.max() + 1) + zones[:, None], return_inverse=True)[1]
    high, low = np.full((2, nodes.max() + 1), [[-np.inf], [np.inf]])
    np.maximum.at(high, nodes, values)
    np.minimum.at(low, nodes, values)
    errors = np.maximum(errors, (high - low)[nodes].max(axis=1) / 2)
    # Where one patch has all samples, the polynomials are one, so their highest terms stand in.
    counts = np.bincount(zones[samples.elements], minlength=zones.max() + 1)
    is_alone = np.diff(store.patches.offsets) == counts[zones]
    is_highest = polynomials.exponents.sum(axis=1) == np.maximum(store.patches.degree, 1)[:, None]
    highest = at_corners(replace(polynomials, coefficients=polynomials.coefficients * is_highest))
    errors = np.maximum(errors, is_alone * np.abs(highest).max(axis=1))
    # How a block of a field differs from its neighbours is no error.
    return errors * ~np.isin(zones, np.flatnonzero([zone.keeps_blocks for zone in report.zones]))


def _lower(name: str, share: float, amounts: Floats, formula: Formula) -> Formula:
    if name not in formula.stored:
        return formula
    steps = tuple(
        step._replace(value=_Lowered(**vars(step.value), share=share, amounts=amounts))
        if isinstance(step.value, StoredAverage) and step.value.name == name
        else step
        for step in formula.program.steps
    )
    return replace(formula, program=Program(steps, formula.program.outputs))


def _with_formulas(value: Any, change: Callable[[Formula], Formula]) -> Any:
    """A layout or a field, with `change` made to each formula. What has no change stays the same object."""
    if isinstance(value, Formula):
        return change(value)
    if type(value) in (tuple, list):
        own: Mapping[Any, Any] = dict(enumerate(value))
    elif isinstance(value, Layout) or (is_dataclass(value) and hasattr(value, "names")):
        own = {each.name: getattr(value, each.name) for each in fields(value)}
    else:
        own = value if isinstance(value, Mapping) else {}
    changed = {key: _with_formulas(each, change) for key, each in own.items()}
    if all(changed[key] is each for key, each in own.items()):
        return value
    if isinstance(value, Mapping):
        return changed
    return type(value)(changed.values()) if isinstance(value, tuple | list) else replace(value, **changed)
