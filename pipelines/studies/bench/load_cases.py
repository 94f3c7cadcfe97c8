"""What one more load costs on Example 1: as a further case, and as a further run."""

import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

import offline
import online
from pipelines.studies.bench import Figure
from pipelines.studies.commands import EXAMPLE, timed, words
from schemas import Problem

TARGET_PERCENT = 15
FURTHER_CASES = 8
# A heated spot that moves from case to case, so that each load is integrated anew.
SPOT = ["source=exp(-((x1 - place)^2 + (x2 - 0.5)^2) / 0.01)", "boundary.0.value=place * x1"]


def run(repeats: int = 3) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder, problem = Path(name), EXAMPLE / "problem.toml"
        offline.build(EXAMPLE / "medium.toml").write(folder / "store.h5")
        caches = {
            "PYOP2_CACHE_DIR": f"{folder}/caches/c",
            "FIREDRAKE_TSFC_KERNEL_CACHE_DIR": f"{folder}/caches/forms",
        }

        def run_command(*overrides: str) -> float:
            settings = [word for each in overrides for word in ("--set", each)]
            command = words("online", "run", folder / "store.h5", problem, "-o", folder / "out", *settings)
            return timed(command, settings=caches)[0]

        run_command()
        compiled = _files(folder / "caches")
        run_command(*_cases(1), "mesh.divisions=37", "region=[{where = 'x1 > 0.9', coefficient = '2 + x2'}]")
        added = len(_files(folder / "caches") - compiled)
        detail = f"with other formulas, a region and another mesh; the first run wrote {len(compiled)}"
        yield Figure("Compiled by a second run", added if compiled else None, "files", detail, at_most=0)

        one, many = (min(run_command(*_cases(n)) for _ in range(repeats)) for n in (1, 1 + FURTHER_CASES))
        yield _share("A further load case of `online run`, with its files", (many - one) / FURTHER_CASES, one)

        cases = Problem.read(problem, overrides=_cases(1 + FURTHER_CASES))
        runs = [
            online.solve(folder / "store.h5", cases).summary["cases"].values() for _ in range(1 + repeats)
        ]
        first, *further = map(
            min, zip(*([case["seconds"]["total"] for case in each] for each in runs), strict=True)
        )
        yield _share("A further load case, the solve alone", statistics.mean(further), first)


def _cases(count: int) -> list[str]:
    cases = (f'{{name = "at {i}", parameters.place = {(i + 1) / (count + 1)}}}' for i in range(count))
    return [*SPOT, f"case=[{', '.join(cases)}]"]


def _files(folder: Path) -> set[Path]:
    return {path for path in folder.rglob("*") if path.is_file()}


def _share(work: str, further: float, first: float) -> Figure:
    detail = f"{further:.3f} s against {first:.3f} s"
    return Figure(work, 100 * further / first, "% of the first", detail, at_most=TARGET_PERCENT)
