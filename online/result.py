"""What a solve hands back, and what it says while it works."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

from schemas.arrays import Bools, Floats, Ints
from schemas.meshes import Mesh

Progress = Callable[[str], None]
MEDIUM = "medium."


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One solution as plain arrays, on P nodes. It is the same for any number of ranks.

    `nodes` (E, N) gives each element of `mesh` its rows of `points` (P, d), in the order of
    `lagrange(d, degree)`. The first of `fields` (P, ...) is the unknown, and each of the others is the
    mean over the elements that meet at a node. `surface` (B, 2) gives each boundary facet as an element and
    the vertex opposite. `time` is None for a steady problem. `quantity` is the problem's word for u.

    `uses_store` (E,) marks the elements that no region gives a material of its own. In those, each free
    parameter of the store is a field too, under its name after `MEDIUM`. It is NaN elsewhere.
    """

    mesh: Mesh
    degree: int
    points: Floats
    nodes: Ints
    fields: Mapping[str, Floats]
    surface: Ints
    time: float | None = None
    quantity: str | None = None
    uses_store: Bools | None = None

    @property
    def u(self) -> Floats:
        """The unknown."""
        return next(iter(self.fields.values()))


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The Firedrake `function`, and the `summary` that `online run --json` prints.

    With load cases, `cases` holds a solution for each, and `function` is None. With `[time]`, `function`
    is the final state, and `saved` holds the function at each saved time. `elasticity` and `flow` are
    solutions of their own, for the displacement and the pressure. Without a scalar problem, the first of
    those is this one's function too.
    After `optimize`, `design` has a function for each parameter that was varied.

    `_snapshots()` gives one snapshot for each saved time, or just one. Every rank must call it, and
    only rank 0 gets any. `_parts` has the solution of each table that states an equation.
    """

    function: Any
    summary: dict[str, Any]
    cases: Mapping[str, "Solution"] = field(default_factory=dict)
    saved: Mapping[float, Any] = field(default_factory=dict)
    _snapshots: Callable[[], Iterator[Snapshot]] = lambda: iter(())
    _parts: Mapping[str, "Solution"] = field(default_factory=dict)
    design: Mapping[str, Any] = field(default_factory=dict)

    @property
    def elasticity(self) -> "Solution | None":
        return self._parts.get("elasticity")

    @property
    def flow(self) -> "Solution | None":
        return self._parts.get("flow")

    def __repr__(self) -> str:
        return f"<Solution of {len(self.cases)} cases>" if self.cases else f"<Solution {self.function!s}>"


def silent(_message: str) -> None:
    pass


@contextmanager
def timing(seconds: dict[str, float], name: str) -> Iterator[None]:
    start = perf_counter()
    yield
    seconds[name] += perf_counter() - start
