"""python -m pipelines.studies.fit_errors [SEED]: estimated over true errors, for docs/measurements.md.

Each medium is built on a few meshes, degrees and weights, which SEED draws.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

import offline
from offline.refit import refit
from pipelines.offline_commands.exact import modelling_error
from pipelines.studies.graded_media import CELLS, GRADINGS, GRADINGS_3D
from pipelines.studies.known_media import MEDIA, KnownMedium
from pipelines.terminal import print_table
from schemas import Store
from schemas.errors import silenced
from schemas.inputs.medium import Reconstruction

FACTOR = 3
# Below this the cell solver's tolerance rules, and an estimate only has to be as small.
FLOOR = 1e-8
COARSE: dict[int, list[Any]] = {2: [2, 3, 4, 5, 6, 7, 8, 10, 12, [8, 1], [6, 3]], 3: [3, 4, 5, 6, [2, 2, 8]]}
FINE = [18, 30]
DEGREES = [0, 1, 2, 2, 3, 3, 3, 3, 4, 5, 8]
ROUGH = ("kink", "jump", "bump", "runs out", "abs")


@dataclass(frozen=True)
class ErrorCase:
    group: str
    name: str
    estimated: float | None
    true: float

    @property
    def ratio(self) -> float:
        return np.nan if self.estimated is None else max(self.estimated, FLOOR) / max(self.true, FLOOR)

    @property
    def is_missed(self) -> bool:
        return self.ratio < 1 / FACTOR or self.ratio > FACTOR


def media() -> Iterator[tuple[str, KnownMedium]]:
    # A border of regions that cuts elements is an error of its own, with its own warning.
    yield from ((name, known) for name, known in MEDIA.items() if "region" not in known.more)
    for name, cell in CELLS.items():
        for shape, grading in (GRADINGS if cell.dimension == 2 else GRADINGS_3D).items():
            yield f"{name}: {shape}", cell.graded(grading)
            yield f"{name}: {shape}, callable", cell.graded(grading, as_callable=True)
    for name, angle in product(("waves", "oblique"), ("3*x1*x2", "2*abs(x2 - 0.3)")):
        yield f"{name}, turned by {angle}", CELLS[name].graded("x1", angle=angle)


def measure(group: str, name: str, known: KnownMedium, store: Store) -> ErrorCase:
    true = modelling_error(store, lambda points: known.exact(*points.T))[1]
    return ErrorCase(group, name, store.estimated_error, true)


def cases(name: str, known: KnownMedium, random: np.random.Generator) -> Iterator[ErrorCase]:
    d = known.dimension
    meshes = [COARSE[d][i] for i in random.choice(len(COARSE[d]), 2 if d == 2 else 1, replace=False)]
    if d == 2 and random.random() < 0.25:
        meshes.append(int(random.choice(FINE)))
    kind = "kinks, jumps, bumps" if any(word in name for word in ROUGH) else "smooth"
    form = "callable" if callable(known.coefficient) else "formula"
    for divisions in meshes:
        element = "simplex" if random.random() < 0.2 and np.max(divisions) ** d < 150 else "box"
        degree, other = (int(each) for each in random.choice(DEGREES[: None if d == 2 else -2], 2))
        options = Reconstruction(degree=degree, weights="uniform" if random.random() < 0.2 else "distance")
        medium = known.medium(divisions=divisions, element=element)
        store = offline.build(medium.model_copy(update={"reconstruction": options}))
        label = f"{name}; {divisions} {element}, {options.weights}, m ="
        yield measure(f"{kind}, {form}", f"{label} {degree}", known, store)
        store = refit(store, [f"reconstruction.degree={other}"])
        yield measure(f"refit, {form}", f"{label} {other}, refit", known, store)


def report(found: list[ErrorCase]) -> None:
    rows: list[Any] = [("A(x)", "Stores", "Not known", "Ratio", f"Outside a factor {FACTOR}")]
    for group in sorted({case.group for case in found}):
        own = [case for case in found if case.group == group]
        ratios = np.array([case.ratio for case in own])
        span = f"{np.nanmin(ratios):.2g}–{np.nanmax(ratios):.2g}"
        rows.append((group, len(own), int(np.isnan(ratios).sum()), span, sum(case.is_missed for case in own)))
    print_table(rows)
    for case in found:
        if case.is_missed:
            print(f"{case.name}: estimated {case.estimated:.1e}, true {case.true:.1e}")


if __name__ == "__main__":
    generator = np.random.default_rng(int(sys.argv[1]) if len(sys.argv) > 1 else 0)
    with silenced():
        results = [case for each in media() for case in cases(*each, generator)]
    report(results)
