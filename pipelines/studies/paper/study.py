"""What an experiment gets: its form, its folder, and workers for its cells."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import numpy as np

from offline.dispatch import Dispatcher
from offline.job.preparation import prepare
from offline.job.zones import Zone, plan_at
from offline.run import run_job
from offline.sampling.pilots import settle_zones
from pipelines.running.pool import LocalPool
from pipelines.studies.paper.baselines import Cells
from schemas import Medium, Store
from schemas.arrays import Floats
from schemas.errors import InputError
from schemas.meshes import Locator, Mesh
from schemas.polynomials import Polynomials
from schemas.values import Values

Choice = TypeVar("Choice")


@dataclass(frozen=True)
class CellCost:
    """The paper counts all `cells` that a method poses. `solved` has equal ones once, and adds the pilots."""

    cells: int
    solved: int
    seconds: float

    def columns(self, online_seconds: float) -> dict[str, float]:
        times = {"cell seconds": self.seconds, "total seconds": self.seconds + online_seconds}
        return {"cells": self.cells, "solved": self.solved, **times}


@dataclass(frozen=True)
class Study:
    """Without a `pool`, cells are solved in this process."""

    folder: Path
    full: bool = False
    pool: LocalPool | None = None
    pictures: list[Path] = field(default_factory=list)

    def choose(self, quick: Choice, full: Choice) -> Choice:
        return full if self.full else quick

    def picture(self, name: str) -> Path:
        self.pictures.append(self.folder / f"{name}.png")
        return self.pictures[-1]

    def paper_solver(self, resolution: int) -> list[str]:
        """The overrides for the paper's P2 cells. The quick form keeps the solver of the medium file."""
        return self.choose([], ["cell.method=p2", f"cell.resolution={resolution}"])

    def build(self, medium: Medium) -> tuple[Store, CellCost]:
        dispatcher = self._dispatcher()
        store = run_job(prepare(medium), dispatcher)
        return store, CellCost(len(store.samples.points), dispatcher.solved, dispatcher.seconds)

    def cells_at(self, medium: Medium, points: Floats) -> tuple[Values, CellCost]:
        """The cells at `points` (n, d), solved as in `build`, with a row for each realisation."""
        job, dispatcher = prepare(medium), self._dispatcher()
        zone, *others = settle_zones(job, dispatcher).zones
        if others or not isinstance(zone, Zone) or zone.rotations is not None:
            raise InputError(
                "this study needs one upright microstructure",
                "Remove regions, axes and tables",
                file=medium.origin,
            )
        plan = plan_at(job, zone, points, Locator(job.mesh).find(points))
        values = dispatcher.solve(zone, plan.states[np.nonzero(plan.weights)])
        return values, CellCost(len(values), dispatcher.solved, dispatcher.seconds)

    def baseline(
        self, method: Callable[[Mesh, int, Cells], Polynomials], medium: Medium, mesh: Mesh, degree: int
    ) -> tuple[Polynomials, CellCost]:
        costs = []

        def cells(points: Floats) -> Floats:
            values, cost = self.cells_at(medium, points)
            costs.append(cost)
            return values.tensors.reshape(len(points), -1, *values.tensors.shape[1:]).mean(axis=1)

        return method(mesh, degree, cells), costs[0]

    def _dispatcher(self) -> Dispatcher:
        return Dispatcher(choose_workers=self.pool.choose_workers if self.pool else None)
