"""The full solves that a folder already has, so that an interrupted study goes on where it was.

They share no code with the product, whose own numbers are never saved: a later run must test today's code.
"""

import json
from pathlib import Path

from pipelines.studies.lattices.blocks import LatticeBlock
from pipelines.studies.lattices.resolved import resolve
from pipelines.studies.results import write_json


class SavedSolves:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.known: dict[str, tuple[float, int]] = json.loads(path.read_text()) if path.exists() else {}

    def __call__(self, block: LatticeBlock, voxels: int) -> tuple[float, int]:
        """As `resolve`."""
        if (key := repr((block, block.loads, voxels))) not in self.known:
            self.known[key] = resolve(block, voxels)
            write_json(self.path, self.known)
        return self.known[key]
