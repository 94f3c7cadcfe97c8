"""The store as its users hold it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from schemas.arrays import Floats
from schemas.errors import InputError, suggest
from schemas.formulas import Program, Scope, coordinate_names
from schemas.law.free import FreeParameters, compile_value, endless
from schemas.meshes import Locator
from schemas.meshes.box_mesh import grid_mesh
from schemas.meshes.locate import require_finite
from schemas.physics import CONDUCTION, ELASTICITY, PERMEABILITY, PROPERTY_KEYS
from schemas.polynomials import Polynomials
from schemas.store.evaluation import Evaluation
from schemas.store.parts import DIRECTIONAL, PEAK_SHARE, Contents, Errors
from schemas.store.report import ErrorKind

#: The values of some free parameters.
Given = Mapping[str, ArrayLike] | None


@dataclass(frozen=True, eq=False, repr=False)
class Store(Contents):
    """The effective properties of a part.

    Each property has a store of its own, with its own sampling mesh, cells and errors. This is that of the
    first, which also has the averages. It holds the `others`, and `of` gives any of them.
    """

    origin: Path | None = None
    others: tuple["Store", ...] = ()

    @staticmethod
    def read(path: str | PathLike[str]) -> "Store":
        from schemas.store.reader import read_store

        return Store.join([Store(**vars(each), origin=Path(path)) for each in read_store(Path(path))])

    @staticmethod
    def join(parts: Sequence["Store"]) -> "Store":
        """One store from those of single properties."""
        return replace(parts[0], others=tuple(parts[1:]))

    def write(self, path: str | PathLike[str]) -> None:
        """Write the file atomically: readers see the old store or the new one, never a part."""
        from schemas.store.writer import write_store

        write_store([self, *self.others], Path(path))

    @property
    def properties(self) -> dict[str, "Store"]:
        """The store of each property, by the name of its physics."""
        return {each.physics.name: each for each in (self, *self.others)}

    def of(self, name: str) -> "Store":
        if name not in self.properties:
            cause = f"the store holds {' and '.join(self.properties)}, but no {name}"
            remedy = f"Give {PROPERTY_KEYS[name]} in the medium's microstructure, and run offline again"
            raise InputError(cause, f"{remedy} with --reuse", file=self.origin)
        return self.properties[name]

    def __call__(self, points: ArrayLike, **free: ArrayLike) -> Floats:
        """A_H at `points` (n, d), as (n, d, d). A free parameter is a number or an array (n,).

        A point well outside the domain is an `InputError`, and so is a value outside its range.
        """
        return self.of(CONDUCTION).values_at(points, free)

    def stiffness(self, points: ArrayLike, **free: ArrayLike) -> Floats:
        """(n, 6, 6), or (n, 3, 3) in 2D: in Voigt's order, for engineering shear strains."""
        return self.of(ELASTICITY).evaluate("stiffness", points, free)

    def expansion(self, points: ArrayLike, **free: ArrayLike) -> Floats:
        """(n, d, d): the strain of the free material for each degree."""
        return self.of(ELASTICITY).evaluate("expansion", points, free)

    def permeability(self, points: ArrayLike, **free: ArrayLike) -> Floats:
        """(n, d, d), in units of area."""
        return self.of(PERMEABILITY).evaluate(PERMEABILITY, points, free)

    def average(self, name: str, points: ArrayLike, **free: ArrayLike) -> Floats:
        """(n,): one of the medium's `[averages]`."""
        return self.at(points, free).average(name).reshape(np.shape(points)[:-1])

    def evaluate(self, quantity: str, points: ArrayLike, free: Given = None) -> Floats:
        """One of the `quantities` of this store's own physics, by its name."""
        shown = self.physics.show(self.values_at(points, free))
        return {block.name: each for block, each in shown.items()}[quantity]

    def values_at(self, points: ArrayLike, free: Given = None) -> Floats:
        """(n, *physics.shape): the blocks of this store's own physics."""
        return self.at(points, free).values().reshape(*np.shape(points)[:-1], *self.physics.shape)

    def at(self, points: ArrayLike, free: Given = None, *, extend: bool = False) -> Evaluation:
        """This property at `points` (..., d), taken as one list. A parameter left out has its default."""
        points, d = np.asarray(points, dtype=float), self.mesh.dimension
        if points.shape[-1:] != (d,):
            cause = f"the store is {d}-dimensional, but the points have shape {points.shape}"
            raise InputError(cause, f"Give each point {d} coordinates", file=self.origin)
        flat = points.reshape(-1, d)
        # Python takes no keyword `lambda`, and `points` is in use, so `lambda_` and `points_` stand for them.
        spelt = {f"{name}_": name for name in self.free if f"{name}_" not in self.free}
        given = {
            spelt.get(name, name): np.ravel(each) if np.shape(each) == points.shape[:-1] else each
            for name, each in (free or {}).items()
        }
        if self.is_card:
            require_finite(flat)
        elements = zones = np.zeros(len(flat), dtype=np.int64) if self.is_card else self.locator.find(flat)
        if self.law is not None:
            zones = self.law.zones_at(flat, elements, self.patches.zones)
        return Evaluation(self, flat, elements, zones, given, extend)

    @property
    def has_law(self) -> bool:
        return self.law is not None

    @property
    def is_card(self) -> bool:
        """Whether it holds at every x. Its mesh is then one box that means nothing: see `placed`."""
        return self.law is not None and self.law.is_card

    @property
    def parameters(self) -> FreeParameters:
        return self.law.free if self.law else FreeParameters(self.mesh.dimension)

    @property
    def free(self) -> dict[str, tuple[float, float]]:
        """The range of each free parameter."""
        return {name: (each.low, each.high) for name, each in self.parameters.ranges.items()}

    @property
    def title(self) -> str:
        return str(self.provenance.settings.get("title", ""))

    @property
    def units(self) -> str:
        return str(self.provenance.settings.get("units", ""))

    def lacks_default(self, name: str) -> bool:
        """Whether the medium gave this free parameter none, so that the middle of its range stands in."""
        return self.provenance.settings.get("parameters", {}).get(name, {"default": 0}).get("default") is None

    def defaults(self, points: Floats) -> dict[str, Floats]:
        named = self.parameters.named(points)
        return {name: named[name] for name in self.free}

    def depends_on(self, name: str, *, average: bool = False) -> frozenset[str]:
        """The free parameters that may change a block of this property, or an average."""
        index, zones = self.component(name, average=average), self.law.zones if self.law else ()
        return frozenset(self.free).intersection(name for zone in zones for name in zone.depends_on(index))

    def place_for(self, parameter: str) -> Floats:
        """(1, d): a point near the middle of the first zone in which a free parameter changes something."""
        count = len(self.physics.blocks) + len(self.average_names)
        zones = enumerate(self.law.zones if self.law else ())
        changed = [
            index for index, zone in zones if any(parameter in zone.depends_on(each) for each in range(count))
        ]
        centres = (
            self.mesh.barycentres[self.patches.zones == changed[0]] if changed else self.mesh.barycentres
        )
        return centres[[np.linalg.norm(centres - centres.mean(axis=0), axis=1).argmin()]]

    def with_defaults(self, defaults: Mapping[str, Program]) -> "Store":
        """With these programs of x as defaults. The polynomials stay at the old ones."""
        if not (self.law and defaults):
            return self
        free = replace(self.law.free, defaults={**self.law.free.defaults, **defaults})
        others = tuple(each.with_defaults(defaults) for each in self.others)
        return replace(self, law=replace(self.law, free=free), others=others)

    def with_values(
        self, texts: Sequence[str] | None, bounds: tuple[Floats, Floats] | None = None
    ) -> "Store":
        """With the defaults that `--with` gives. Data must cover `bounds`, which default to the domain's."""
        from schemas.inputs.free import read_with

        d, ranges = self.mesh.dimension, self.parameters.ranges
        bounds = bounds or (endless(d) if self.is_card else self.mesh.bounds)
        scope = Scope({}, variables=coordinate_names("x", d))
        return self.with_defaults(
            {
                name: compile_value(source, scope, ranges[name], bounds, key=f"--with {name}")
                for name, source in read_with(texts, ranges).items()
            }
        )

    def placed(self, lower: ArrayLike, upper: ArrayLike) -> "Store":
        """A card whose one element is this box. Any other store stays as it is."""
        if not self.is_card:
            return self
        mesh = grid_mesh(list(np.array([lower, upper], dtype=float).T))
        return replace(
            self,
            mesh=mesh,
            polynomials=replace(
                self.polynomials, centres=mesh.barycentres, scales=np.ptp(mesh.vertices, axis=0)[None]
            ),
            samples=replace(
                self.samples, points=np.repeat(mesh.barycentres, len(self.samples.points), axis=0)
            ),
            others=tuple(each.placed(lower, upper) for each in self.others),
        )

    @cached_property
    def evaluated_errors(self) -> Errors:
        """Those of what `at` gives: the law's over its whole range, or else the polynomials' `errors`."""
        return Errors.of_law(self.law, self.patches.zones) if self.law else self.errors

    @property
    def estimated_error(self) -> float | None:
        """The first property's largest relative error, from cells and fit; None if it cannot be known."""
        largest = float(np.max(self.evaluated_errors.fit + self.evaluated_errors.cells))
        return largest if np.isfinite(largest) else None

    @property
    def estimated_errors(self) -> dict[str, float | None]:
        """The same for each property."""
        return {name: each.estimated_error for name, each in self.properties.items()}

    @property
    def fit_error_kind(self) -> ErrorKind:
        """It is "rough" unless the largest error was measured on cells chosen for it, or needs no check."""
        report, zones, worst = self.provenance.report, self.patches.zones, self.errors.fit.argmax()
        if report.tolerance or self.law or (report.zones and report.zones[zones[worst]].needs_no_fit):
            return "estimate"
        spots = [spot for spot in report.spots if zones[spot.element] == zones[worst]]
        is_checked = spots and all(spot.tensor is not None for spot in spots) and not report.is_refitted
        return "estimate" if is_checked else "rough"

    @property
    def cell_error_kind(self) -> ErrorKind:
        zones = self.provenance.report.zones
        return (
            zones[self.patches.zones[self.evaluated_errors.cells.argmax()]].error_kind
            if zones
            else "estimate"
        )

    def with_directional_errors(self) -> "Store":
        """The store itself, unless its errors are in the Frobenius norm, which hides a weak direction.

        Those are taken to lie in the weakest direction of any sample in the patch.
        """
        if self.errors.norm == DIRECTIONAL:
            return self
        old, patches, values = self.errors, self.patches, self.samples.values
        factors = np.maximum.reduceat(
            self.physics.anisotropy(values.tensors)[patches.samples], patches.offsets[:-1]
        )
        # In such a store, what the fresh cells found has reached only the largest error.
        errors = Errors(
            factors * old.fit, factors * np.maximum(old.fit_rms, PEAK_SHARE * old.fit), factors * old.cells
        )
        samples = replace(self.samples, values=values.from_frobenius(self.physics))
        cells = replace(self.cells, values=self.cells.values.from_frobenius(self.physics))
        return replace(self, errors=errors, samples=samples, cells=cells)

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.mesh)

    def component(self, name: str, *, average: bool = False) -> int:
        """The number of a block or an average. The blocks come first."""
        blocks = [each.name for each in self.physics.blocks]
        if average and name not in self.average_names:
            remedy = suggest(name, self.average_names) if self.average_names else "Give it under [averages]"
            raise InputError(f"the store has no average '{name}'", remedy, file=self.origin)
        if not average and name not in blocks:
            cause = f"the store holds {' and '.join(blocks)}, but no {name}"
            raise InputError(cause, "Build it from a medium that gives that property", file=self.origin)
        return len(blocks) + list(self.average_names).index(name) if average else blocks.index(name)

    def polynomials_of(self, component: int) -> Polynomials:
        return self._components[component]

    @cached_property
    def _components(self) -> list[Polynomials]:
        blocks = self.physics.split(self.polynomials.coefficients).values()
        every = [*blocks, *np.moveaxis(self.average_coefficients, -1, 0)]
        return [replace(self.polynomials, coefficients=each) for each in every]

    def block(self, name: str) -> Polynomials:
        return self.polynomials_of(self.component(name))

    def __repr__(self) -> str:
        if self.is_card:
            return f"<Store of a material card in {self.mesh.dimension}D>"
        return f"<Store of {len(self.mesh.elements)} elements in {self.mesh.dimension}D>"
