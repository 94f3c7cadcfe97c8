"""A physics unlike conduction, whose cells have a closed form. It works in 2D.

Its material has two entries, `coefficient = [a, b]`, or one formula for both. With ⟨·⟩ for the cell's mean,

    stiffness = [[2⟨a⟩ + ⟨a²⟩, ⟨a⟩, 0], [⟨a⟩, 2⟨a⟩, 0], [0, 0, ⟨a⟩]]    in Mandel notation, and definite
    drift = 1e-6 (⟨b⟩, −⟨b²⟩)                                           a vector, of either sign

The solver takes those means over voxels, so it has a real grid error.
"""

import math
from typing import ClassVar

import numpy as np

from offline.cells.solver import CellSolver, GridSolution
from offline.media import material, properties
from offline.media.material import Material, Method
from offline.media.validity import check_finite, refuse
from schemas.physics import PHYSICS, Block, Index, Physics

NAME = "toy"
SMALL = 1e-6
MANDEL_BASIS = np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1]], np.array([[0, 1], [1, 0]]) / np.sqrt(2)])


def register(monkeypatch):
    """Make every medium of this process one of the toy physics."""
    monkeypatch.setitem(PHYSICS, NAME, toy)
    monkeypatch.setitem(material.MATERIALS, NAME, f"{__name__}:ToyMaterial")
    monkeypatch.setattr(properties, "properties_of", lambda *_: [NAME])


def mandel_rotation(rotations):
    return np.einsum("aij,nik,njl,bkl->nab", MANDEL_BASIS, rotations, rotations, MANDEL_BASIS)


def toy(dimension=2):
    strain = Index(("1", "2", "3"), mandel_rotation)
    stiffness = Block("stiffness", "C", (strain, strain), is_definite=True)
    return Physics(NAME, dimension, (stiffness, Block("drift", "V", (Index.of_space(dimension),))))


def value_of(a, a_squared, b, b_squared):
    """(11,): the two blocks, flat, from the means of these."""
    return np.array([2 * a + a_squared, a, 0, a, 2 * a, 0, 0, 0, a, SMALL * b, -SMALL * b_squared])


class ToyMaterial(Material):
    key = "coefficient"
    methods: ClassVar = {"q1": Method(f"{__name__}:ToySolver")}

    def compile(self, source, scope, key, only=None):
        return scope.compile_coefficient(
            source if isinstance(source, list) else [source] * 2, key=key, only=only
        )

    def check(self, entries, key, place):
        check_finite(entries, 1, "pair", key, place)
        refuse(entries[..., 0] < 0, entries, "the first entry is negative", "Make it positive", key, place)

    def average_cuts(self, cell):
        rules = [chunk.quadrature for chunk in cell.cuts]
        voxels = [np.empty(0, int), *(each.voxels for each in rules)]
        means = [np.empty((0, 2)), *(each.mean(cell.entries_at(each.positions)) for each in rules)]
        return np.concatenate(voxels), np.concatenate(means)

    def default_method(self, microstructure):
        return "q1"


class ToySolver(CellSolver):
    best_gain = 4
    coarsest: ClassVar = {2: 4}

    def solve(self, states, resolution, previous=None):
        (state,) = states
        grid = self.grid(state, resolution)
        voxels = self.microstructure.voxels(state, grid)
        a, b = voxels.palette[voxels.labels.ravel()].T
        value = value_of(*(each.mean() for each in (a, a**2, b, b**2)))
        known = {"grid_errors": np.zeros(1)} if voxels.exact else {}
        return GridSolution.of(value[None], np.zeros(1, np.int64), grid, np.zeros(1), **known)

    def memory(self, state, resolution):
        return 64 * math.prod(self.grid(state, resolution))

    def fields(self, state, resolution, gradient):
        raise NotImplementedError("means have no fields")
