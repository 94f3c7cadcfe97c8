"""What is known before the surface is made: its grid, its size, and the volume that it should have."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.stats.qmc import Sobol

from offline.geometry.widths import Widths
from offline.printing.lattice import GradedLattice
from offline.printing.part import LATTICE
from schemas.arrays import Floats
from schemas.errors import InputError, format_point, warn
from schemas.formulas import coordinates
from schemas.formulas.levels import with_values
from schemas.meshes import scatter

# Grid steps across the thinnest sheet or gap, across the thinnest strut, and across a solid region.
ACROSS_SHEET, ACROSS_STRUT, ACROSS_SKIN = 1.2, 3.5, 1.5
# Unasked, a period gets no fewer and no more steps than these, and the part's longest side no fewer.
COARSEST, FINEST, FEWEST_STEPS = 16, 64, 64
# Twice the volume over the area is a sheet's thickness, and half a strut's.
STRUT_SHARE = 0.8
# The outermost nodes lie this part of a step inside the part's box, so that its edges stay sharp.
INSET = 0.02
# The density is integrated on batches of points, until this many have hit the solid or the batches run out.
BATCH, HITS, MOST_BATCHES = 2**17, 2**16, 64
# The cells that are compared to find the lightest and the densest, and the points in each.
CELLS, CELL_POINTS = 512, 512


@dataclass(frozen=True)
class PrintGrid:
    """Node (i, j, k) lies at `origin` + (i, j, k)·`steps`. The first and last layers are outside the part."""

    origin: Floats
    steps: Floats
    shape: tuple[int, ...]

    @staticmethod
    def around(bounds: tuple[Floats, Floats], step: float) -> "PrintGrid":
        lower, upper = bounds
        counts = np.ceil((upper - lower) / step)
        steps = (upper - lower) / (counts + 2 * INSET)
        return PrintGrid(lower - (1 - INSET) * steps, steps, tuple(int(each) + 3 for each in counts))

    def points(self, indices: Floats) -> Floats:
        """(3, ...) from `indices` (3, ...), which need not be whole."""
        column = (slice(None), *[None] * (indices.ndim - 1))
        return self.origin[column] + self.steps[column] * indices


@dataclass(frozen=True)
class PrintPlan:
    """`resolution` counts steps in a period. `volume` integrates the density, solid regions included."""

    grid: PrintGrid
    resolution: int
    triangles: int
    volume: float
    thinnest_wall: float


def plan_print(lattice: GradedLattice, resolution: int | None = None) -> PrintPlan:
    part, period = lattice.part, lattice.period
    volume, places = _integrate_density(lattice)
    wall, needed, where = _finest_feature(lattice, places)
    needed = max(needed, ACROSS_SKIN * period / part.solid_thickness())
    if resolution is None:
        longest = float(np.max(np.subtract(*part.mesh.bounds[::-1])))
        wanted = max(needed, FEWEST_STEPS * period / longest)
        resolution = int(np.clip(math.ceil(wanted), COARSEST, FINEST))
    if resolution < needed / ACROSS_SHEET:
        warn(
            f"The grid has {resolution} steps in a period, but the thinnest features, such as those {where}, "
            f"need {math.ceil(needed)}. They may come out with holes. Raise --resolution, or thicken them."
        )
    grid = PrintGrid.around(part.mesh.bounds, period / resolution)
    return PrintPlan(grid, resolution, _count_triangles(lattice, grid), volume, wall * period)


def thinnest_wall(lattice: GradedLattice) -> float:
    """In periods, or NaN if no cell has both solid and void."""
    return _finest_feature(lattice, _integrate_density(lattice)[1])[0]


def _integrate_density(lattice: GradedLattice) -> tuple[float, Floats]:
    """The volume, from points whose y is independent of x, and some (3, n) of them in the lattice."""
    part, sequence = lattice.part, Sobol(6, rng=0)
    (lower, upper), hits, places = part.lattice_bounds, 0, list[Floats]()
    while hits < HITS and len(places) < (MOST_BATCHES if hits else 2):
        x, y = np.split(sequence.random(BATCH).T, 2)
        x = lower[:, None] + (upper - lower)[:, None] * x
        is_filled = part.kinds_at(x) == LATTICE
        hits += int(np.count_nonzero(lattice.cell_level(x[:, is_filled], y[:, is_filled]) < 0))
        places.append(x[:, is_filled])
    if not hits:
        raise InputError("the lattice has no solid", "Check the formula and its density", key=lattice.key)
    density = hits / sum(each.shape[1] for each in places)
    volume = density * part.volume(filled=True) + part.volume(filled=False)
    return volume, np.concatenate(places, axis=1)[:, :CELLS]


def _finest_feature(lattice: GradedLattice, places: Floats) -> tuple[float, float, str]:
    """The thinnest wall in periods, the steps in a period that walls and gaps need, and where they do.

    Walls are measured in the lightest cell, and gaps in the densest if that is mostly solid.
    """
    levels = lattice.cell_level(places[:, :, None], scatter(CELL_POINTS, 3).T[:, None])
    densities = (levels < 0).mean(axis=1)
    densities[(densities == 0) | (densities == 1)] = np.nan
    if np.isnan(densities).all():
        return np.nan, 0.0, ""
    found, cells = [], [(np.nanargmin(densities), False)]
    if np.nanmax(densities) > 0.5:
        cells.append((np.nanargmax(densities), True))
    for cell, of_void in cells:
        widths = Widths(with_values(lattice.test, coordinates("x", places[:, cell])), 3)
        width, across = widths.thinnest(of_void=of_void), ACROSS_SHEET
        if not of_void and 2 * densities[cell] < STRUT_SHARE * width * widths.area:
            across = ACROSS_STRUT
        found.append(
            (width, float(np.nan_to_num(across / width)), f"near x = {format_point(places[:, cell])}")
        )
    return found[0][0], *max(each[1:] for each in found)


def _count_triangles(lattice: GradedLattice, grid: PrintGrid) -> int:
    """There are two for each edge of the grid that the surface crosses."""
    spans = np.array(grid.shape) - 1.0
    nodes = np.floor(scatter(2**15, 3).T * spans[:, None])
    is_solid = lattice.level(grid.points(nodes[:, None] + np.eye(3, 4, 1)[:, :, None])) < 0
    return round(2 * 3 * (is_solid[1:] != is_solid[0]).mean() * spans.prod())
