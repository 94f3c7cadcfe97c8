"""The store as its users hold it."""

from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from schemas.arrays import Floats
from schemas.errors import InputError
from schemas.meshes import Locator
from schemas.physics import MAIN_BLOCK
from schemas.polynomials import Polynomials
from schemas.store.parts import DIRECTIONAL, PEAK_SHARE, Contents, Errors
from schemas.store.report import ErrorKind


@dataclass(frozen=True, eq=False, repr=False)
class Store(Contents):
    """The effective matrix A_H(x). Public: `read`, `write`, calling it, and `estimated_error`."""

    origin: Path | None = None

    @staticmethod
    def read(path: str | PathLike[str]) -> "Store":
        from schemas.store.reader import read_store

        return Store(**vars(read_store(Path(path))), origin=Path(path))

    def write(self, path: str | PathLike[str]) -> None:
        """Write the file atomically: readers see the old store or the new one, never a part."""
        from schemas.store.writer import write_store

        write_store(self, Path(path))

    def __call__(self, points: ArrayLike) -> Floats:
        """A_H at `points` (n, d), as (n, d, d). A point well outside the domain is an `InputError`."""
        return self.evaluate(MAIN_BLOCK, points)

    def evaluate(self, block: str, points: ArrayLike) -> Floats:
        """The same for any block of the store's physics, by its name."""
        points = np.asarray(points, dtype=float)
        d = self.mesh.dimension
        if points.shape[-1:] != (d,):
            cause = f"the store is {d}-dimensional, but the points have shape {points.shape}"
            raise InputError(cause, f"Give each point {d} coordinates", file=self.origin)
        flat = points.reshape(-1, d)
        values = self.block(block).evaluate(flat, self.locator.find(flat))
        return values.reshape(*points.shape[:-1], *values.shape[1:])

    @property
    def estimated_error(self) -> float | None:
        """The largest relative error of A_H, from cells and fit together; None if it cannot be known."""
        largest = float(np.max(self.errors.fit + self.errors.cells))
        return largest if np.isfinite(largest) else None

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
