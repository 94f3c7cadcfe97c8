"""How far to trust a solution: what the mesh, the fit and the cells each add to its relative energy error."""

from typing import Any

import numpy as np

from online.adapt.counting import count_unknowns
from online.adapt.estimator import estimate_error
from online.adapt.gradients import batches, relative
from online.adapt.singularities import energy_weights
from online.fem.state import State, solve_layout
from online.parallel import together
from schemas.arrays import Floats
from schemas.inputs.problem import MAX_DEGREE
from schemas.store.contents import Store

# A comparison with the next degree is sharper than the residual estimate, and up to this many unknowns it
# takes seconds and fits any laptop.
LARGEST_COMPARISON = 400_000
# Errors below this are the solvers' rounding.
NEGLIGIBLE = 1e-9


def verify(state: State) -> dict[str, Any]:
    """`errors`, each None if it cannot be known, and `advice` on what to reduce first. Collective."""
    weights = energy_weights(state.layout, state.summary["max"] - state.summary["min"])
    errors = {"mesh": _mesh_error(state, weights), **_store_errors(state, weights)}
    return {"errors": errors, "advice": _advise(state, errors)}


def _mesh_error(state: State, weights: Floats) -> float:
    layout, space, values = state.layout, state.space, state.values
    degree = space.degree + 1
    affordable = degree <= MAX_DEGREE and count_unknowns(layout.mesh, degree) <= LARGEST_COMPARISON
    # The residual of a state in time would need its rate of change too.
    if not affordable and not layout.model.problem.time:
        return estimate_error(state).relative_error
    finer = solve_layout(layout, degree)
    ours = space.allgather(values)[finer.space.elements]
    difference = finer.values - ours @ space.lattice.basis(finer.space.lattice.nodes).T
    sums = np.zeros(3)
    with together(space.comm):
        for batch in batches(finer.space, layout.coefficient, difference):
            sums[0] += weights[batch.elements] @ batch.energies.sum(axis=1)
        for batch in batches(space, layout.coefficient, values):
            sums[1] += weights[batch.elements] @ batch.energies.sum(axis=1)
            sums[2] += weights[batch.elements] @ batch.noise(values[batch.cells])
    return relative(*space.total(sums))


def _store_errors(state: State, weights: Floats) -> dict[str, float | None]:
    """The mean energy error of the gradient and the flux, from each element's relative error of A_H.

    To first order, an error δA changes those two by squared energy norms that add up to ∫ δA∇u · A⁻¹ δA∇u.
    """
    layout, space, store = state.layout, state.space, state.layout.model.store
    squares = np.column_stack([store.errors.fit_rms, store.errors.cells]) ** 2 / 2
    values, sums, energy, noise = state.values, np.zeros(2), 0.0, 0.0
    with together(space.comm):
        for batch in batches(space, layout.coefficient, values):
            energies, stored = (
                weights[batch.elements, None] * batch.energies,
                layout.uses_store[batch.elements],
            )
            energy += energies.sum()
            noise += float(weights[batch.elements] @ batch.noise(values[batch.cells]))
            if stored.any():
                places = store.locator.find(batch.points[stored].reshape(-1, layout.mesh.dimension))
                sums += energies[stored].ravel() @ squares[places]
    energy, noise = space.total([energy, noise])
    figures = [relative(each, energy, noise) if np.isfinite(each) else None for each in space.total(sums)]
    return dict(zip(("fit", "cells"), figures, strict=True))


def _advise(state: State, errors: dict[str, float | None]) -> str:
    problem, store = state.layout.model.problem, state.layout.model.store
    known = {name: error for name, error in errors.items() if error is not None}
    largest = max(known, key=known.__getitem__)
    if known[largest] < NEGLIGIBLE:
        advice = "No error that is known is above rounding."
    elif largest == "mesh":
        ways = ["refine the mesh in mesh.file" if problem.mesh.file else "raise mesh.divisions"]
        ways += ["add [adapt]"] * (not problem.time)
        if problem.adapt:
            ways = ["lower adapt.tolerance (adapt.max_dofs must leave room)"]
        ways += ["raise degree"] * (problem.degree < MAX_DEGREE)
        advice = f"Reduce the mesh error first: {', or '.join(ways)}."
    else:
        remedy = _fit_remedy(store) if largest == "fit" else _cell_remedy(store)
        advice = f"Reduce the {largest.removesuffix('s')} error first: in the medium file, {remedy}."
    unknown = [name.removesuffix("s") for name in errors if name not in known]
    if unknown:
        advice += f" The store does not know its {' or '.join(unknown)} error, which may be larger."
    if problem.time:
        advice += " The error of the time step is not among these: halve time.step to see it."
    return advice


def _fit_remedy(store: Store) -> str:
    sampling = store.provenance.settings.get("sampling") or {}
    if sampling.get("tolerance"):
        return "lower sampling.tolerance"
    refit = "try another reconstruction.degree with `offline refit`"
    if not len(store.cells.keys):
        return f"give more samples, or {refit}"
    finer = "raise sampling.divisions" if sampling.get("divisions") else "refine the mesh in domain.file"
    return f"{finer}, or {refit}"


def _cell_remedy(store: Store) -> str:
    values = store.samples.values
    noise = np.linalg.norm(np.nan_to_num(values.standard_errors), axis=(1, 2))
    if noise.sum() > np.nan_to_num(values.errors) @ np.linalg.norm(values.tensors, axis=(1, 2)):
        return "raise microstructure.realizations or cell.size"
    if (store.provenance.settings.get("cell") or {}).get("resolution"):
        return "raise cell.resolution"
    return "lower cell.resolution_tolerance, or for a scan set cell.resolution"
