"""The designs that the optimiser may choose from: linear in each element, in range, and smoothed."""

from collections.abc import Mapping

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import cg

from online.simplex.geometry import inverse_edges, volumes
from schemas.arrays import Bools, Floats
from schemas.errors import SolverError
from schemas.meshes import Mesh

SMOOTHING_TOLERANCE = 1e-11


class DesignSpace:
    """`start` has each parameter at the vertices of `mesh`. Only those of the `graded` elements change.

    The optimiser's variables x lie between 0 and 1, one for each parameter and vertex that changes. The
    design, as a share s of its range, solves s − (smoothing/2)² Δs = x in the graded elements. So it needs
    the length `smoothing` to cross its range, and is not smoothed across a gap or a solid region.
    """

    def __init__(
        self,
        mesh: Mesh,
        graded: Bools,
        start: Mapping[str, Floats],
        ranges: Mapping[str, tuple[float, float]],
        smoothing: float,
    ) -> None:
        self.mesh, self.graded, self.start, self.smoothing = mesh, graded, start, smoothing
        self._low, self._high = np.transpose([ranges[name] for name in start])[..., None]
        self._free, numbers = np.unique(mesh.elements[graded], return_inverse=True)
        corners, k = mesh.vertices[mesh.elements[graded]], mesh.dimension + 1
        sizes, slopes, numbers = volumes(corners), inverse_edges(corners), numbers.reshape(-1, k)
        slopes = np.concatenate([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)
        entries = (smoothing / 2) ** 2 * sizes[:, None, None] * (slopes @ slopes.mT)
        places = np.repeat(numbers, k, axis=1).ravel(), np.tile(numbers, k).ravel()
        self._masses = np.bincount(numbers.ravel(), np.repeat(sizes / k, k))
        self._matrix = (coo_array((entries.ravel(), places)) + diags_array(self._masses)).tocsr()

    def initial(self) -> Floats:
        """The x of `start`, or one near it if `start` is steeper than the smoothing allows."""
        shares = (np.array([each[self._free] for each in self.start.values()]) - self._low) / self._width
        return ((self._matrix @ shares.T).T / self._masses).clip(0, 1).ravel()

    def design(self, x: Floats) -> dict[str, Floats]:
        """Each parameter at all vertices."""
        # Obtuse elements let the smoothing overshoot a little.
        shares = self._solve(self._masses * x.reshape(len(self.start), -1)).clip(0, 1)
        design = {name: each.copy() for name, each in self.start.items()}
        for values, own in zip(design.values(), self._low + self._width * shares, strict=True):
            values[self._free] = own
        return design

    def pull_back(self, gradients: Floats) -> Floats:
        """The gradient by x, from the `gradients` (parameters, vertices) by the design."""
        return (self._masses * self._solve(self._width * gradients[:, self._free])).ravel()

    @property
    def _width(self) -> Floats:
        return self._high - self._low

    def _solve(self, loads: Floats) -> Floats:
        jacobi = diags_array(1 / self._matrix.diagonal())
        solved = [cg(self._matrix, each, rtol=SMOOTHING_TOLERANCE, M=jacobi) for each in loads]
        if any(status for _, status in solved):
            raise SolverError("the design could not be smoothed", "Shorten this", key="optimize.smoothing")
        return np.array([each for each, _ in solved])
