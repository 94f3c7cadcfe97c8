"""How well the polynomials of one mesh and degree follow the laws."""

from dataclasses import dataclass, replace

import numpy as np

from offline.fit.reconstruction import Fit, reconstruct
from offline.sampling.tolerance.surrogate import Surrogate
from offline.sampling.tolerance.variables import inside
from schemas.arrays import Floats, Ints
from schemas.errors import silenced
from schemas.inputs.medium import Reconstruction
from schemas.meshes import Locator, Mesh, tensor_points
from schemas.store import Samples
from schemas.values import Values

# The temporary arrays of so many stiffnesses take a few megabytes.
POINTS_AT_ONCE = 2**13


def sample_positions(degree: int) -> Floats:
    """Chebyshev's points in (0, 1), on which least squares come close to the best fit."""
    return 0.5 + np.sin(np.pi * np.arange(-degree, degree + 1, 2) / (2 * degree + 2)) / 2


def peak_positions(degree: int) -> Floats:
    """The points between those, and the ends, where the error of such a fit peaks."""
    return 0.5 - np.cos(np.linspace(0, np.pi, degree + 2)) / 2


@dataclass(frozen=True)
class TrialFit:
    """`errors` and `rms` (E,) are against the surrogate. Each error is found at `worst` (E, d)."""

    fit: Fit
    errors: Floats
    rms: Floats
    worst: Floats

    @property
    def degree(self) -> int:
        return self.fit.options[0].degree

    @staticmethod
    def on(field: Surrogate, mesh: Mesh, zones: Ints, degree: int) -> "TrialFit":
        points, elements = _in_each_element(mesh, sample_positions(degree))
        samples = Samples(points, elements, np.zeros(len(points), dtype=bool), field(points, zones[elements]))
        options = [Reconstruction(degree=degree, weights="uniform", min_samples=1)] * len(field.laws)
        # A trial that the guard damped fails its test, and a warning would be about a mesh that is gone.
        with silenced():
            fit = reconstruct(field.job.physics, mesh, zones, samples, options, estimate=False)
        points, elements = _in_each_element(mesh, peak_positions(degree))
        errors = fit_errors(fit, points, elements, field(points, zones[elements])).reshape(len(zones), -1)
        worst = points.reshape(*errors.shape, -1)[np.arange(len(zones)), errors.argmax(axis=1)]
        # The test points are the peaks of a wave, whose mean square is half theirs.
        rms = np.sqrt(np.mean(errors**2, axis=1) / 2)
        return TrialFit(fit, errors.max(axis=1), rms, worst)

    def tested_at(self, points: Floats, true: Values) -> "TrialFit":
        """With the errors at further `points`, where the values are `true`."""
        elements = Locator(self.fit.mesh).nearest(points)[0]
        found = fit_errors(self.fit, points, elements, true)
        errors, worst = self.errors.copy(), self.worst.copy()
        np.maximum.at(errors, elements, found)
        largest = found == errors[elements]
        worst[elements[largest]] = points[largest]
        return replace(self, errors=errors, worst=worst)


def in_batches(count: int) -> list[slice]:
    return [slice(start, start + POINTS_AT_ONCE) for start in range(0, count, POINTS_AT_ONCE)]


def fit_errors(fit: Fit, points: Floats, elements: Ints, true: Values) -> Floats:
    sizes = np.hstack([fit.physics.norms(true.tensors), np.abs(true.averages)])
    largest, errors = true.take(sizes.argmax(axis=0)), np.empty(len(points))
    of_averages = replace(fit.polynomials, coefficients=fit.average_coefficients)
    for rows in in_batches(len(points)):
        own, places = true.take(rows), (points[rows], elements[rows])
        averages = of_averages.evaluate(*places) if own.averages.shape[1] else own.averages
        errors[rows] = own.errors_of(fit.physics, fit.polynomials.evaluate(*places), averages, largest)
    return errors


def _in_each_element(mesh: Mesh, positions: Floats) -> tuple[Floats, Ints]:
    elements, reference = np.arange(len(mesh.elements)), tensor_points(positions, mesh.dimension)
    return inside(mesh, elements, reference).reshape(-1, mesh.dimension), np.repeat(elements, len(reference))
