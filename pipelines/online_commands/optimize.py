"""What `online optimize` does beyond `online run`."""

import signal
from collections.abc import Mapping, Sequence
from itertools import chain, count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from online.result import Progress, Snapshot, Solution
from pipelines.online_commands.run import RunJob
from schemas.arrays import Floats
from schemas.signals import noting_signals

if TYPE_CHECKING:
    from schemas.store import Store

# It outlasts a run that is killed, and leaves the results of an earlier run whole.
# Beside an earlier checkpoint, it takes a number.
CHECKPOINT = "best-so-far.vtu"


class OptimizeJob(RunJob):
    design: Mapping[str, Floats]

    def __init__(self, store: "Store", layouts: Sequence[Any], folder: Path) -> None:
        from online.design.start import find_start

        super().__init__(store, layouts, folder)
        self.start = find_start(layouts)

    def solve(self, *, verify: bool, progress: Progress, writes: bool) -> Solution:
        from online.design.run import optimize_cases

        def keep(design: Mapping[str, Floats]) -> None:
            if writes:
                self._save(self._checkpoint, design)

        names = chain([CHECKPOINT], (CHECKPOINT.replace(".", f"-{number}.") for number in count(2)))
        self._checkpoint = next(self.folder / name for name in names if not (self.folder / name).exists())
        if self._checkpoint.name != CHECKPOINT:
            progress(f"An earlier run left {self.folder / CHECKPOINT}. [medium] can start from it.")
        progress(f"The best design so far is kept in {self._checkpoint}.")
        with noting_signals(signal.SIGINT, signal.SIGTERM) as received:
            solution, self.design = optimize_cases(
                self.store,
                self.layouts,
                self.start,
                verify=verify,
                progress=progress,
                keep=keep,
                interrupts=received,
            )
        self.status = 128 + received[0] if received else 0
        return solution

    def write(self, draft: Path, solution: Solution) -> None:
        from pipelines.plots.design import plot_design, plot_search
        from pipelines.results import DESIGN

        start = self.start
        self._save(draft / DESIGN, self.design)
        plot_design(
            draft / "design.png", start.mesh, start.graded, start.values, self.design, self.store.free
        )
        plot_search(draft / "design-history.png", solution.summary["optimize"])

    def finish(self) -> None:
        self._checkpoint.unlink(missing_ok=True)

    def _save(self, path: Path, design: Mapping[str, Floats]) -> None:
        from pipelines.results.vtu import write_vtu

        mesh = self.start.mesh
        nodes = mesh.vertices, mesh.elements
        write_vtu(
            path, Snapshot(mesh, 1, *nodes, design, np.empty((0, 2), int), uses_store=self.start.graded)
        )
