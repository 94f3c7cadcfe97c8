"""How far to trust a solution: what the mesh, the fit and the cells each add to its relative energy error."""

from typing import Any

import numpy as np

from online.adapt.bisection import count_unknowns
from online.adapt.estimator import estimate_error
from online.adapt.fluxes import energy_weights, find_fluxes, relative
from online.fem.space import LagrangeSpace
from online.parallel import together
from online.scalar.state import State, solve_layout
from schemas.arrays import Floats
from schemas.inputs.problem import MAX_DEGREE
from schemas.store import Store

# A comparison with the next degree is sharper than the residual estimate, and up to this many unknowns it
# takes seconds and fits any laptop.
LARGEST_COMPARISON = 400_000
# Errors below this are the solvers' rounding.
NEGLIGIBLE = 1e-9


def verify(state: State) -> dict[str, Any]:
    """`errors`, each None if it cannot be known, and `advice` on what to reduce first. Collective."""
    weights = energy_weights(state.layout, state.summary["max"] - state.summary["min"])
    energy, noise, *squares = _store_energies(state, weights)
    fit, cells = (relative(each, energy, noise) if np.isfinite(each) else None for each in squares)
    errors = {"mesh": _mesh_error(state, weights, energy, noise), "fit": fit, "cells": cells}
    return {"errors": errors, "advice": _advise(state, errors)}


def _mesh_error(state: State, weights: Floats, energy: float, noise: float) -> float:
    layout, mesh, degree = state.layout, state.space.mesh, state.space.degree + 1
    affordable = degree <= MAX_DEGREE and count_unknowns(layout.mesh, degree) <= LARGEST_COMPARISON
    # The residual of a state in time would need its rate of change too.
    if not affordable and not layout.model.problem.time:
        return estimate_error(state).relative_error
    finer = solve_layout(layout, LagrangeSpace(mesh, degree))
    difference = finer.values - state.values @ state.space.element.basis(finer.space.element.nodes).T
    with together(mesh.comm):
        batches = find_fluxes(finer.space, layout.coefficient, difference)
        square = sum(weights[batch.elements] @ batch.energies.sum(axis=1) for batch in batches)
    return relative(mesh.total(float(square)), energy, noise)


def _store_energies(state: State, weights: Floats) -> Floats:
    """The solution's energy and its noise, and the squared errors from the fit and from the cells.

    To first order, an error δA changes the gradient and the flux by squared energy norms that add up to
    ∫ δA∇u · A⁻¹ δA∇u. The figure is their mean, from each element's relative error of A_H.
    """
    layout, mesh, store = state.layout, state.space.mesh, state.layout.model.store
    squares = np.column_stack([store.errors.fit_rms, store.errors.cells]) ** 2 / 2
    values, sums = state.values, np.zeros(4)
    with together(mesh.comm):
        for batch in find_fluxes(state.space, layout.coefficient, values):
            energies = weights[batch.elements, None] * batch.energies
            stored = layout.uses_store[batch.elements]
            sums[:2] += energies.sum(), weights[batch.elements] @ batch.noise
            if stored.any():
                places = store.locator.find(batch.points[stored].reshape(-1, mesh.dimension))
                sums[2:] += energies[stored].ravel() @ squares[places]
    return mesh.total(sums)


def _advise(state: State, errors: dict[str, float | None]) -> str:
    problem, store = state.layout.model.problem, state.layout.model.store
    known = {name: error for name, error in errors.items() if error is not None}
    largest = max(known, key=known.__getitem__)
    if known[largest] < NEGLIGIBLE:
        advice = "No error that is known is above rounding."
    elif largest == "mesh":
        ways = ["refine the mesh in mesh.file" if problem.mesh.file else "raise mesh.divisions"]
        if problem.adapt:
            ways = ["lower adapt.tolerance (adapt.max_dofs must leave room)"]
        elif not problem.time:
            ways.append("add [adapt]")
        if problem.degree < MAX_DEGREE:
            ways.append("raise degree")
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
