"""python -m pipelines.studies.tolerance [FOLDER]: the table and plot behind docs/measurements.md."""

import sys
from pathlib import Path

import numpy as np

import offline
from pipelines.plots.figure import drawing
from pipelines.studies.known_media import MEDIA, KnownMedium
from pipelines.terminal import print_table
from schemas import Medium
from schemas.inputs.medium import Reconstruction
from schemas.store import Store, ToleranceReport

# Example 1 with its x hidden from effmat: no structure to find, and no two cells known to be equal.
OPAQUE = MEDIA["Example 1 as a callable"]


def _report(store: Store) -> ToleranceReport:
    assert store.provenance.report.tolerance is not None
    return store.provenance.report.tolerance


def table() -> None:
    rows: list[tuple[object, ...]] = [("Medium", "Tolerance", "Cells", "Estimated", "True", "Met")]
    for name, known in MEDIA.items():
        store = offline.build(known.medium())
        report = _report(store)
        errors = (f"{store.estimated_error:.1e}", f"{known.true_error(store):.1e}")
        rows.append((name, f"{known.tolerance:.0e}", report.cells, *errors, report.met))
    print_table(rows)


def on_meshes(divisions: list[int], reconstruction: Reconstruction) -> list[tuple[int, float]]:
    """The cells and the true error of a fit to one cell for each element."""
    media = [
        OPAQUE.medium(divisions=count).model_copy(update={"reconstruction": reconstruction})
        for count in divisions
    ]
    return [
        (count**2, OPAQUE.true_error(offline.build(each)))
        for count, each in zip(divisions, media, strict=True)
    ]


def to_tolerances(known: KnownMedium) -> list[tuple[int, float]]:
    media: list[Medium] = [known.medium(tolerance=10.0**-digits) for digits in range(1, 8)]
    stores = [offline.build(medium) for medium in media]
    return [(_report(store).cells, known.true_error(store)) for store in stores]


def plot(path: Path) -> None:
    curves = {
        "HMM: each element keeps its cell": on_meshes([8, 16, 32, 64, 128, 256], Reconstruction(degree=0)),
        "The paper's fit, m = 3": on_meshes([12, 18, 32, 64, 128, 256], Reconstruction(weights="uniform")),
        "Tolerance, x hidden in a callable": to_tolerances(OPAQUE),
        "Tolerance, x in the formula": to_tolerances(MEDIA["Example 1, x inside"]),
        "Tolerance, the parameter s": to_tolerances(MEDIA["Example 1"]),
    }
    with drawing(path, (6.4, 4.2)) as figure:
        axes = figure.subplots()
        for label, points in curves.items():
            axes.loglog(*np.transpose(points), "o-", label=label)
        axes.set(xlabel="cells solved, checks included", ylabel="largest relative error", title="Example 1")
        axes.legend()


if __name__ == "__main__":
    table()
    plot(Path(sys.argv[1] if len(sys.argv) > 1 else "results") / "error-against-cells.png")
