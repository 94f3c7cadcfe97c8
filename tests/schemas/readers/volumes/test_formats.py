"""SimpleITK 2.6 and VTK 9.7 wrote the files in files/. Each value is x1 + 3 x2 + 9 x3 at the place that the
writer gives for it. The axes of the .mha, .nrrd and .vti files are swapped and mirrored."""

from pathlib import Path

import h5py
import nrrd
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from schemas.errors import InputError, collecting
from schemas.readers.volumes import read_volume

FILES = Path(__file__).parent / "files"
NUMBERS = np.arange(24, dtype="i2").reshape(2, 3, 4)
META = "NDims = 3\r\nDimSize = 4 3 2\r\nElementType = MET_SHORT\r\n{}\r\nElementDataFile = the data.raw\r\n"


def read(path, field=None, upper=(4, 3, 2), order="x1-last"):
    return read_volume(path, (np.zeros(len(upper)), np.array(upper)), field, order)[0].squeeze(-1)


@pytest.mark.parametrize("name", sorted(each.name for each in FILES.iterdir()))
def test_each_value_lies_where_its_writer_put_it(name):
    d, field = 2 if "plane" in name else 3, "heat flow" if name.startswith("vtk") else None
    values, axes = read_volume(FILES / name, (np.zeros(d), np.ones(d)), field, "x1-last", of_parameter=True)
    places = np.meshgrid(*axes, indexing="ij")
    assert values.size == (12 if d == 2 else 24) and all((np.diff(axis) > 0).all() for axis in axes)
    assert_array_equal(values[..., 0].T, sum(3**i * x for i, x in enumerate(places)))


@pytest.mark.parametrize("name", sorted(each.name for each in FILES.iterdir()))
def test_a_truncated_file_is_refused(name, saved):
    content = (FILES / name).read_bytes()
    cut = saved(name, content[: len(content) // 2 if name.startswith("vtk") else -20])
    with pytest.raises(InputError, match=name):
        read(cut, "id" if name.startswith("vtk") else None, (1, 1) if "plane" in name else (1, 1, 1))


@pytest.mark.parametrize("name", ["vtk-points-raw.vti", "vtk-cells-text.vtk"])
def test_the_arrays_of_a_vtk_file_are_listed(name):
    with pytest.raises(InputError, match=r"has 3 arrays.* as field.* heat flow, v, id"):
        read(FILES / name)
    with pytest.raises(InputError, match="Did you mean 'heat flow'"):
        read(FILES / name, "heatflow")
    with pytest.raises(InputError, match="order does not apply"):
        read(FILES / name, "id", order="x1-first")


def test_a_vtk_file_that_is_no_regular_grid_is_refused_by_its_kind(saved):
    with pytest.raises(InputError, match="holds POLYDATA"):
        read(saved("a.vtk", "# vtk DataFile Version 2.0\n\nASCII\nDATASET POLYDATA\n"))


@pytest.mark.parametrize(
    ("lines", "content"),
    [
        ("", NUMBERS.astype("<i2").tobytes()),
        ("ElementByteOrderMSB = True", NUMBERS.astype(">i2").tobytes()),
        ("HeaderSize = 5", b"intro" + NUMBERS.astype("<i2").tobytes()),
        ("HeaderSize = -1", b"intro" + NUMBERS.astype("<i2").tobytes()),
    ],
    ids=["plain", "big-endian", "header", "unknown header"],
)
def test_a_metaimage_header_describes_a_raw_file(lines, content, saved):
    saved("the data.raw", content)
    assert_array_equal(read(saved("a.MHD", META.format(lines))), NUMBERS)


def test_a_raw_file_that_does_not_fit_its_header_is_refused(saved):
    saved("the data.raw", NUMBERS.astype("f4").tobytes())
    with pytest.raises(InputError, match="48 bytes more"):
        read(saved("a.mhd", META.format("")))


def test_the_kinds_of_a_nrrd_files_axes_count(tmp_path):
    def written(values, **header):
        nrrd.write(str(tmp_path / "a.nrrd"), values, header, index_order="C")
        return tmp_path / "a.nrrd"

    assert_array_equal(read(written(NUMBERS[..., None], kinds=["list", *["domain"] * 3])), NUMBERS)
    with pytest.raises(InputError, match="one time"):
        read(written(NUMBERS, kinds=["domain", "domain", "time"]))
    with pytest.raises(InputError, match="not perpendicular"):
        read(written(NUMBERS, **{"space directions": [[1, 0, 0], [1, 1, 0], [0, 0, 1]]}))
    with collecting() as notes:
        read(written(NUMBERS, spacings=[1, 1, 1000], units=["mm", "mm", "um"]))
        assert not notes
        turned = written(NUMBERS, **{"space directions": [[0.8, 0.6, 0], [-0.6, 0.8, 0], [0, 0, 1]]})
        assert_array_equal(read(turned), NUMBERS)
    assert "turned by 36.9°" in notes[0]


@pytest.mark.parametrize(
    ("values", "attributes"),
    [
        (NUMBERS, {}),
        (NUMBERS[..., None], {}),
        (NUMBERS[None, None], {}),
        (NUMBERS[None, ..., None], {}),
        (NUMBERS.T, {"permute_order": "xyz"}),
        (NUMBERS.transpose(1, 2, 0), {"DIMENSION_LABELS": ["y", "x", "z"]}),
        (NUMBERS.T[None], {"axistags": '{"axes": [{"key": "t"}, {"key": "x"}, {"key": "y"}, {"key": "z"}]}'}),
    ],
)
def test_an_hdf5_dataset_follows_the_labels_of_its_axes(values, attributes, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        chunks = tuple(min(count, 3) for count in values.shape)
        file.create_dataset("scan/greys", data=values, chunks=chunks, compression="gzip").attrs.update(
            attributes
        )
        file["scan/angles"] = np.arange(5)
    assert_array_equal(read(tmp_path / "a.h5"), NUMBERS)


def test_an_hdf5_file_lists_its_datasets_and_tells_of_its_spacing(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["a/greys"], file["mask"] = NUMBERS, NUMBERS > 3
        file["a"].attrs["voxel_size"], file["mask"].attrs["element_size_um"] = [1, 1, 2], [3, 1, 1]
    with pytest.raises(InputError, match=r"2 arrays.*a/greys, mask"):
        read(path)
    with collecting() as notes:
        assert_array_equal(read(path, "mask", (4, 3, 6)), NUMBERS > 3)
        assert not notes
        read(path, "mask")
        assert_array_equal(read(path, "/a/greys"), NUMBERS)
    assert "sides (1, 1, 3)" in notes[0] and "voxel_size = [1, 1, 2]" in notes[1]
