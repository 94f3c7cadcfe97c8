"""The paper's lemma: samples that move by less than δ·w/(4Λm²) raise Λ to at most Λ/(1 − δ).

w is the width of a convex patch. Distances here are in units of H, the side of an element.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from offline.refit import refit
from pipelines.offline_commands.exact import modelling_error
from pipelines.studies.paper import examples
from pipelines.studies.paper.charts import Panel, curves, plot_panels
from pipelines.studies.paper.stability import exact_lambda
from pipelines.studies.paper.study import Study
from pipelines.studies.paper.tables import ResultTable
from schemas import Store
from schemas.arrays import Floats
from schemas.meshes import Mesh

DEGREES, DIVISIONS = (1, 2, 3), 18
# Up to 1/2, a sample stays in its own element.
RADII = (0.01, 0.03, 0.1, 0.2, 0.45)
PLACES = {"corner": (0.0, 0.0), "interior": (0.47, 0.47)}
DELTA = 0.5
# The lemma keeps each patch. But once moved, the 3×5 samples at an edge pass the rank test for m = 3, barely.
# This many samples rule that patch out.
FOUR_LAYERS = 16


def moved(points: Floats, radius: float, seed: int) -> Floats:
    """Each by the whole `radius`, in a random direction."""
    angles = np.random.default_rng(seed).uniform(0, 2 * np.pi, len(points))
    return points + radius / DIVISIONS * np.column_stack([np.cos(angles), np.sin(angles)])


def stability(store: Store, degree: int, place: str, trials: int) -> dict[str, float | str]:
    """Λ of one patch, and the largest among `trials` moves by the lemma's radius and by the largest."""
    (own,), patches = store.locator.find(np.array([PLACES[place]])), store.patches
    samples = patches.samples[patches.offsets[own] : patches.offsets[own + 1]]
    nodes = store.mesh.elements[store.samples.elements[samples]]
    patch = Mesh(store.mesh.vertices[nodes.ravel()], np.arange(nodes.size).reshape(nodes.shape))
    points, width = store.samples.points[samples], DIVISIONS * np.ptp(patch.vertices, axis=0).min()

    def worst(radius: float) -> float:
        return max(exact_lambda(moved(points, radius, seed), patch, degree) for seed in range(trials))

    unmoved = exact_lambda(points, patch, degree)
    radius = DELTA * width / (4 * unmoved * degree**2)
    lemma = {"lemma's radius": radius, "lemma's bound": unmoved / (1 - DELTA), "Λ there": worst(radius)}
    return {"m": degree, "patch": place, "Λ": unmoved, **lemma, f"Λ at {RADII[-1]}": worst(RADII[-1])}


def fit_error(store: Store, radius: float, seed: int) -> float:
    """e(MOD) of Example 1, if its cells are taken at the moved points."""
    exact, points = examples.effective(1), moved(store.samples.points, radius, seed)
    samples = replace(
        store.samples, points=points, values=replace(store.samples.values, tensors=exact(points))
    )
    return modelling_error(refit(replace(store, samples=samples)), exact)[0]


def measure(
    study: Study, degrees: Sequence[int], radii: Sequence[float], trials: int
) -> tuple[ResultTable, ResultTable]:
    stores = {
        degree: study.build(examples.without_cells(*examples.fit(DIVISIONS, degree)))[0] for degree in degrees
    }
    rows = [stability(store, degree, place, trials) for degree, store in stores.items() for place in PLACES]
    caption = f"The largest Λ in {trials} trials, with δ = {DELTA} and radii in units of H."
    fits = {f"m = {degree}": store for degree, store in stores.items()}
    if 3 in stores:
        fits[f"m = 3, min_samples = {FOUR_LAYERS}"] = refit(
            stores[3], [f"reconstruction.min_samples={FOUR_LAYERS}"]
        )
    errors = [
        {"radius": radius}
        | {
            name: max(fit_error(store, radius, seed) for seed in range(trials))
            for name, store in fits.items()
        }
        for radius in (0, *radii)
    ]
    second = f"The largest e(MOD) of Example 1 at Q = {DIVISIONS} in {trials} trials."
    return ResultTable(caption, rows, {"lemma's radius": ".4f"}), ResultTable(second, errors, {"radius": "g"})


def run(study: Study) -> Iterator[ResultTable]:
    lemma, errors = measure(study, DEGREES, RADII, study.choose(3, 100))
    lines = curves(replace(errors, rows=errors.rows[1:]))
    plot_panels(
        study.picture("perturbation"), Panel("e(MOD) with moved samples", "distance moved, over H", lines)
    )
    yield from (lemma, errors)
