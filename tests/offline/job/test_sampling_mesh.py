import meshio
import numpy as np
import pytest

from offline.job.sampling_mesh import sampling_mesh
from schemas.errors import InputError, collecting
from schemas.inputs.medium import Domain, Sampling
from tests.offline.fit.media import shaken

BOX = Domain(lower=[1, 0], upper=[3, 1])


def test_a_mesh_in_millimetres_is_scaled_and_a_box_is_not(root):
    plate = root / "tests/schemas/readers/meshes/plate-41.msh"
    mesh = sampling_mesh(Domain(file=plate, scale=0.001), Sampling())
    np.testing.assert_allclose(mesh.bounds, [[0, 0], [0.002, 0.001]])
    with pytest.raises(ValueError, match="only a mesh from a file can be scaled"):
        Domain(lower=[0, 0], upper=[1, 1], scale=2)


def test_grading_places_the_lines():
    mesh = sampling_mesh(BOX, Sampling(divisions=[4, 2], grading=["t^2", "t"]))
    np.testing.assert_allclose(np.unique(mesh.vertices[:, 0]), [1, 1.125, 1.5, 2.125, 3])
    np.testing.assert_allclose(np.unique(mesh.vertices[:, 1]), [0, 0.5, 1])


def test_the_nearest_graded_line_moves_onto_the_cutout():
    domain = Domain(lower=[1, 0], upper=[3, 1], cutout={"lower": [2, 0], "upper": [3, 0.4]})
    mesh = sampling_mesh(domain, Sampling(divisions=[4, 2], grading=["t^2", "t"]))
    np.testing.assert_allclose(np.unique(mesh.vertices[:, 0]), [1, 1.125, 1.5, 2, 3])
    assert len(mesh.elements) == 7


@pytest.mark.parametrize(
    ("sampling", "key", "cause"),
    [
        ({}, "sampling.divisions", "missing"),
        ({"divisions": 10**6}, "sampling.divisions", "limit"),
        ({"divisions": 4, "grading": ["t"]}, "sampling.grading", "1 formulas"),
        ({"divisions": 4, "grading": ["t", "2*t"]}, "sampling.grading.1", "from 0 to 2"),
        ({"divisions": 4, "grading": ["t + sin(2*pi*t)", "t"]}, "sampling.grading.0", "after t = 0.25"),
        ({"divisions": 4, "grading": ["log(t)", "t"]}, "sampling.grading.0", "not finite at t = 0"),
        ({"divisions": 4, "grading": ["x1", "t"]}, "sampling.grading.0", "unknown name 'x1'"),
        ({"divisions": 4, "grading": ["t^30", "t"]}, "sampling.grading", "too thin"),
    ],
)
def test_bad_sampling_names_its_key(sampling, key, cause):
    with pytest.raises(InputError, match=cause) as caught:
        sampling_mesh(BOX, Sampling(**sampling))
    assert caught.value.key == key


def test_a_file_is_the_sampling_mesh_whatever_the_divisions(tmp_path):
    mesh = shaken(2, 3)
    meshio.Mesh(mesh.vertices, [("hexahedron", mesh.elements)]).write(tmp_path / "part.vtu")
    with collecting() as notes:
        read = sampling_mesh(Domain(file=tmp_path / "part.vtu"), Sampling(divisions=9))
    np.testing.assert_allclose(read.barycentres, mesh.barycentres)
    assert "sampling.divisions is not used" in notes[0]
