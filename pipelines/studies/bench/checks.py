"""What checking the errors adds to small runs, and the whole time of a gyroid's card with its checks."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from offline.dispatch import Dispatcher
from offline.job.preparation import prepare_all
from offline.run import run_jobs
from pipelines.offline_commands.init import write_templates
from pipelines.studies.bench import Figure
from pipelines.studies.commands import EXAMPLE, run_offline
from schemas import Medium, Store
from schemas.errors import silenced

CARD, CARD_SECONDS = EXAMPLE.parent / "gyroid" / "medium.toml", 60
DISC = "(y1 - 0.5)^2 + (y2 - 0.5)^2"
BALL = f"{DISC} + (y3 - 0.5)^2"
# A run is repeated until it has taken this long, and its least time counts.
ENOUGH_SECONDS = 1.0


def run() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        for work, medium in small_media(Path(name)).items():
            yield share_of_checks(work, medium)
        yield from _card(Path(name))


def small_media(folder: Path) -> dict[str, Medium]:
    def formula(dimension: int, material: dict[str, Any], **sampling: Any) -> Medium:
        tables: dict[str, Any] = {
            "domain": {"lower": [0] * dimension, "upper": [1] * dimension},
            "microstructure": {"kind": "formula", **material},
            "sampling": sampling,
        }
        return Medium(**tables)

    def conducting(inside: str) -> dict[str, Any]:
        return {"coefficient": f"where({inside}, 10, 1)"}

    def hollow(inside: str) -> dict[str, Any]:
        return {"elasticity": {"young": f"where({inside}, 0, 1)", "poisson": 0.3}}

    graded, waves = "< 0.05 + 0.1*x1", {"coefficient": "2 + x1 + sin(2*pi*y1)*cos(2*pi*y2)"}
    media = {
        "one disc": formula(2, conducting(f"{DISC} < 0.1")),
        "graded discs, 8 divisions": formula(2, conducting(f"{DISC} {graded}"), divisions=[8, 1]),
        "graded discs, to 1 %": formula(2, conducting(f"{DISC} {graded}"), tolerance=1e-2),
        "waves, 8 divisions": formula(2, waves, divisions=[8, 1]),
        "one elastic hole": formula(2, hollow(f"{DISC} < 0.1")),
        "graded elastic holes, to 1 %": formula(2, hollow(f"{DISC} {graded}"), tolerance=1e-2),
        "one sphere": formula(3, conducting(f"{BALL} < 0.1")),
        "graded spheres, 8 divisions": formula(3, conducting(f"{BALL} {graded}"), divisions=[8, 1, 1]),
        "graded spheres, to 1 %": formula(3, conducting(f"{BALL} {graded}"), tolerance=1e-2),
        "one elastic pore": formula(3, hollow(f"{BALL} < 0.1")),
    }
    for template in ("smooth", "composite", "lattice", "scan"):
        write_templates(folder / template, template)
        media[f"the {template} template"] = Medium.read(folder / template / "medium.toml")
    return media


def share_of_checks(work: str, medium: Medium) -> Figure:
    """All that `cell.check_error` adds to a run on one core, over the time of the cells without it."""
    unchecked = medium.model_copy(update={"cell": medium.cell.model_copy(update={"check_error": False})})
    (whole, _), (plain, cells) = _least_times(medium), _least_times(unchecked)
    checks = max(whole - plain, 0)
    detail = f"checks {checks:.3f} s, cells {cells:.3f} s, the rest {plain - cells:.3f} s"
    return Figure(f"Checks over cells, {work}", checks / cells, "×", detail, at_most=1)


class _TimedDispatcher(Dispatcher):
    processor_seconds = 0.0

    def solve(self, *arguments: Any, **options: Any) -> Any:
        start = time.process_time()
        values = super().solve(*arguments, **options)
        self.processor_seconds += time.process_time() - start
        return values


def _least_times(medium: Medium) -> tuple[float, float]:
    """The processor's seconds for a run, and for its cells. The first run also loads the solvers."""
    times: list[tuple[float, float]] = []
    while len(times) < 2 or sum(whole for whole, _ in times) < ENOUGH_SECONDS:
        with silenced():
            jobs, dispatcher, start = prepare_all(medium), _TimedDispatcher(), time.process_time()
            run_jobs(jobs, dispatcher)
        times.append((time.process_time() - start, dispatcher.processor_seconds))
    return min(times)


def _card(folder: Path) -> Iterator[Figure]:
    seconds, _ = run_offline(CARD, "-o", folder / "card.h5")
    yield Figure("The gyroid's card of four properties", seconds, "s", at_most=CARD_SECONDS)
    for name, store in Store.read(folder / "card.h5").properties.items():
        kind, cell = store.cell_error_kind, store.provenance.report.zones[0].cell
        assert cell is not None
        error = None if kind == "rough" else 100 * (store.estimated_error or 0)
        yield Figure(f"Its stated error in {name}", error, "%", f"{kind}, at {cell.resolution}³", at_most=1)
