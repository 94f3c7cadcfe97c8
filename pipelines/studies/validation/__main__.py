"""python -m pipelines.studies.validation [-o FOLDER]: the 2D plates of docs/measurements.md."""

from argparse import ArgumentParser
from dataclasses import asdict
from pathlib import Path

from pipelines.studies.results import parse_arguments, write_json
from pipelines.studies.validation.comparison import Sizes, compare
from pipelines.studies.validation.elastic import compare_elastic, elastic_rows
from pipelines.studies.validation.media import DISCS, SMOOTH
from pipelines.studies.validation.report import plot, rows
from pipelines.terminal import print_table


def run(folder: Path, sizes: Sizes) -> None:
    comparisons = []
    for specimen in (SMOOTH, DISCS):
        print(specimen.name, flush=True)
        comparisons.append(compare(specimen, sizes))
        print_table(rows(comparisons[-1]))
    plot(folder / "validation.png", comparisons)
    write_json(folder / "validation.json", [asdict(each) for each in comparisons])


def run_elastic(folder: Path, sizes: Sizes) -> None:
    print("Graded holes, loaded and heated", flush=True)
    # At the smallest ε, the full solve's own error would show.
    steps = compare_elastic(
        sizes.periods[:-1], sizes.elements, divisions=sizes.divisions, voxels=sizes.voxels // 2
    )
    print_table(elastic_rows(steps))
    write_json(folder / "validation-elastic.json", [asdict(each) for each in steps])


if __name__ == "__main__":
    parser = ArgumentParser(
        description="Compare homogenized solutions with full solves of the microstructure."
    )
    output = parse_arguments(parser, "validation").output
    run(output, Sizes())
    run_elastic(output, Sizes())
