"""python -m pipelines.studies.lattices [-o FOLDER] [--fit]: the 3D lattices of docs/measurements.md.

Full solves that the folder already has are not repeated.
"""

import sys
from argparse import ArgumentParser
from dataclasses import asdict
from pathlib import Path

from pipelines.terminal import print_table, to_json
from schemas.files import replacing


def run(folder: Path, *, fit: bool) -> None:
    from pipelines.studies.lattices import comparison
    from pipelines.studies.lattices.blocks import FITTED, HELD_OUT
    from pipelines.studies.lattices.record import Record

    record, found = Record(folder / "solves.json"), {}
    if fit:
        print_table(comparison.fit_rows(FITTED, record))
        return
    for title, blocks in (("Held out", HELD_OUT), ("Fitted", FITTED)):
        print(title, flush=True)
        results = [comparison.compare(block, record) for block in blocks]
        print_table(comparison.rows(results))
        found[title] = [asdict(each) for each in results]
    print("Twice the voxels", flush=True)
    print_table(comparison.convergence_rows(record))
    with replacing(folder / "lattices.json") as draft:
        draft.write_text(to_json(found))


if __name__ == "__main__":
    parser = ArgumentParser(description="Compare homogenized lattices with full solves of all their cells.")
    parser.add_argument("-o", "--output", type=Path, default=Path("results/lattices"), metavar="FOLDER")
    parser.add_argument("--fit", action="store_true", help="fit the layers of --verify anew")
    arguments = parser.parse_args()
    # PETSc would take the options for its own, and warn that it does not know them.
    del sys.argv[1:]
    arguments.output.mkdir(parents=True, exist_ok=True)
    run(arguments.output, fit=arguments.fit)
