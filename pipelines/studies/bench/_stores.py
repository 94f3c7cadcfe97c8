"""Stores of any size, without solving a cell."""

import math

import numpy as np

from offline.fit.reconstruction import reconstruct
from schemas.inputs.medium import Reconstruction
from schemas.meshes import Mesh
from schemas.meshes.box_mesh import box_mesh
from schemas.physics import conduction
from schemas.store import Provenance, Samples, SolvedCells, Store, ZoneReport
from schemas.values import Values

# Vertices move by up to this part of a division, which folds no simplex.
JITTER = 0.15


def unit_mesh(dimension: int, kind: str, elements: float) -> Mesh:
    """About so many `elements` in the unit box. "unstructured" simplices have their inner vertices moved."""
    divisions = round((elements / (1 if kind == "box" else math.factorial(dimension))) ** (1 / dimension))
    mesh = box_mesh(
        [0] * dimension, [1] * dimension, divisions, element="box" if kind == "box" else "simplex"
    )
    if kind != "unstructured":
        return mesh
    shifts = np.random.default_rng(0).uniform(-JITTER, JITTER, mesh.vertices.shape) / divisions
    return Mesh(mesh.vertices + shifts * (mesh.vertices % 1 > 0), mesh.elements)


def fitted_store(mesh: Mesh, *, estimate: bool = True) -> Store:
    """Degree 3, of a symmetric tensor whose entries all differ."""
    points, count, d = mesh.barycentres, len(mesh.elements), mesh.dimension
    waves = np.sin(3 * points + 2 * np.roll(points, 1, axis=1))
    values = Values.of(np.eye(d) + waves[:, :, None] * waves[:, None], errors=np.zeros(count))
    samples = Samples(points, np.arange(count), np.zeros(count, dtype=bool), values)
    fit = reconstruct(
        conduction(d), mesh, np.zeros(count, dtype=np.int64), samples, [Reconstruction()], estimate=estimate
    )
    cells = SolvedCells(np.empty((0, 32), dtype=np.uint8), values.take(slice(0)))
    return Store(
        average_names=(),
        cells=cells,
        provenance=Provenance("benchmark"),
        **fit.store_parts([ZoneReport(name="")]),
    )
