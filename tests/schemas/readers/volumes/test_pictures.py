from itertools import product

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from schemas.errors import InputError, collecting
from schemas.readers.volumes import open_volume

RANDOM = np.random.default_rng(0)
GREYS = RANDOM.integers(0, 256, (5, 6, 7), dtype="u1")


def read(path, d=3):
    with open_volume(path, d) as volume:
        return np.array([volume.read(k) for k in range(np.prod(volume.shape[:-2], dtype=int))])


def tiff(path, greys=GREYS, **options):
    tifffile.imwrite(path, greys, **{"photometric": "minisblack"} | options)
    return path


def indexed(indices, palette):
    picture = Image.fromarray(np.uint8(indices))
    picture.putpalette(np.ravel(palette).tolist())
    return picture


@pytest.mark.parametrize("dtype", ["?", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8"])
def test_every_type_byte_order_and_codec_gives_the_stored_values(dtype, tmp_path):
    numbers = RANDOM.integers(-(2**62), 2**62, (2, 18, 21))
    greys = {"?": numbers > 0, "f": numbers / 2**55}.get(dtype[0], numbers).astype(dtype)
    extras = [
        {},
        {"tile": (16, 16)},
        {"photometric": "miniswhite", "rowsperstrip": 5},
        {"predictor": dtype not in ("?", "u8", "i8")},
    ]
    for codec, order, extra in product([None, "lzw", "zlib", "packbits", "zstd"], "<>", extras):
        if codec not in (None, "packbits") or "predictor" not in extra:
            path = tiff(tmp_path / "a.tif", greys, compression=codec, byteorder=order, metadata=None, **extra)
            assert_array_equal(read(path), greys, err_msg=f"{codec} {order} {extra}")


@pytest.mark.parametrize("codec", ["group3", "group4", "tiff_lzw", None])
def test_one_bit_from_another_writer_gives_the_stored_values(codec, tmp_path):
    Image.fromarray(GREYS[0] > 99).save(tmp_path / "a.tif", compression=codec)
    assert_array_equal(read(tmp_path / "a.tif", 2), GREYS[:1] > 99)


@pytest.mark.parametrize("codec", [None, "lzw"])
def test_an_orientation_tag_turns_nothing_and_gets_a_warning(codec, tmp_path):
    for orientation in range(1, 9):
        with collecting() as notes:
            path = tiff(tmp_path / "a.tif", compression=codec, extratags=[(274, "H", 1, orientation, False)])
            assert_array_equal(read(path), GREYS)
        assert [f"orientation {orientation}" in note for note in notes] == [True][: orientation - 1]


OME_SIDES = {"PhysicalSizeX": 500, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 0.5, "PhysicalSizeZ": 0.002}


@pytest.mark.parametrize(
    ("kind", "stated", "sides"),
    [
        ("imagej", {"unit": "micron"}, [0.25, 0.25, 1]),
        ("imagej", {"unit": "micron", "zunit": "nm", "spacing": 250}, [0.25, 0.25, 0.25]),
        ("ome", OME_SIDES | {"PhysicalSizeZUnit": "mm"}, [500, 500, 2000]),
    ],
)
def test_the_sides_of_a_voxel_are_in_one_unit(kind, stated, sides, tmp_path):
    path = tiff(tmp_path / "a.tif", resolution=(4, 4), metadata={"axes": "ZYX"} | stated, **{kind: True})
    with open_volume(path, 3) as volume:
        assert_allclose(volume.frame.sides(3), sides)


@pytest.mark.parametrize(
    "options",
    [
        {"metadata": {"axes": "CYX"}},
        {"imagej": True, "metadata": {"axes": "CYX", "Ranges": (0.0, 255.0) * 5}},
        {"ome": True, "metadata": {"axes": "CYX", "Channel": {"Name": ["Al", "Si", "Fe", "Cu", "Mg"]}}},
    ],
)
def test_many_channels_that_are_meant_are_refused(options, tmp_path):
    with pytest.raises(InputError, match="one channel and one time"):
        read(tiff(tmp_path / "five.tif", **options))


@pytest.mark.parametrize("kind", [{"imagej": True}, {"ome": True}])
@pytest.mark.parametrize(("axis", "word"), [("C", "channels"), ("T", "times")])
def test_channels_and_times_are_never_slices_in_silence(kind, axis, word, tmp_path):
    options = kind | {"metadata": {"axes": f"{axis}YX"}}
    with pytest.raises(InputError, match="one channel and one time"):
        read(tiff(tmp_path / "two.tif", GREYS[:2], **options))
    with collecting() as notes:
        assert_array_equal(read(tiff(tmp_path / "five.tif", **options)), GREYS)
    assert f"5 {word}" in notes[0]


def test_other_things_that_look_like_a_stack_are_refused(tmp_path):
    with pytest.raises(InputError, match="one channel"):
        read(tiff(tmp_path / "a.tif", GREYS[..., :2], metadata={"axes": "YXC"}))
    with tifffile.TiffWriter(tmp_path / "b.ome.tif") as file:
        for plane in GREYS[:2]:
            file.write(plane)
    with pytest.raises(InputError, match="2 separate images"):
        read(tmp_path / "b.ome.tif")


def test_grey_values_that_imagej_shifts_get_a_warning(tmp_path):
    with collecting() as notes:
        read(tiff(tmp_path / "a.tif", imagej=True, metadata={"axes": "ZYX", "cf": 0, "c0": -32768, "c1": 1}))
    assert "calibrated" in notes[0]


def ome_files(folder, axis, places):
    sizes = {"Z": 1, "C": 1, "T": 1} | {axis: len(places)}
    planes = "".join(
        f'<TiffData First{axis}="{at}" IFD="0"><UUID FileName="s{n}.ome.tif">urn:uuid:{n}</UUID></TiffData>'
        for n, at in enumerate(places)
    )
    pixels = 'DimensionOrder="XYZCT" Type="uint8" SizeX="7" SizeY="6" '
    pixels += " ".join(f'Size{name}="{count}"' for name, count in sizes.items())
    for n, at in enumerate(places):
        text = f'<OME UUID="urn:uuid:{n}"><Image><Pixels {pixels}>{planes}</Pixels></Image></OME>'
        tiff(folder / f"s{n}.ome.tif", GREYS[at], description=text, metadata=None)


def test_ome_files_come_in_the_order_that_they_state(tmp_path):
    ome_files(tmp_path, "Z", [3, 0, 1, 4, 2])
    assert_array_equal(read(tmp_path), GREYS)
    assert_array_equal(read(tmp_path / "s2.ome.tif"), GREYS)
    (tmp_path / "s4.ome.tif").unlink()
    with pytest.raises(InputError, match="lacks some of its slices"):
        read(tmp_path)


def test_ome_files_that_are_channels_are_refused(tmp_path):
    ome_files(tmp_path, "C", [0, 1])
    with pytest.raises(InputError, match="one channel"):
        read(tmp_path)


def test_a_folder_of_separate_ome_files_keeps_their_spacing(tmp_path):
    for index, plane in enumerate(GREYS):
        tiff(tmp_path / f"{index}.ome.tif", plane, metadata=OME_SIDES)
    assert_array_equal(read(tmp_path), GREYS)
    with open_volume(tmp_path, 3) as volume:
        assert_allclose(volume.frame.sides(3), [500, 500, 2])


RED, BLUE, BLACK, WHITE = (255, 0, 0), (0, 0, 255), (0, 0, 0), (255, 255, 255)


@pytest.mark.parametrize(
    "slices",
    [
        [([[0, 1]], [RED, BLUE]), ([[0, 1]], [BLUE, RED])],
        [([[0, 1]], [BLACK, WHITE, RED]), ([[1, 2]], [BLACK, WHITE, RED])],
    ],
)
def test_palettes_that_give_one_colour_two_values_are_refused(slices, tmp_path):
    for index, each in enumerate(slices):
        indexed(*each).save(tmp_path / f"{index}.png")
    with pytest.raises(InputError, match="different values in different slices"):
        read(tmp_path)


def test_each_page_has_its_own_palette_and_labels_may_share_a_colour(tmp_path):
    second = indexed([[0, 1]], [WHITE, BLACK])
    indexed([[0, 1]], [BLACK, WHITE]).save(tmp_path / "a.tif", save_all=True, append_images=[second])
    assert read(tmp_path / "a.tif").tolist() == [[[0, 255]], [[255, 0]]]
    indexed([[0, 1, 2]], [RED, BLUE, RED]).save(tmp_path / "b.png")
    assert read(tmp_path / "b.png", 2).tolist() == [[[0, 1, 2]]]


@pytest.mark.parametrize("bands", [1, 3])
def test_a_png_keeps_its_16_bits(bands, tmp_path):
    greys = GREYS[0].astype("u2") * 201
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(np.dstack([greys] * bands)))
    assert_array_equal(read(tmp_path / "a.png", 2)[0], greys)


def test_pillows_own_limit_does_not_apply(monkeypatch, tmp_path):
    Image.fromarray(GREYS[0]).save(tmp_path / "a.png")
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 4)
    assert_array_equal(read(tmp_path / "a.png", 2), GREYS[:1])
    assert Image.MAX_IMAGE_PIXELS == 4
