"""python -m pipelines.studies.cell_errors [WORD]: errors of known cells, or the rows with WORD."""

import sys
from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any

import numpy as np

import offline
from pipelines.studies import known_cells as known
from pipelines.studies.known_cells import KnownCell
from pipelines.terminal import print_table
from schemas.errors import silenced

ErrorCase = tuple[KnownCell, dict[str, Any], dict[str, Any] | None]

FACTOR = 3
# Places at which the true error of a grading is taken.
GRADING_POINTS = 81


def on_grids(
    cells: Iterable[KnownCell], resolutions: Iterable[int | None], sampling: Any = None, **keys: Any
) -> Iterator[ErrorCase]:
    """A resolution of None is chosen by effmat."""
    return ((cell, {"resolution": count, **keys}, sampling) for cell, count in product(cells, resolutions))


def families() -> dict[str, list[ErrorCase]]:
    plane, space = (None, 20, 32, 50, 64, 128), (None, 24, 32, 48)
    few_discs = [known.ball(area, contrast) for area, contrast in product((0.3, 0.5), (0.1, 10))]
    shifted = [known.checkerboard(each, "y1 + 0.13", "y2 + 0.21") for each in (4, 20, 100)]
    turned = [known.checkerboard(each, "y1 + y2", "y1 - y2") for each in (4, 20, 100)]
    walls = [
        (0.5, 10, (1, 1)),
        (0.01, 1000, (1, 1)),
        (0.3, 0, (2, 1)),
        (0.05, 0.01, (1, 2)),
        (0.2, 30, (3, 1)),
        (0.1, 1e-6, (1, 1)),
    ]
    ramps = [
        *map(known.ramp, (30, 200, 5000)),
        known.ramp(100, (1, 1)),
        known.kinked((1, 0)),
        known.kinked((1, 2)),
    ]
    smooth = [known.waves(0.6), known.waves(0.95), known.ramp(3, (1, 1))]
    gradings = [known.ball((0.1, 0.6), each) for each in (0, 0.1, 3, 10, 30, 1000)]
    gradings += [known.ball(0.3, (5, 10)), known.ball(0.5, (0.05, 0.1))]
    rising = [known.ball((0.1, 0.35), each, 3) for each in (0, 10)]
    groups: dict[str, list[Iterator[ErrorCase]]] = {
        "Discs and holes": [
            on_grids(
                (known.ball(*each) for each in product((0.15, 0.3, 0.5, 0.65), (0, 0.1, 2, 10, 50, 1000))),
                plane,
            ),
            on_grids([known.ball(0.25, each, centre=0.413) for each in (0, 10)], plane),
        ],
        "Discs in a callable": [
            on_grids([known.hidden_disc(0.3, 10), known.hidden_disc(0.5, 0)], plane, {"divisions": 4})
        ],
        "Discs by other methods, or not averaged": [
            *(on_grids(few_discs, (16, 33, 64), method=each) for each in ("finite-volume", "spectral", "p2")),
            on_grids([known.ball(area, 10, averaging=False) for area in (0.3, 0.5)], plane),
        ],
        "Squares and checkerboards on the grid": [
            on_grids(
                [
                    *(known.square(each, 0.25) for each in (0, 10, 1000)),
                    *map(known.checkerboard, (4, 100, 1e4)),
                ],
                (8, 64),
                method=method,
            )
            for method in ("q1", "finite-volume")
        ],
        "The same, off the grid": [
            on_grids([known.square(each, 0.18) for each in (0, 10, 100)], plane),
            on_grids(shifted + turned, (32, 64, 128)),
        ],
        # Across an oblique barrier, the default tolerance takes minutes.
        "Oblique walls and cracks": [on_grids((known.wall(*each) for each in walls), plane[1:])],
        "Steep ramps and kinks": [on_grids(ramps, plane)],
        "Smooth": [
            on_grids([*smooth, known.waves(0.6, 3)], (None, 7, 11, 21)),
            *(on_grids(smooth, (None,), resolution_tolerance=each) for each in (1e-2, 1e-4, 1e-6)),
            *(on_grids(smooth, (None, 8, 20), method=each) for each in ("q1", "finite-volume", "p2")),
        ],
        "Fibres in 3D": [on_grids([known.fibre(0.3, 10), known.fibre(0.5, 0), known.fibre(0.5, 10)], space)],
        "Spheres": [on_grids((known.ball(*each, 3) for each in product((0.2, 0.35), (0, 0.1, 10))), space)],
        "Too large for finer grids": [
            on_grids((known.ball(0.5, each) for each in (0, 10, 1000)), (600,)),
            on_grids([known.wall(0.2, 30, (3, 1))], (600,)),
            on_grids((known.ball(*each, 3) for each in product((0.2, 0.35), (0, 10))), (72, 96)),
        ],
        "Graded discs": [
            on_grids(gradings, (None, 32, 128), sampling)
            for sampling in ({"divisions": [40, 1]}, {"tolerance": 1e-3})
        ],
        "Graded spheres": [on_grids(rising, (24, 48), {"divisions": [12, 1, 1]})],
    }
    return {name: [case for part in parts for case in part] for name, parts in groups.items()}


def judge(cell: KnownCell, options: dict[str, Any], sampling: dict[str, Any] | None) -> tuple[float, str]:
    """The stated error of a store over its true one, and the kind that it claims for it."""
    with silenced():
        store = offline.build(cell.medium(options, sampling))
    true = max(cell.true_error(store, GRADING_POINTS if sampling else 1), np.finfo(float).eps)
    return (store.estimated_error or np.nan) / true, store.provenance.report.zones[0].error_kind


def main(word: str = "") -> None:
    rows: list[tuple[Any, ...]] = [("Cells", "Stores", "Estimates", "Their ratio", "Bounds", "Their ratio")]
    for name, cases in families().items():
        if word.lower() in name.lower():
            found = [judge(*case) for case in cases]
            for (cell, options, sampling), (ratio, kind) in zip(cases, found, strict=True):
                if not 1 / FACTOR <= ratio <= FACTOR or kind == "rough":
                    print(f"{ratio:.2g} ({kind}): {cell.coefficient}, {options}, {sampling}", file=sys.stderr)
            columns = [
                _summary([each for each, its in found if its == kind]) for kind in ("estimate", "bound")
            ]
            rows.append((name, len(cases), *columns[0], *columns[1]))
    print_table(rows)


def _summary(ratios: list[float]) -> tuple[int, str]:
    return len(ratios), f"{min(ratios):.2g}–{max(ratios):.2g}" if ratios else ""


if __name__ == "__main__":
    main(*sys.argv[1:2])
