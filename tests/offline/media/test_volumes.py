"""What images, fields and parameters make of a volume's header."""

import h5py
import nrrd
import numpy as np
import psutil
import pytest
import tifffile
from numpy.testing import assert_allclose
from PIL import Image

from schemas.errors import InputError, collecting
from schemas.resources import InsufficientMemory
from tests.offline.media.media_cases import build, make, state_at

PHASES = [{"label": 1, "coefficient": 1}, {"label": 4, "coefficient": 4}]
# Layers across the file's first axis.
LAYERS = np.tile(np.uint8([1, 4]), (4, 3, 1))
SIDE = 1500


def as_nrrd(path, values=LAYERS, **header):
    nrrd.write(
        str(path), values, {key.replace("_", " "): each for key, each in header.items()}, index_order="C"
    )
    return str(path)


@pytest.mark.parametrize("table", [{"kind": "image", "phases": PHASES}, {"kind": "field"}])
def test_layers_lie_across_the_coordinate_that_the_file_states(table, tmp_path):
    file = as_nrrd(tmp_path / "a.nrrd", space_directions=[[0, 0, -1], [1, 0, 0], [0, 1, 0]])
    store = build(table | {"file": file}, 3, sampling={"divisions": 1})
    assert_allclose(store([[0.5] * 3])[0], np.diag([2.5, 2.5, 1.6]), atol=1e-7)


def test_an_image_has_the_proportions_that_its_file_states(tmp_path):
    file = as_nrrd(tmp_path / "a.nrrd", space_directions=[[0, 0, 0.5], [1, 0, 0], [0, 2, 0]])
    with collecting() as notes:
        medium = make("image", 3, file=file, phases=PHASES)
        assert medium.lengths(state_at(medium)) == (6, 16, 2)
        make("image", 3, file=file, phases=PHASES, spacing=[2e-6, 4e-6, 1e-6])
        assert not notes
        make("image", 3, file=file, phases=PHASES, spacing=[1, 2, 4])
    assert "sides 1, 2, 0.5" in notes[0]
    scans = [{"file": file, "at": {"x1": 0}}, {"file": as_nrrd(tmp_path / "b.nrrd"), "at": {"x1": 1}}]
    with pytest.raises(InputError, match="differ in their proportions"):
        make("image", 3, scans=scans, phases=PHASES)


def test_the_same_cubes_have_one_fingerprint_in_any_format(tmp_path):
    np.save(tmp_path / "a.npy", LAYERS)
    files = [str(tmp_path / "a.npy"), as_nrrd(tmp_path / "a.nrrd", spacings=[0.3] * 3)]
    for table in ({"kind": "image", "phases": PHASES}, {"kind": "field"}):
        assert len({make(d=3, file=file, **table).fingerprint for file in files}) == 1


def test_named_arrays_are_the_diagonal_of_a_field_or_the_scans_of_an_image(tmp_path):
    with h5py.File(file := str(tmp_path / "a.h5"), "w") as out:
        out["a"], out["b"], out["c"] = (np.full((2, 2, 2), value) for value in (1, 4, 7))
    store = build({"kind": "field", "file": file, "field": ["c", "a", "b"]}, 3, sampling={"divisions": 1})
    assert_allclose(store([[0.5] * 3])[0], np.diag([7, 1, 4]), atol=1e-12)
    scans = [{"file": file, "at": {"x1": 0}}, {"file": file, "at": {"x1": 1}, "field": "a"}]
    assert make("image", 3, scans=scans, field="b", phases=PHASES).fractions.tolist() == [[0, 1], [1, 0]]


def test_a_parameter_lies_where_its_file_puts_it(tmp_path):
    def at(origin):
        steps = [[-1, 0], [0, 2]]
        file = as_nrrd(
            tmp_path / "a.nrrd", np.uint8([[9, 5, 1]] * 2), space_directions=steps, space_origin=origin
        )
        table = {"kind": "formula", "coefficient": "p"}
        store = build(table, parameters={"p": {"file": file}}, sampling={"divisions": [5, 1]})
        return store([[0.25, 0.5]])[0, 0, 0]

    assert at([2, 0]) == pytest.approx(2)
    with pytest.raises(InputError, match="does not cover the domain"):
        at([20, 0])


def test_a_parameter_whose_spacing_may_be_a_placeholder_gets_a_warning(tmp_path):
    file = as_nrrd(tmp_path / "a.nrrd", LAYERS[0, :2], space_directions=np.eye(2), space_origin=[0.5, 0.5])
    with collecting() as notes:
        build(
            {"kind": "formula", "coefficient": "p"},
            parameters={"p": {"file": file}},
            sampling={"divisions": 1},
        )
    assert "spacing of 1" in notes[0]


def sparse(path, header, size=SIDE**3):
    with path.open("wb") as file:
        file.write(header.encode())
        file.truncate(len(header) + size)


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("scan", (SIDE,) * 3, "u1")


def folder(path):
    path.mkdir()
    Image.new("L", (SIDE, SIDE)).save(path / "0.png")
    for index in range(1, SIDE):
        (path / f"{index}.png").touch()


COUNTS = f"{SIDE} {SIDE} {SIDE}"
HUGE = {
    "a.npy": lambda path: np.lib.format.open_memmap(path, "w+", "u1", (SIDE,) * 3),
    "a.tif": lambda path: tifffile.imwrite(
        path, shape=(SIDE,) * 3, dtype="u1", imagej=True, truncate=True, metadata={"axes": "ZYX"}
    ),
    "a.h5": hdf5,
    "slices": folder,
    "a.nrrd": lambda path: path.write_text(
        f"NRRD0004\ntype: uint8\ndimension: 3\nsizes: {COUNTS}\nencoding: gzip\n\n"
    ),
    "a.mha": lambda path: sparse(
        path, f"DimSize = {COUNTS}\nElementType = MET_UCHAR\nElementDataFile = LOCAL\n"
    ),
    "a.vti": lambda path: path.write_text(f'<VTKFile><ImageData WholeExtent="{f"0 {SIDE} " * 3}">'),
    "a.vtk": lambda path: sparse(
        path,
        "# vtk DataFile Version 3.0\n\nBINARY\nDATASET STRUCTURED_POINTS\n"
        f"DIMENSIONS {COUNTS}\nPOINT_DATA {SIDE**3}\nCOLOR_SCALARS a 1\n",
    ),
    "a.grdecl": lambda path: path.write_text(f"DIMENS\n{COUNTS} /\nPERMX\n{SIDE**3}*1 /\n"),
}


@pytest.fixture
def four_gigabytes(monkeypatch):
    memory = psutil.virtual_memory()._replace(available=4 * 2**30)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)


@pytest.mark.parametrize("name", HUGE)
def test_a_volume_that_cannot_fit_is_refused_from_its_header(name, four_gigabytes, tmp_path):
    HUGE[name](path := tmp_path / name)
    for table in ({"kind": "image", "phases": PHASES}, {"kind": "field"}):
        with pytest.raises(InsufficientMemory, match=name):
            make(d=3, file=str(path), **table)
    if path.is_file():
        path.unlink()


def test_a_small_part_of_a_huge_scan_is_read(four_gigabytes, tmp_path):
    sparse(path := tmp_path / "a.raw", "")
    table = {"file": str(path), "shape": [SIDE] * 3, "phases": [{"label": 0, "coefficient": 1}]}
    with pytest.raises(InsufficientMemory, match=r"1500 × 1500 × 1500 voxels.*crop"):
        make("image", 3, **table)
    assert make("image", 3, crop={"lower": [1490] * 3}, **table).describe()["voxels"] == [10] * 3
    path.unlink()
