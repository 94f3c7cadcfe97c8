"""The velocity that forces cause in a cell full of fluid: the Green's function of the staggered grid.

In the waves of `face_transform`, both the Laplacian and the divergence are diagonal. Transforms act on a few
slices at a time, in a fixed partition, so that no result depends on the number of threads.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from offline.cells.voxels.lattice import Ends
from offline.cells.voxels.team import Team
from offline.cells.voxels.transforms import face_transform, slab_thickness, transform, transform_into
from schemas.arrays import Floats
from schemas.compiled import kernel


class Green:
    """`apply` turns the forces in `values` into velocities of mean 0, at a viscosity of 1.

    `ends` are those of the pressure. Where they are "fixed", the fluid enters at right angles, and both end
    faces have half a voxel each. Where they are "insulated", it slides along the end, whose faces are unused.
    """

    def __init__(self, grid: tuple[int, ...], ends: tuple[Ends, ...], sides: Floats, team: Team) -> None:
        d, self.team = len(grid), team
        #: Each component has its waves at the same places, so points that a component lacks are padding.
        self.values = np.zeros((d, *(side + (end == "fixed") for side, end in zip(grid, ends, strict=True))))
        self.transforms, self.spans = [], []
        for k in range(d):
            pairs = list(enumerate(zip(grid, ends, strict=True)))
            self.transforms.append(
                [
                    face_transform(*each) if axis == k else transform(*each, True, float)
                    for axis, each in pairs
                ]
            )
            padded = ["insulated" if axis == k else "fixed" for axis in range(d)]
            self.spans.append([slice(int(ends[axis] == padded[axis]), None) for axis in range(d)])
        every = []
        for k, end in enumerate(ends):
            slopes = np.zeros(self.values.shape[1 + k])
            slopes[self.spans[k][k]] = np.sqrt(self.transforms[k][k].eigenvalues) / sides[k]
            # The derivative of a cosine is minus a sine.
            every.append(-slopes if end == "fixed" else slopes)
        #: What a derivative multiplies each wave by: along the first axis, and along each of the others.
        self.along, self.across = every[0], np.array(np.meshgrid(*every[1:], indexing="ij"))

    def used(self, component: int) -> Floats:
        """A view of the `values` of a component, without its padding."""
        return self.values[component][tuple(self.spans[component])]

    def apply(self) -> None:
        shape = self.values.shape[1:]
        self._in_slabs(partial(self._transform_slices, "forward"), shape[0])
        self._in_slabs(self._solve_lines, shape[1])
        self._in_slabs(partial(self._transform_slices, "backward"), shape[0])

    def _in_slabs(self, work: Callable[[slice], None], count: int) -> None:
        thickness = slab_thickness(self.values.size // count)

        def share(first: int, last: int) -> None:
            for start in range(first * thickness, last * thickness, thickness):
                work(slice(start, start + thickness))

        self.team(share, math.ceil(count / thickness))

    def _transform_slices(self, way: str, rows: slice) -> None:
        for values, transforms, spans in zip(self.values, self.transforms, self.spans, strict=True):
            if (slab := values[rows, *spans[1:]]).size:
                transform_into(slab, slab, [getattr(each, way) for each in transforms[1:]], 1)

    def _solve_lines(self, columns: slice) -> None:
        """Along the first axis there and back. Between the two, project and divide by the Laplacian."""
        slab = self.values[:, :, columns]
        waves = np.ascontiguousarray(slab)
        self._transform_lines("forward", waves)
        across = np.ascontiguousarray(self.across[:, columns]).reshape(len(self.across), -1)
        _project(waves.reshape(*waves.shape[:2], -1), self.along, across)
        self._transform_lines("backward", waves)
        slab[...] = waves

    def _transform_lines(self, way: str, waves: Floats) -> None:
        for values, transforms, spans in zip(waves, self.transforms, self.spans, strict=True):
            lines = values.reshape(len(values), -1)[spans[0]]
            if lines.size:
                transform_into(lines, lines, [getattr(transforms[0], way)], 0)


@kernel()
def _project(waves: Floats, along: Floats, across: Floats) -> None:
    """Take the pressure's gradient from `waves` (d, l, m), and divide by the Laplacian. The mean goes."""
    count = waves.shape[2]
    squares, inverse, pressure = np.zeros(count), np.empty(count), np.empty(count)
    for slopes in across:
        for i in range(count):
            squares[i] += slopes[i] ** 2
    for row, slope in enumerate(along):
        first = waves[0, row]
        for i in range(count):
            square = squares[i] + slope**2
            inverse[i], pressure[i] = 1 / square if square else 0.0, slope * first[i]
        for k, slopes in enumerate(across):
            wave = waves[k + 1, row]
            for i in range(count):
                pressure[i] += slopes[i] * wave[i]
        for i in range(count):
            pressure[i] *= inverse[i]
            first[i] = (first[i] - slope * pressure[i]) * inverse[i]
        for k, slopes in enumerate(across):
            wave = waves[k + 1, row]
            for i in range(count):
                wave[i] = (wave[i] - slopes[i] * pressure[i]) * inverse[i]
