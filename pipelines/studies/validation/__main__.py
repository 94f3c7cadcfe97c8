"""python -m pipelines.studies.validation [-o FOLDER]: the 2D plates of docs/measurements.md."""

import sys
from argparse import ArgumentParser
from dataclasses import asdict
from pathlib import Path

from pipelines.studies.validation.comparison import Sizes, compare
from pipelines.studies.validation.elastic import compare_elastic, elastic_rows
from pipelines.studies.validation.media import DISCS, SMOOTH
from pipelines.studies.validation.report import plot, rows
from pipelines.terminal import print_table, to_json
from schemas.files import replacing


def run(folder: Path, sizes: Sizes) -> None:
    comparisons = []
    for specimen in (SMOOTH, DISCS):
        print(specimen.name, flush=True)
        comparisons.append(compare(specimen, sizes))
        print_table(rows(comparisons[-1]))
    plot(folder / "validation.png", comparisons)
    with replacing(folder / "validation.json") as draft:
        draft.write_text(to_json([asdict(each) for each in comparisons]))


def run_elastic(folder: Path, sizes: Sizes) -> None:
    print("Graded holes, loaded and heated", flush=True)
    # At the smallest ε, the full solve's own error would show.
    steps = compare_elastic(
        sizes.periods[:-1], sizes.elements, divisions=sizes.divisions, voxels=sizes.voxels // 2
    )
    print_table(elastic_rows(steps))
    with replacing(folder / "validation-elastic.json") as draft:
        draft.write_text(to_json([asdict(each) for each in steps]))


if __name__ == "__main__":
    parser = ArgumentParser(
        description="Compare homogenized solutions with full solves of the microstructure."
    )
    parser.add_argument("-o", "--output", type=Path, default=Path("results/validation"), metavar="FOLDER")
    output = parser.parse_args().output
    # PETSc would take the options for its own, and warn that it does not know them.
    del sys.argv[1:]
    run(output, Sizes())
    run_elastic(output, Sizes())
