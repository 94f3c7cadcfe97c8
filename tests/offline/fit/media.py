"""Media with known effective matrices, meshes of every kind, and their fits."""

from types import SimpleNamespace

import numpy as np
from scipy.spatial import Delaunay

from offline.fit.reconstruction import reconstruct
from schemas.inputs.medium import Reconstruction
from schemas.meshes import Locator, Mesh
from schemas.meshes.box_mesh import box_mesh
from schemas.physics import conduction
from schemas.store import Samples
from schemas.values import Values


def isotropic(scalar):
    return lambda x: scalar(x)[:, None, None] * np.eye(x.shape[1])


def wave(t):
    return 2.5 + 1.5 * np.sin(2 * np.pi * t)


@isotropic
def example1(x):
    return wave(x[:, 0]) * wave(x[:, 1] + 0.25) / 5


@isotropic
def example3(x):
    return wave(x[:, 0]) * wave(x[:, 1] + 0.25) * wave(x[:, 2] + 0.25) / 10


def skewed(x):
    """Neither separable nor symmetric."""
    a, b = x[:, 0], x[:, 1]
    rows = [[2 + np.sin(4 * a * b + a), 0.5 * np.cos(3 * a - 2 * b)], [0.3 * a**2 * b, np.exp(a - b**2)]]
    return np.moveaxis(np.array(rows), -1, 0)


def unit(divisions, d=2, **options):
    return box_mesh([0] * d, [1] * d, divisions, **options)


def l_shape(divisions, **options):
    return box_mesh([-1, -1], [1, 1], divisions, cutout=([0, -1], [1, 0]), **options)


def fichera(divisions, **options):
    return unit(divisions, 3, cutout=([0] * 3, [0.5] * 3), **options)


def shaken(divisions, d=2, element="box"):
    """The unit box, with its inner vertices moved at random."""
    mesh = unit(divisions, d, element=element)
    shifts = np.random.default_rng(1).uniform(-0.2, 0.2, mesh.vertices.shape) / divisions
    return Mesh(mesh.vertices + shifts * (mesh.vertices % 1 > 0), mesh.elements)


def delaunay(divisions):
    vertices = shaken(divisions).vertices
    return Mesh(vertices, Delaunay(vertices).simplices.astype(np.int64))


def fitted(
    mesh, medium, *, physics=None, points=None, zones=None, known=None, varies=None, estimate=True, **options
):
    """The fit of `medium`, with as much of a store as `modelling_error` reads."""
    count = len(mesh.elements)
    elements = np.arange(count) if points is None else Locator(mesh).find(points)
    points = mesh.barycentres if points is None else points
    values = Values.of(medium(points), **{"errors": np.zeros(len(points)), **(known or {})})
    samples = Samples(points, elements, np.ones(len(points), dtype=bool), values)
    zones = np.zeros(count, dtype=np.int64) if zones is None else zones.astype(np.int64)
    choices = [Reconstruction(**options)] * (zones.max() + 1)
    physics = physics or conduction(mesh.dimension)
    fit = reconstruct(physics, mesh, zones, samples, choices, varies=varies, estimate=estimate)
    return SimpleNamespace(block=lambda _: fit.polynomials, is_card=False, has_law=False, **vars(fit))
