"""A block solved in full, and the effective properties of the very same voxels."""

from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache

import numpy as np

from pipelines.studies.lattices import blocks
from pipelines.studies.lattices.blocks import CONDUCTIVITY, DENSITIES, PERIOD, POISSON, YOUNG, LatticeBlock
from pipelines.studies.lattices.voxels import (
    BASIS,
    LEAST_SHARE,
    PLACES,
    POINTS,
    Body,
    conducting,
    isotropic,
    solve,
)
from schemas.arrays import Floats, Ints
from schemas.inputs.shape import ShapeParameter
from schemas.shapes.loading import CELL, load_shape

# Of the polynomials in the density that stand for a lattice's properties, and the cells behind them.
DEGREE, SAMPLES = 4, 11


@dataclass(frozen=True)
class Lattice:
    """A named `shape` with `voxels` along each period."""

    shape: str
    voxels: int
    fill: float = 0.0

    @cached_property
    def _levels(self) -> Floats:
        """(2, n, n, n, q): the level function, and its change over the distance between two points."""
        n, step = self.voxels, 1e-7
        program = load_shape(ShapeParameter.model_validate({"shape": self.shape}), 3, "shape")
        points = (np.moveaxis(np.indices((n, n, n)), 0, -1)[..., None, :] + PLACES) / n
        level, *beside = (
            program(dict(zip(CELL, np.moveaxis(points + each, -1, 0), strict=True)))[..., 0]
            for each in step * np.eye(4, 3, -1)
        )
        slopes = np.linalg.norm(np.subtract(beside, level), axis=0) / (step * n * POINTS)
        return np.array([level, slopes.clip(min=1e-9)], dtype=np.float32)

    @cached_property
    def _table(self) -> tuple[Floats, Floats, Floats]:
        """Densities, the level at each, and a factor on the wetted area.

        Whole rows of points enter a straight strut at once, which makes its area jump by up to 3 % about the
        smooth one.
        """
        levels, slopes = self._levels
        low, high = np.quantile(levels, [0.12, 0.55])
        thresholds = np.linspace(low, high, 150)
        densities, areas = np.transpose(
            [
                np.mean(_smoothed((each - levels) / slopes), axis=(1, 2, 3, 4), dtype=float)
                for each in thresholds.tolist()
            ]
        )
        return densities, thresholds, np.polyval(np.polyfit(densities, areas, 3), densities) / areas

    def at(self, indices: Ints, densities: Floats) -> tuple[Floats, Floats]:
        """The `solid` and `walls` of a `Body`, for the voxels at `indices`."""
        levels, slopes = self._levels[:, *(indices % self.voxels).T]
        thresholds, factors = (
            np.interp(densities, self._table[0], each)[:, None] for each in self._table[1:]
        )
        solid, walls = _smoothed((thresholds.astype(np.float32) - levels) / slopes)
        return self.fill + (1 - self.fill) * solid, factors * (walls @ BASIS) * (
            PERIOD / self.voxels / POINTS
        ) ** 2

    def cell(self, density: float) -> Body:
        indices = np.argwhere(np.ones(grid := (self.voxels,) * 3))
        solid, walls = self.at(indices, np.full(len(indices), density))
        kept = solid.mean(axis=1) > LEAST_SHARE
        return Body(grid, PERIOD / self.voxels, (True,) * 3, indices[kept], solid[kept], walls[kept])

    def law(self, is_elastic: bool) -> dict[str, list[float]]:
        """Polynomials in the density, from the lowest power. All named lattices here have cubic symmetry."""
        low, high = DENSITIES
        densities = (low + high) / 2 + (high - low) / 2 * np.cos(np.linspace(0, np.pi, SAMPLES))
        rows = [properties(self.cell(each), is_elastic) for each in densities]
        return {
            name: np.polyfit(densities, [row[name] for row in rows], DEGREE)[::-1].tolist()
            for name in rows[0]
        }


lattice = cache(Lattice)


def properties(cell: Body, is_elastic: bool) -> dict[str, float]:
    if not is_elastic:
        conductivity = cell.effective(conducting(CONDUCTIVITY), np.eye(3)[:1, None]).item()
        return {"A": conductivity, "S": float(cell.walls.sum()) / PERIOD**3}
    form = cell.effective(isotropic(YOUNG, POISSON), np.eye(9).reshape(9, 3, 3)[[0, 4, 1]])
    return {"C11": form[0, 0], "C12": form[0, 1], "C44": form[2, 2]}


def _smoothed(depths: Floats) -> tuple[Floats, Floats]:
    """The step into the solid, spread over one point's distance on either side, and its derivative."""
    depths = depths.clip(-1, 1)
    return 0.5 + depths - depths * np.abs(depths) / 2, 1 - np.abs(depths)


def body_of(block: LatticeBlock, voxels: int) -> Body:
    own = lattice(block.shape, voxels, block.fill)
    (*sides, height), shift, (below, above) = (
        np.rint(np.multiply(each, voxels)).astype(int)
        for each in (block.cells, block.shift, block.loads.skins)
    )
    grid, layers = (*sides, below + height + above), []
    for layer in range(sides[0]):
        indices = np.argwhere(np.ones((1, *grid[1:]))) + np.array([layer, 0, 0])
        inside = indices - [0, 0, below]
        solid, walls = own.at(inside + shift, block.density_at((inside + 0.5) / voxels))
        is_skin = (inside[:, 2] < 0) | (inside[:, 2] >= height)
        solid[is_skin], walls[is_skin] = 1, 0
        kept = solid.mean(axis=1) > LEAST_SHARE
        layers.append((indices[kept], solid[kept], walls[kept]))
    return Body(
        grid, PERIOD / voxels, block.wrap, *map(np.concatenate, zip(*layers, strict=True))
    ).main_piece()


def resolve(block: LatticeBlock, voxels: int) -> tuple[float, int]:
    """The number that its setup names, and the count of unknowns."""
    if block.loads.is_elastic:
        compliances, unknowns = _deform(replace(block, setup=block.setup.replace("shear", "press")), voxels)
        return compliances[block.setup], unknowns
    body = body_of(block, voxels)
    return _conduct(block, body), len(body.places)


def _conduct(block: LatticeBlock, body: Body) -> float:
    top, heights = body.grid[2], body.places[:, 2]
    below, above = (round(each * PERIOD / body.spacing) for each in block.loads.skins)
    wetted = body.gather(body.walls)
    if below:
        wetted += body.section(2, below, 1) - body.section(2, below, 0)
    if above:
        wetted += body.section(2, top - above, 0) - body.section(2, top - above, 1)
    elif block.setup != "wall":
        wetted += body.section(2, top, 1)
    for axis in (each for each in (0, 1) if not block.wrap[each]):
        is_lattice = body.indices[:, 2] >= below
        wetted += body.section(axis, 0, 0, is_lattice) + body.section(axis, body.grid[axis], 1, is_lattice)
    load, values = np.zeros(len(wetted)), np.full(len(wetted), np.nan)
    if block.setup == "wall":
        values[heights == 0], values[heights == top] = blocks.HOT, 0
    elif block.setup == "core":
        load, values[heights == 0] = blocks.SOURCE * body.volumes, 0
    else:
        share = 1 / 2 if block.setup == "chip" else 1
        base = body.section(2, 0, 0, (body.indices[:, :2] < share * np.array(body.grid[:2])).all(axis=1))
        load = base / base.sum() * blocks.FLUX * np.prod(body.grid[:2]) * (share * body.spacing) ** 2
    u, inflows = body.conduct(CONDUCTIVITY, block.film * wetted, load, values)
    return float(inflows[heights == 0].sum()) if block.setup == "wall" else body.largest(u)


@lru_cache(maxsize=64)
def _deform(block: LatticeBlock, voxels: int) -> tuple[dict[str, float], int]:
    """The compliance under each load that shares the matrix of `block`."""
    body = body_of(block, voxels)
    if block.setup == "beam":
        is_held, loads = body.places[:, 0] == 0, {"beam": np.outer(body.volumes, [0, 0, -blocks.WEIGHT])}
    else:
        is_held, top = body.places[:, 2] == 0, blocks.TRACTION * body.section(2, body.grid[2], 1)
        loads = {"press": np.outer(top, [0, 0, -1]), "shear": np.outer(top, [1, 0, 0])}
    forces = np.reshape([*loads.values()], (len(loads), -1))
    found = solve(body.matrix(isotropic(YOUNG, POISSON)), forces, np.repeat(is_held, 3), is_direct=True)
    return dict(zip(loads, np.vecdot(forces, found).tolist(), strict=True)), forces.shape[1]
