"""The numbers of a summary as one vector, and what their ± must know of each equation."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import reduce
from typing import Any, ClassVar

import numpy as np

from online.model.structure import Missed
from online.state import OF_PROBES
from online.verify.sensitivity import StoreErrors
from schemas.arrays import Bools, Floats, Ints
from schemas.inputs.problem import Time

# The keys that lead to a number, such as ("probes", 0).
Key = tuple[str | int, ...]
INTEGRALS = ("integrals",)
# The points, and the boundaries, that get an adjoint of their own.
MOST_ADJOINTS = 6
# By dimension: the degree of the lattice on which an extreme is sought between the nodes.
LATTICE = {2: 20, 3: 12}
# Two degrees can agree on a number by chance. So its ± holds at least these shares of the largest change of
# u in the element of a point, of ∫ |change| for the integral, and of the relative energy, for a flux.
NEARBY_SHARE, INTEGRAL_SHARE, ENERGY_SHARE = 0.5, 0.25, 0.5
# A reported number has gathered about this many roundings.
GATHERED_ROUNDINGS = 64


class Numbers:
    """All numbers at or below the keys `roots` that `summary` has."""

    def __init__(self, summary: Mapping[str, Any], roots: Sequence[Key]) -> None:
        self._trees = {root: find(summary, root) for root in roots if root[0] in summary}
        self.keys = [key for root, tree in self._trees.items() for key in _leaves(tree, root)]
        self.values = self.read(summary)

    def read(self, summary: Mapping[str, Any]) -> Floats:
        """The same numbers of another summary."""
        return np.array([find(summary, key) for key in self.keys], dtype=float)

    def vector(self, values: Mapping[Key, float]) -> Floats:
        """A key may stand for all below it. A number that has no value gets 0."""
        return np.array([values.get(key, values.get(key[:1], 0.0)) for key in self.keys])

    def nest(self, values: Floats) -> dict[str, Any]:
        """`values` under the keys of the summary, with None for those that are not finite."""
        remaining, nested = iter(values.tolist()), dict[str, Any]()

        def fill(tree: Any) -> Any:
            if isinstance(tree, Mapping):
                return {name: fill(each) for name, each in tree.items()}
            if isinstance(tree, list):
                return [fill(each) for each in tree]
            return value if np.isfinite(value := next(remaining)) else None

        for (*parents, name), tree in self._trees.items():
            branch: Any = reduce(lambda branch, parent: branch.setdefault(str(parent), {}), parents, nested)
            branch[name] = fill(tree)
        return nested


class CaseNumbers(Numbers, ABC):
    """Those of a solved `state`. The methods are collective, and give vectors in the order of `keys`."""

    #: For the advice: what a ± is small against, and where numbers have no bound.
    scale_words: ClassVar[str]
    unbounded_words: ClassVar[str]
    #: The numbers that gain so many times less than the energy does from a higher degree.
    lags: ClassVar[Mapping[Key, float]] = {}
    #: For the model's error: the periods that the end of a lattice takes from the part, the fields of the
    #: layout that are softer there, those that load its surface, and the numbers that depend on local detail.
    layer: ClassVar[float]
    materials: ClassVar[tuple[str, ...]] = ("coefficient",)
    surface_loads: ClassVar[tuple[str, ...]]
    local: ClassVar[tuple[Key, ...]]

    def __init__(self, state: Any, roots: Sequence[Key]) -> None:
        super().__init__(state.summary, roots)
        self.state, self.layout = state, state.layout
        self.volume = float(state.space.mesh.total(state.space.mesh.volumes.sum()))
        #: The table of the run through time that gave these numbers.
        self.time: Time | None = None
        #: The numbers that people sign for, which the advice is about.
        self.matters = np.ones(len(self.keys), dtype=bool)
        #: The lower end and the width of the unknown's range, and its largest size.
        self.lowest = self.spread = self.level = 0.0
        #: How much of the store's relative error also acts on a prestress.
        self.prestress_share = 0.0

    @staticmethod
    def moments(state: Any) -> dict[float | None, Any]:
        """The states that together hold all numbers of `state`, by their saved time."""
        return {None: state}

    @staticmethod
    def join(state: Any, uncertainties: Sequence[dict[str, Any]]) -> dict[str, Any]:
        """The `uncertainty` of `state`, from those of its `moments`."""
        return uncertainties[0]

    @property
    @abstractmethod
    def scales(self) -> Floats:
        """What a ± is small or large against."""

    @property
    @abstractmethod
    def kinds(self) -> Mapping[str, Bools]:
        """The numbers of each unit, by the words for them."""

    @property
    @abstractmethod
    def is_unbounded(self) -> Bools:
        """Which numbers grow without limit as the mesh is refined."""

    @property
    @abstractmethod
    def needs_trial(self) -> bool:
        """Whether the adjoints leave out some numbers, whose response to the store's errors must be tried."""

    @abstractmethod
    def peaks(self) -> dict[Key, tuple[list[float], Any]]:
        """The place and the function of each largest value of the unknown."""

    @abstractmethod
    def strain_at(self, function: Any, element: Ints, coordinates: Floats) -> Floats:
        """What makes a cell uneven at one point: the gradient, or the strain less the thermal one."""

    @abstractmethod
    def blind_spots(self, other: Any, error: float) -> Floats:
        """What the change to `other`, of another degree and at the distance `error`, may not show."""

    @abstractmethod
    def between_nodes(self, state: Any) -> Floats:
        """How far the extremes of `state` lie beyond those at its nodes."""

    @abstractmethod
    def in_missed(self, missed: Missed, change: Floats, other: Any) -> Floats:
        """The ± from `missed` structure, if one of its means gives the state `other` and this `change`."""

    @abstractmethod
    def rounding(self, shared: Any, /) -> Floats: ...

    @abstractmethod
    def solve_adjoint(self, shared: Any, load: Floats, values: Floats | None = None, /) -> Any:
        """z for a `load` on this rank's unknowns, with `values` at the fixed ones, or else 0."""

    @abstractmethod
    def adjoint(self, shared: Any, key: Key, /) -> Any:
        """The z of a number: a change δR of the residual moves the number by −δR(z)."""

    @abstractmethod
    def adjoints(self, shared: Any, responses: Floats) -> Iterator[tuple[Key, Any, Any]]:
        """A number's key, u and z. Among too many, the `responses` to a trial error choose."""

    @abstractmethod
    def complete(self, found: dict[Key, Floats], errors: StoreErrors) -> Floats:
        """(keys, 3, zones): the store's share of all numbers, from the bounds that adjoints have `found`."""

    def linearise(self, shared: Any, _state: Any) -> Any:
        """What `rounding` and `adjoints` need of the solver that has just given a state."""
        return shared

    def spell(self, key: Key) -> str:
        """Its path in the whole summary."""
        if key[0] in OF_PROBES:
            key = (key[0], [*self.layout.model.problem.output.points][int(key[1])], *key[2:])
        return spell(key) if key[:1] == INTEGRALS else self.layout.equation.key(spell(key))

    def caveats(self) -> Iterator[str]:
        """Sentences for the advice, on what no ± covers."""
        return iter(())

    def choose(self, keys: Sequence[Key], responses: Floats) -> Sequence[Key]:
        """Those that get an adjoint: half for their response, and half spread over the values."""
        if len(keys) <= MOST_ADJOINTS:
            return keys
        places = dict(zip(self.keys, range(len(self.keys)), strict=True))
        rows, half = np.array([places[key] for key in keys]), MOST_ADJOINTS // 2
        values, quantiles = self.values[rows], (np.arange(half) + 0.5) / half
        spread = np.abs(values[:, None] - (values.min() + quantiles * np.ptp(values))).argmin(axis=0)
        return [keys[each] for each in np.union1d(spread, np.argsort(-responses[rows], kind="stable")[:half])]

    def highest(self, values: Floats, tie: float) -> tuple[Ints, int, float]:
        """The element (1,), the node and the size of the largest `values` (C, N). The first wins a `tie`."""
        gather = self.state.space.mesh.allgather
        highs = gather(values.max(axis=1))
        nodes = gather(np.argmax(values >= highs.max() - tie, axis=1).astype(float))
        element = np.flatnonzero(highs >= highs.max() - tie)[:1]
        return element, int(nodes[element[0]]), highs.max()

    def scatter(self, unknowns: Ints, shares: Floats) -> Floats:
        """This rank's part of the load that has `shares` at the global `unknowns`."""
        first, end = self.state.space.owned
        mine = (first <= unknowns) & (unknowns < end)
        return np.bincount(unknowns[mine] - first, shares[mine], end - first).astype(float)


def reach(change: float, margin: float) -> float:
    """The share of a `change` at a node that can reach an extreme `margin` above it, if u is a parabola."""
    return change / (2 * margin) if change < 2 * margin else 1.0


def fill_kind(found: Mapping[Key, Floats], keys: Iterable[Key], nothing: Floats) -> dict[Key, Floats]:
    """`found`, where each of `keys` that it lacks takes the largest bound among them."""
    keys = list(keys)
    largest = np.max([nothing, *(found[key] for key in keys if key in found)], axis=0)
    return {**dict.fromkeys(keys, largest), **found}


def find(tree: Any, key: Key) -> Any:
    return find(tree[key[0]], key[1:]) if key else tree


def _leaves(tree: Any, key: Key) -> Iterator[Key]:
    if isinstance(tree, Mapping | list):
        for name in tree if isinstance(tree, Mapping) else range(len(tree)):
            yield from _leaves(tree[name], (*key, name))
    else:
        yield key


def spell(key: Key) -> str:
    return ".".join(map(str, key))
