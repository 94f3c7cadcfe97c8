"""Files in and files out, through a whole build."""

import csv

import numpy as np
import pytest

import offline
from pipelines.export.run import export
from schemas import Medium

# Equal layers of 1 and 4, turned by 30°.
TURNED = np.array([[1.825, -0.3897114], [-0.3897114, 2.275]])


def test_a_gmsh_domain_with_data_and_directions_is_exported_and_read_back_as_a_table(root, tmp_path):
    plate = root / "tests/schemas/readers/meshes/plate-41.msh"
    np.save(tmp_path / "normal.npy", np.array([[[1], [-1]], [[-2], [3]]]) * [3**0.5, 1])
    (tmp_path / "scale.csv").write_text("X;Y;Scale\n0;0;1\n2;0;3\n0;1;1\n2;1;3\n0,5;0,5;1,5\n")
    medium = Medium(
        domain={"file": plate},
        parameters={"n": {"file": tmp_path / "normal.npy"}, "s": {"file": tmp_path / "scale.csv"}},
        microstructure={
            "kind": "formula",
            "coefficient": "s * where(y1 < 0.5, 1, 4)",
            "axes": [["n1", "n2"]],
        },
        cell={"resolution": 8},
        reconstruction={"degree": 1},
    )
    export(offline.build(medium), tmp_path / "a.csv")
    for row in csv.DictReader((tmp_path / "a.csv").read_text().splitlines()):
        entries = [float(row[name]) for name in ("a11", "a12", "a21", "a22")]
        assert entries == pytest.approx((1 + float(row["x1"])) * TURNED.ravel(), abs=1e-6)
    table = {"kind": "table", "file": tmp_path / "a.csv"}
    again = offline.build(Medium(domain={"file": plate}, microstructure=table, reconstruction={"degree": 1}))
    assert again([1.5, 0.2]) == pytest.approx(2.5 * TURNED, abs=1e-6)
