"""What the studies that write to a folder share."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pipelines.terminal import to_json
from schemas.arrays import Floats
from schemas.files import replacing


def parse_arguments(parser: ArgumentParser, name: str) -> Namespace:
    """With the folder `output`, by default results/`name`, which then exists."""
    parser.add_argument("-o", "--output", type=Path, default=Path("results", name), metavar="FOLDER")
    arguments = parser.parse_args()
    # PETSc would take the options for its own, and warn that it does not know them.
    del sys.argv[1:]
    arguments.output.mkdir(parents=True, exist_ok=True)
    return arguments


def write_json(path: Path, content: Any) -> None:
    with replacing(path) as draft:
        draft.write_text(to_json(content))


def rates(periods: Sequence[int], errors: Floats) -> Floats:
    """For each column of `errors`, the p of the ε^p that fits best. A row has 1/ε `periods`."""
    return np.polyfit(-np.log(periods), np.log(errors), 1)[0]
