"""The study's parts: blocks of graded aluminium lattice, with their loads, in SI units.

`FITTED` gave the `layer` of conduction and of elasticity. `HELD_OUT` was fixed before that, and must stay out
of any fit.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from schemas.arrays import Floats

PERIOD, CONDUCTIVITY, YOUNG, POISSON = 0.003, 130.0, 70e9, 0.33
# In W/m², W/m³ of metal, K, Pa, and N/m³ of metal.
FLUX, SOURCE, HOT, TRACTION, WEIGHT = 0.75e6, 1e7, 100.0, 1e6, 26_000.0
DENSITIES = (0.15, 0.5)
NO_SHIFT, SHIFT, OTHER_SHIFT = (0.0, 0.0, 0.0), (1 / 12, 4 / 12, 2 / 12), (5 / 12, 2 / 12, 7 / 12)


@dataclass(frozen=True)
class Setup:
    """`number` is the path in the summary of what is compared. `skins` are below and above, in periods.

    In conduction, all walls are cooled so that u would fall by about e^`decay` over the height.
    """

    words: str
    number: str
    skins: tuple[float, float] = (0, 0)
    decay: float = 0

    @property
    def is_elastic(self) -> bool:
        return self.number.startswith("elasticity")


SETUPS = {
    "sink": Setup("a flux into a base plate", "max", (1 / 2, 0), 2),
    "wall": Setup("held hot below and cold above", "boundary_flux.x3min", decay=1),
    "core": Setup("heated within, and held cold below", "max", decay=1),
    "chip": Setup("a flux into a quarter of a base plate", "max", (1 / 2, 0), 2),
    "bare": Setup("a flux into the cut walls below", "max", decay=2),
    "column": Setup("a flux into the lower of two plates, which are cooled inside", "max", (2 / 3, 1 / 2)),
    "press": Setup("pressed between two plates", "elasticity.compliance", (1 / 2, 1 / 2)),
    "shear": Setup("sheared between two plates", "elasticity.compliance", (1 / 2, 1 / 2)),
    "beam": Setup("clamped at one end, under its own weight", "elasticity.compliance"),
}
COLUMN_FILM = 1500.0


@dataclass(frozen=True)
class LatticeBlock:
    """The lattice fills the box from 0 to `cells` periods, and is periodic along an axis with just one.

    Its `density` is linear along `graded`, and it is moved by `shift` periods. Its pores conduct with the
    share `fill` of the metal's conductivity.
    """

    setup: str
    shape: str
    cells: tuple[float, float, float]
    shift: tuple[float, float, float] = NO_SHIFT
    density: tuple[float, float] = (0.45, 0.2)
    graded: int = 2
    fill: float = 0.0

    @property
    def name(self) -> str:
        fill = f" filled {self.fill:g}" if self.fill else ""
        size = "×".join(f"{each:g}" for each in self.cells)
        return f"{self.setup}, {self.shape}{fill}, {size}{', shifted' if any(self.shift) else ''}"

    @property
    def loads(self) -> Setup:
        return SETUPS[self.setup]

    @property
    def wrap(self) -> tuple[bool, ...]:
        return tuple(each == 1 for each in self.cells)

    @property
    def film(self) -> float:
        """In W/(m² K). A lattice has about a fifth of the metal's conductivity, and 6/period of wall."""
        if self.setup == "column":
            return COLUMN_FILM
        return 0.0 if self.fill else (self.loads.decay / self.cells[2]) ** 2 * CONDUCTIVITY / (30 * PERIOD)

    @property
    def density_formula(self) -> str:
        first, last = self.density
        return f"{first} + {(last - first) / (self.cells[self.graded] * PERIOD)!r}*x{self.graded + 1}"

    def density_at(self, periods: Floats) -> Floats:
        """At points (n, 3), in periods."""
        return np.interp(periods[:, self.graded], (0, self.cells[self.graded]), self.density)


def _cube(cells: float) -> tuple[float, float, float]:
    return cells, cells, cells


def _slab(cells: float) -> tuple[float, float, float]:
    return cells, 1, cells


_SIZES = {
    "sink": (_cube(3), _cube(6), _slab(12)),
    "wall": (_cube(3), _cube(6), _slab(12)),
    "core": (_cube(3), _cube(6), _slab(12)),
    "press": (_cube(3), _slab(6), (12, 1, 4)),
    "shear": (_cube(3), _slab(6), (12, 1, 4)),
}
FITTED = [
    LatticeBlock(setup, shape, cells, shift)
    for setup, sizes in _SIZES.items()
    for shape, shift, cells in product(("gyroid", "octet"), (NO_SHIFT, SHIFT), sizes)
]

COLUMN = LatticeBlock("column", "gyroid", (1, 1, 4), density=(0.45, 0.15))
_OTHERS = [
    LatticeBlock("sink", "", _cube(4), density=(0.25, 0.4)),
    LatticeBlock("sink", "", (12, 12, 3), OTHER_SHIFT),
    LatticeBlock("chip", "", (8, 8, 4), density=(0.5, 0.25)),
    LatticeBlock("bare", "", _cube(5), density=(0.35, 0.2)),
    LatticeBlock("wall", "", (4.5, 4.5, 7.5), OTHER_SHIFT, (0.2, 0.4), graded=0),
    LatticeBlock("core", "", _cube(8), OTHER_SHIFT, (0.3, 0.45)),
    LatticeBlock("press", "", (3, 3, 4), density=(0.25, 0.4)),
    LatticeBlock("shear", "", (7.5, 1, 4.5), OTHER_SHIFT, (0.2, 0.4), graded=0),
    LatticeBlock("beam", "", (5, 3, 3), density=(0.45, 0.25), graded=0),
    LatticeBlock("beam", "", (12, 1, 5), OTHER_SHIFT, (0.4, 0.25), graded=0),
]
HELD_OUT = [
    COLUMN,
    *(replace(each, shape=shape) for each in _OTHERS for shape in ("gyroid", "octet")),
    LatticeBlock("sink", "diamond", _cube(5), OTHER_SHIFT),
    LatticeBlock("chip", "bcc", (6, 6, 3), OTHER_SHIFT),
    LatticeBlock("wall", "gyroid", _cube(4), OTHER_SHIFT, fill=0.1),
    LatticeBlock("wall", "octet", _cube(4), OTHER_SHIFT, fill=0.5),
    LatticeBlock("press", "diamond", _slab(5), OTHER_SHIFT),
    LatticeBlock("beam", "bcc", (10, 1, 5), density=(0.4, 0.25), graded=0),
]
