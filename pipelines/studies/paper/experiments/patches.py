"""The paper's N_lowest, what its rule for patches gives, and what ours does."""

from collections.abc import Iterator
from itertools import count
from pathlib import Path

import numpy as np

from offline.fit.basis import PAPER_COUNTS, graded_exponents
from pipelines.plots.figure import LINE_COLOURS, drawing
from pipelines.studies.paper.study import Study
from pipelines.studies.paper.tables import ResultTable
from schemas import Medium, Store
from schemas.polynomials import monomials

DIVISIONS = 10


def singular_patches(store: Store, degree: int) -> int:
    """How many patches cannot determine the fit, if Moore rings stop once they hold N_lowest samples."""
    points, d = store.samples.points * DIVISIONS, store.mesh.dimension
    exponents, singular = graded_exponents(d, degree), 0
    for centre in points:
        rings = np.rint(np.abs(points - centre).max(axis=1))
        depth = next(depth for depth in count() if np.sum(rings <= depth) >= PAPER_COUNTS[d, degree])
        singular += np.linalg.matrix_rank(monomials(points[rings <= depth] - centre, exponents)) < len(
            exponents
        )
    return int(singular)


def unit_box(study: Study, dimension: int, degree: int) -> Store:
    tables = {
        "domain": {"lower": [0] * dimension, "upper": [1] * dimension},
        "microstructure": {"kind": "formula", "coefficient": 1},
        "sampling": {"divisions": DIVISIONS},
        "reconstruction": {"degree": degree, "weights": "uniform", "lambda": "exact"},
    }
    return study.build(Medium.model_validate(tables))[0]


def run(study: Study) -> Iterator[ResultTable]:
    stores = {case: unit_box(study, *case) for case in PAPER_COUNTS}
    rows: list[dict[str, float | str]] = []
    for (d, degree), store in stores.items():
        sizes = np.diff(store.patches.offsets)
        rows.append({"d": d, "m": degree, "monomials": len(store.polynomials.exponents)})
        rows[-1] |= {
            "paper's N_lowest": PAPER_COUNTS[d, degree],
            "singular by that alone": f"{singular_patches(store, degree):,} of {len(sizes):,}",
            "our samples": f"{sizes.min()} to {sizes.max()}",
            "largest Λ": store.patches.stability.max(),
        }
    _plot(study.picture("patches"), {degree: stores[2, degree] for degree in (2, 3)})
    yield ResultTable(f"Table 1, on {DIVISIONS} divisions of a square or cube.", rows)


def _plot(path: Path, stores: dict[int, Store]) -> None:
    from matplotlib.collections import PolyCollection

    with drawing(path, (6.4, 3.3)) as figure:
        for axes, (degree, store) in zip(figure.subplots(1, len(stores)), stores.items(), strict=True):
            outlines, patches = store.mesh.vertices[store.mesh.elements], store.patches
            axes.add_collection(
                PolyCollection(list(outlines), facecolor="none", edgecolor="0.7", linewidth=0.5)
            )
            for own, colour in zip(
                store.locator.find(np.array([[0, 0], [0.75, 0.75]])), LINE_COLOURS, strict=False
            ):
                samples = patches.samples[patches.offsets[own] : patches.offsets[own + 1]]
                for elements, alpha in ((store.samples.elements[samples], 0.25), ([own], 0.7)):
                    axes.add_collection(
                        PolyCollection(list(outlines[elements]), facecolor=colour, alpha=alpha)
                    )
                axes.plot(*store.samples.points[samples].T, "k.")
            axes.set(title=f"K, S(K) and I(K) for m = {degree}", aspect=1, xlim=(0, 1), ylim=(0, 1))
