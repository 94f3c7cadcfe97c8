"""The store as its users hold it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from schemas.arrays import Floats
from schemas.errors import InputError
from schemas.meshes import Locator
from schemas.physics import CONDUCTION, ELASTICITY, PROPERTY_KEYS
from schemas.polynomials import Polynomials
from schemas.store.parts import DIRECTIONAL, PEAK_SHARE, Contents, Errors
from schemas.store.report import ErrorKind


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

    def __call__(self, points: ArrayLike) -> Floats:
        """A_H at `points` (n, d), as (n, d, d). A point well outside the domain is an `InputError`."""
        return self.of(CONDUCTION).values_at(points)

    def stiffness(self, points: ArrayLike) -> Floats:
        """(n, 6, 6), or (n, 3, 3) in 2D: in Voigt's order, for engineering shear strains."""
        return self.of(ELASTICITY).evaluate("stiffness", points)

    def expansion(self, points: ArrayLike) -> Floats:
        """(n, d, d): the strain of the free material for each degree."""
        return self.of(ELASTICITY).evaluate("expansion", points)

    def evaluate(self, quantity: str, points: ArrayLike) -> Floats:
        """One of the `quantities` of this store's own physics, by its name."""
        shown = self.physics.show(self.values_at(points))
        return {block.name: each for block, each in shown.items()}[quantity]

    def values_at(self, points: ArrayLike) -> Floats:
        """(n, *physics.shape): the blocks of this store's own physics."""
        points = np.asarray(points, dtype=float)
        d = self.mesh.dimension
        if points.shape[-1:] != (d,):
            cause = f"the store is {d}-dimensional, but the points have shape {points.shape}"
            raise InputError(cause, f"Give each point {d} coordinates", file=self.origin)
        flat = points.reshape(-1, d)
        values = self.polynomials.evaluate(flat, self.locator.find(flat))
        return values.reshape(*points.shape[:-1], *values.shape[1:])

    @property
    def estimated_error(self) -> float | None:
        """The first property's largest relative error, from cells and fit; None if it cannot be known."""
        largest = float(np.max(self.errors.fit + self.errors.cells))
        return largest if np.isfinite(largest) else None

    @property
    def estimated_errors(self) -> dict[str, float | None]:
        """The same for each property."""
        return {name: each.estimated_error for name, each in self.properties.items()}

    @property
    def fit_error_kind(self) -> ErrorKind:
        """It is "rough" unless the largest error was measured on cells chosen for it, or needs no check."""
        report, zones, worst = self.provenance.report, self.patches.zones, self.errors.fit.argmax()
        if report.tolerance or (report.zones and report.zones[zones[worst]].needs_no_fit):
            return "estimate"
        spots = [spot for spot in report.spots if zones[spot.element] == zones[worst]]
        is_checked = spots and all(spot.tensor is not None for spot in spots) and not report.is_refitted
        return "estimate" if is_checked else "rough"

    @property
    def cell_error_kind(self) -> ErrorKind:
        zones = self.provenance.report.zones
        return zones[self.patches.zones[self.errors.cells.argmax()]].error_kind if zones else "estimate"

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

    def block(self, name: str) -> Polynomials:
        for block, coefficients in self.physics.split(self.polynomials.coefficients).items():
            if block.name == name:
                return replace(self.polynomials, coefficients=coefficients)
        cause = f"the store holds {' and '.join(each.name for each in self.physics.blocks)}, but no {name}"
        raise InputError(cause, "Build it from a medium that gives that property", file=self.origin)

    def average(self, name: str) -> Polynomials:
        column = list(self.average_names).index(name)
        return replace(self.polynomials, coefficients=self.average_coefficients[..., column])

    def __repr__(self) -> str:
        return f"<Store of {len(self.mesh.elements)} elements in {self.mesh.dimension}D>"
