"""python -m pipelines.studies.lattices [-o FOLDER] [--fit]: the 3D lattices of docs/measurements.md.

Full solves that the folder already has are not repeated.
"""

from argparse import ArgumentParser
from dataclasses import asdict
from pathlib import Path

from pipelines.studies.results import parse_arguments, write_json
from pipelines.terminal import print_table


def run(folder: Path, *, fit: bool) -> None:
    from pipelines.studies.lattices import comparison
    from pipelines.studies.lattices.blocks import FITTED, HELD_OUT
    from pipelines.studies.lattices.saved import SavedSolves

    saved, found = SavedSolves(folder / "solves.json"), {}
    if fit:
        print_table(comparison.fit_rows(FITTED, saved))
        return
    for title, blocks in (("Held out", HELD_OUT), ("Fitted", FITTED)):
        print(title, flush=True)
        results = [comparison.compare(block, saved) for block in blocks]
        print_table(comparison.rows(results))
        found[title] = [asdict(each) for each in results]
    print("Twice the voxels", flush=True)
    print_table(comparison.convergence_rows(saved))
    write_json(folder / "lattices.json", found)


if __name__ == "__main__":
    parser = ArgumentParser(description="Compare homogenized lattices with full solves of all their cells.")
    parser.add_argument("--fit", action="store_true", help="fit the layers of --verify anew")
    arguments = parse_arguments(parser, "lattices")
    run(arguments.output, fit=arguments.fit)
