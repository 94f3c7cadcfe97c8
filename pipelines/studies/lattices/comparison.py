"""The true error of homogenizing a block, beside the one that `--verify` states."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import getitem
from typing import Any

import numpy as np

import online
from online.model.plan import plan
from online.solving import solve_layout
from online.verify.budget import NUMBERS
from online.verify.model import ModelError
from pipelines.studies.lattices.blocks import COLUMN, SHIFT, LatticeBlock
from pipelines.studies.lattices.homogenized import problem_of, store_of
from pipelines.studies.lattices.saved import SavedSolves
from schemas import Store
from schemas.errors import silenced

VOXELS = 12
TARGET = 3.0
REFINED = [
    COLUMN,
    LatticeBlock("sink", "octet", (3, 3, 3)),
    LatticeBlock("wall", "gyroid", (3, 3, 3), SHIFT),
    LatticeBlock("shear", "gyroid", (3, 1, 3)),
    LatticeBlock("shear", "octet", (3, 1, 3), SHIFT),
]


@dataclass(frozen=True)
class BlockError:
    """`error` is the homogenized number over the `resolved` one, less 1. `stated` is relative too."""

    name: str
    unknowns: int
    resolved: float
    error: float
    stated: float

    @property
    def ratio(self) -> float:
        return self.stated / abs(self.error)


def _store(block: LatticeBlock) -> Store:
    return store_of(block.shape, block.fill, block.loads.is_elastic)


def _number(block: LatticeBlock, summary: Any) -> float:
    return reduce(getitem, block.loads.number.split("."), summary)


def homogenize(block: LatticeBlock, voxels: int) -> float:
    with silenced():
        return _number(block, online.solve(_store(block), problem_of(block, voxels)).summary)


def true_error(block: LatticeBlock, resolve: SavedSolves, voxels: int = VOXELS) -> float:
    return homogenize(block, voxels) / resolve(block, voxels)[0] - 1


def compare(block: LatticeBlock, resolve: SavedSolves) -> BlockError:
    with silenced():
        summary = online.solve(_store(block), problem_of(block), verify=True).summary
    stated, (resolved, unknowns) = _number(block, summary["model_error"]), resolve(block, VOXELS)
    return BlockError(
        block.name, unknowns, resolved, true_error(block, resolve), stated / _number(block, summary)
    )


def rows(results: Sequence[BlockError]) -> Iterator[Sequence[Any]]:
    yield ("block", "unknowns", "resolved", "true error", "stated", "ratio")
    for each in results:
        shares = f"{100 * each.error:+.2f} %", f"{100 * each.stated:.2f} %"
        yield (each.name, each.unknowns, f"{each.resolved:.4g}", *shares, f"{each.ratio:.2f}")
    ratios = np.array([each.ratio for each in results])
    low, high = (ratios < 1 / TARGET).sum(), (ratios > TARGET).sum()
    yield (f"{len(ratios) - low - high} within a factor {TARGET:g}, {low} too low, {high} too high",)


def convergence_rows(resolve: SavedSolves) -> Iterator[Sequence[Any]]:
    grids = VOXELS, 2 * VOXELS
    yield ("block", *(f"{words} at {each}" for words in ("resolved", "true error") for each in grids))
    for block in REFINED:
        values = (f"{resolve(block, each)[0]:.4g}" for each in grids)
        yield (block.name, *values, *(f"{100 * true_error(block, resolve, each):+.2f} %" for each in grids))


def responses(block: LatticeBlock) -> list[float]:
    """The shares of the block's number from the swing, and from layers that are one period thick."""
    with silenced():
        (layout,) = plan(_store(block), problem_of(block), 1)
        numbers = NUMBERS[layout.equation](state := solve_layout(layout))
        model = ModelError(numbers, 1.0)
        swings = model.estimate()
        model.add(model.factor, state, solve_layout(model.softened() or layout, state.space))
    row = [*map(numbers.spell, numbers.keys)].index(block.loads.number)
    return [float(each[row] / numbers.values[row]) for each in (swings, model.responses)]


def fit_rows(blocks: Sequence[LatticeBlock], resolve: SavedSolves) -> Iterator[Sequence[Any]]:
    """The thickness at which the true errors, over the stated ones, have the root mean square 1."""
    yield ("physics", "layer, in periods")
    for words, is_elastic in (("conduction", False), ("elasticity", True)):
        own = [each for each in blocks if each.loads.is_elastic == is_elastic]
        swings, layers = np.transpose([responses(each) for each in own])
        errors = np.abs([true_error(each, resolve) for each in own])
        yield words, f"{np.sqrt(np.mean(((errors - swings).clip(min=0) / layers) ** 2)):.2g}"
