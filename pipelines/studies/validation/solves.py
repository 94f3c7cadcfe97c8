"""The solves that the study compares, all with P2 elements and the same linear solver."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import online
from pipelines.studies.probing import ProbedSolution
from pipelines.studies.validation.media import Regions
from schemas import Problem, Store
from schemas.meshes import Mesh

LOAD = {"degree": 2, "source": 1, "boundary": [{"on": "all", "value": 0}]}


def solve_homogenized(store: Store, divisions: int) -> ProbedSolution:
    return _solve(store, {"mesh": {"divisions": divisions}})


def solve_in_full(store: Store, mesh: Mesh, regions: Regions, **tables: Any) -> ProbedSolution:
    """With the coefficients of `regions`, which cover the mesh, so that nothing of `store` is used."""
    with TemporaryDirectory() as folder:
        path = Path(folder) / "resolved.msh"
        _write_mesh(path, mesh)
        return _solve(store, {"mesh": {"file": str(path)}, "region": regions, **tables})


def _solve(store: Store, tables: dict[str, Any]) -> ProbedSolution:
    return ProbedSolution.of(online.solve(store, Problem.model_validate(LOAD | tables)))


def _write_mesh(path: Path, mesh: Mesh) -> None:
    import meshio

    tags, names = np.ones(len(mesh.elements), dtype=np.int32), {}
    for tag, (name, elements) in enumerate(mesh.regions.items(), start=1):
        tags[elements], names[name] = tag, np.array([tag, 2])
    groups = {"gmsh:physical": [tags], "gmsh:geometrical": [tags]}
    points = np.column_stack([mesh.vertices, np.zeros(len(mesh.vertices))])
    meshio.Mesh(points, [("triangle", mesh.elements)], cell_data=groups, field_data=names).write(
        path, "gmsh22"
    )
