import pickle
import tracemalloc

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from offline.geometry import cached_array
from offline.media.validity import InvalidCell
from schemas.errors import InputError, collecting
from tests.offline.media.media_cases import build, effective, make, matrices, plan_at, state_at

SOLID = np.random.default_rng(0).random((11, 5, 3)) < 0.4
GREYS = np.where(SOLID, 200, 30).astype(np.uint8)
PHASES = [{"label": 30, "coefficient": 1}, {"range": [100, 70000], "coefficient": 4}]


def image(path, d=3, phases=PHASES, **keys):
    return make("image", d, file=str(path), phases=phases, **keys)


def solid_of(medium):
    return matrices(medium, medium.own_grid(state_at(medium)))[..., 0, 0] == 4


def saved(path, array):
    np.save(path, array)
    return path


def slices(path, suffix=".png"):
    path.mkdir()
    for index, plane in enumerate(GREYS):
        Image.fromarray(plane).save(path / f"slice{index + 1}{suffix}")


def pages(path, compression):
    first, *rest = (Image.fromarray(plane) for plane in GREYS)
    first.save(path, save_all=True, append_images=rest, compression=compression)


def page_by_page(path):
    for plane in GREYS:
        tifffile.imwrite(path, plane, append=True)


def grey_tiff(path, greys=GREYS, **options):
    tifffile.imwrite(path, greys, photometric="minisblack", **options)


RGB = np.repeat(GREYS[..., None], 3, axis=-1)
STACKS = {
    "plain.npy": (lambda path: np.save(path, GREYS), {}),
    "fortran.npy": (lambda path: np.save(path, np.asfortranarray(GREYS.astype(">f4"))), {}),
    "bytes.RAW": (GREYS.tofile, {"shape": [3, 5, 11]}),
    "little.raw": (GREYS.astype("<u2").tofile, {"shape": [3, 5, 11], "dtype": "uint16"}),
    "big.raw": (GREYS.astype(">f4").tofile, {"shape": [3, 5, 11], "dtype": ">float32"}),
    "as colour.tif": (lambda path: tifffile.imwrite(path, GREYS, photometric="rgb"), {}),
    "one channel.tif": (lambda path: grey_tiff(path, GREYS[..., None]), {}),
    "tiled volume.tif": (lambda path: grey_tiff(path, volumetric=True, tile=(16, 16, 16)), {}),
    "with space.TIFF": (grey_tiff, {}),
    "deep.tif": (lambda path: grey_tiff(path, GREYS.astype("u2"), byteorder=">"), {}),
    "float.tif": (lambda path: grey_tiff(path, GREYS.astype("f4"), compression="zlib"), {}),
    "imagej.tif": (lambda path: grey_tiff(path, imagej=True, metadata={"axes": "ZYX"}), {}),
    "imagej-large.tif": (
        lambda path: grey_tiff(path, imagej=True, truncate=True, metadata={"axes": "ZYX"}),
        {},
    ),
    "lzw.tif": (lambda path: pages(path, "tiff_lzw"), {}),
    "zstd.tif": (lambda path: grey_tiff(path, compression="zstd"), {}),
    "packbits.tif": (lambda path: pages(path, "packbits"), {}),
    "appended.tif": (page_by_page, {}),
    "rgb.tif": (lambda path: tifffile.imwrite(path, RGB, photometric="rgb"), {}),
    "planar.tif": (
        lambda path: tifffile.imwrite(
            path, np.moveaxis(RGB, -1, 1), photometric="rgb", planarconfig="separate"
        ),
        {},
    ),
    "pictures": (slices, {}),
    "tiffs": (lambda path: slices(path, ".TIF"), {}),
}


@pytest.mark.parametrize("name", STACKS)
def test_every_way_to_save_a_stack_gives_the_same_voxels(name, tmp_path):
    write, keys = STACKS[name]
    write(tmp_path / name)
    with collecting() as notes:
        assert_array_equal(solid_of(image(tmp_path / name, **keys)), SOLID)
    assert not notes


@pytest.mark.parametrize("suffix", [".PNG", ".tif"])
@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA", "I;16", "palette"])
def test_a_picture_that_shows_grey_is_read_as_grey(mode, suffix, tmp_path):
    if mode == "palette":
        picture = Image.fromarray(SOLID[0].astype(np.uint8))
        picture.putpalette([30] * 3 + [200] * 3)
    else:
        picture = Image.fromarray(GREYS[0]).convert(mode)
    picture.save(tmp_path / f"cut{suffix}")
    assert_array_equal(solid_of(image(tmp_path / f"cut{suffix}", 2)), SOLID[0])


def test_a_coloured_palette_gives_its_indices(tmp_path):
    picture = Image.fromarray(SOLID[0].astype(np.uint8))
    picture.putpalette([255, 0, 0, 0, 0, 255])
    picture.save(tmp_path / "labels.png")
    phases = [{"label": 0, "coefficient": 1}, {"label": 1, "coefficient": 4}]
    assert_array_equal(solid_of(image(tmp_path / "labels.png", 2, phases)), SOLID[0])


def test_stray_files_and_missing_slices_in_a_folder_are_named(tmp_path):
    slices(folder := tmp_path / "scan")
    for name in ("Thumbs.db", "._slice1.png", "scan.log", "preview.png"):
        (folder / name).write_text("not a slice")
    (folder / "slice5.png").unlink()
    with collecting() as notes:
        assert_array_equal(solid_of(image(folder)), np.delete(SOLID, 4, axis=0))
    assert ["preview.png" in notes[0], "slice6.png" in notes[1], len(notes)] == [True, True, 2]


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["mask1.png", "mask2.png"], "several series"),
        (["slice01.png"], "same number"),
        (["slice12.png"], "shape"),
    ],
)
def test_an_ambiguous_folder_is_refused(names, message, tmp_path):
    slices(tmp_path / "scan")
    for name in names:
        Image.fromarray(GREYS[0, :2]).save(tmp_path / "scan" / name)
    with pytest.raises(InputError, match=message):
        image(tmp_path / "scan")


@pytest.mark.parametrize("name", [name for name in STACKS if "." in name])
def test_a_truncated_file_is_refused(name, tmp_path):
    write, keys = STACKS[name]
    write(path := tmp_path / name)
    # ImageJ keeps the directories of later pages at the end, and the slices can be read without them.
    path.write_bytes(path.read_bytes()[: 450 if name == "imagej.tif" else path.stat().st_size * 3 // 5])
    with pytest.raises(InputError, match=name):
        image(path, **keys)


@pytest.mark.parametrize(
    ("keys", "key", "message"),
    [
        ({"shape": None}, "shape", "165 bytes"),
        ({"dtype": "uint16"}, "shape", "needs 330. That fits dtype = uint8"),
        ({"dtype": "unit8"}, "dtype", "Did you mean 'uint8'"),
        ({"phases": PHASES[1:]}, "phases", f"grey value 30, in {(~SOLID).sum()} voxels"),
        (
            {"phases": [*PHASES, {"range": [0, 30], "coefficient": 2}]},
            "phases",
            "both cover the grey value 30",
        ),
        ({"phases": [PHASES[0], {"label": 200, "coefficient": -1}]}, "phases.1.coefficient", "negative"),
        ({"phases": [PHASES[0], {"label": 200, "coefficient": "y1"}]}, "phases.1.coefficient", "y1"),
        ({"phases": [PHASES[0] | {"averages": {"c": 1}}, PHASES[1]]}, "phases.1.averages", "no 'c'"),
        ({"phases": [{"coefficient": 1}]}, "phases.0", "either label or range"),
        ({"crop": {"upper": [4, 5, 11]}}, "crop", r"shape is \[3, 5, 11\]"),
        ({"spacing": [1, 2]}, "spacing", "3 sides"),
        ({"d": 2}, "file", "11 slices, but the domain is 2D"),
        ({"shape": [15, 11]}, "file", "one slice, but the domain is 3D"),
    ],
)
def test_a_mistake_names_its_key_and_cause(keys, key, message, tmp_path):
    GREYS.tofile(tmp_path / "scan.raw")
    with pytest.raises(InputError, match=message) as caught:
        image(tmp_path / "scan.raw", **{"shape": [3, 5, 11]} | keys)
    assert caught.value.key == f"microstructure.{key}"


def test_an_array_of_objects_is_never_unpickled(tmp_path):
    with pytest.raises(InputError, match="Python objects"):
        image(saved(tmp_path / "a.npy", GREYS.astype(object)))


@pytest.mark.parametrize("depth", [1, 3, 4])
def test_a_thin_stack_from_tifffile_is_a_volume(depth, tmp_path):
    colour = {"photometric": "rgb", "planarconfig": "separate"} if depth > 1 else {}
    tifffile.imwrite(tmp_path / "thin.tif", GREYS[:depth], **colour)
    assert_array_equal(solid_of(image(tmp_path / "thin.tif")), SOLID[:depth])


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True, "resolution": (2, 2), "metadata": {"axes": "ZYX", "spacing": 1.5}},
        {
            "ome": True,
            "metadata": {"axes": "ZYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 1.5},
        },
    ],
)
def test_stretched_voxels_in_a_file_are_not_taken_as_cubes_in_silence(options, tmp_path):
    grey_tiff(path := tmp_path / "scan.tif", **options)
    with collecting() as notes:
        image(path, spacing=[1, 1, 3])
        image(path, 2, crop={"upper": [3, 5, 1]})
        assert not notes
        image(path)
    assert "0.5, 0.5, 1.5" in notes[0]


def test_slices_named_by_heights_never_come_in_the_wrong_order(tmp_path):
    for height, plane in zip(["1.0", "1.25", "1.5", "1.75"], GREYS, strict=False):
        Image.fromarray(plane).save(tmp_path / f"z{height}.png")
    with pytest.raises(InputError, match=r"'z1\.5\.png' and 'z1\.25\.png' is unclear"):
        image(tmp_path)


def test_an_animated_picture_is_not_cut_to_its_first_frame(tmp_path):
    pages(tmp_path / "film.png", None)
    with pytest.raises(InputError, match="11 frames"):
        image(tmp_path / "film.png", 2)


def test_colour_and_channels_are_refused(tmp_path):
    Image.fromarray(RGB[0] // np.uint8([1, 2, 3])).save(tmp_path / "colour.png")
    with pytest.raises(InputError, match="in colour"):
        image(tmp_path / "colour.png", 2)
    grey_tiff(tmp_path / "two.tif", np.stack([GREYS, GREYS], 1), imagej=True, metadata={"axes": "ZCYX"})
    with pytest.raises(InputError, match="one channel"):
        image(tmp_path / "two.tif")


def test_many_uncovered_greys_are_listed_by_their_ends_and_nan_is_one(tmp_path):
    with pytest.raises(InputError, match=r"values 0, 1, .* 11, …, 99, in 99 voxels"):
        image(saved(tmp_path / "ramp.npy", np.arange(120).reshape(4, 5, 6)))
    with pytest.raises(InputError, match="grey value nan"):
        image(saved(tmp_path / "holes.npy", np.where(SOLID, np.nan, 30)))


def test_a_label_matches_single_precision_data(tmp_path):
    phases = [{"label": 0.1, "coefficient": 1}, {"label": 0.7, "coefficient": 4}]
    medium = image(saved(tmp_path / "a.npy", np.where(SOLID, 0.7, 0.1).astype("f4")), phases=phases)
    assert_array_equal(solid_of(medium), SOLID)


def test_crop_and_spacing_are_in_the_order_of_x(tmp_path):
    path = saved(tmp_path / "a.npy", GREYS)
    medium = image(path, crop={"lower": [1, 0, 2], "upper": [3, 4, 9]}, spacing=[1, 2, 3])
    assert_array_equal(solid_of(medium), SOLID[2:9, :4, 1:])
    assert medium.lengths(state_at(medium)) == (2, 8, 21)
    assert_array_equal(solid_of(image(path, 2, crop={"lower": [0, 0, 4], "upper": [3, 5, 5]})), SOLID[4])


def test_the_last_array_axis_is_x1(tmp_path):
    medium = image(saved(tmp_path / "a.npy", [[30, 200]]), 2)
    assert_allclose(effective(medium), np.diag([1.6, 2.5]), atol=1e-8)
    assert_array_equal(
        medium.sample(state_at(medium)[None], [np.array([0.4, 0.6, 1]), np.zeros(1)]).ravel(), [1, 4, 4]
    )


def test_finer_grids_and_more_periods_repeat_the_voxels(tmp_path):
    medium = image(saved(tmp_path / "a.npy", GREYS[0]), 2, size=2)
    assert_array_equal(
        matrices(medium, (30, 12))[..., 0, 0] == 4, np.kron(np.tile(SOLID[0], (2, 2)), np.ones((3, 2)))
    )
    assert [medium.voxels(state_at(medium), grid).exact for grid in ((30, 12), (15, 9))] == [True, False]


def test_phases_and_their_averages_follow_x(tmp_path):
    phases = [PHASES[0], {"label": 200, "coefficient": [2, 3, "x1 - 0.2"], "averages": {"c": "10*x2"}}]
    medium = image(saved(tmp_path / "a.npy", GREYS), phases=phases, averages={"c": 1})
    states = plan_at(medium, [[0.7, 0.3, 0], [0.1, 0, 0]]).states[:, 0]
    assert_allclose(medium.voxels(states[0], SOLID.shape).palette, [[1, 1, 1], [2, 3, 0.5]])
    assert_allclose(medium.averages(states[:1]), [[np.where(SOLID, 3, 1).mean()]])
    assert medium.describe()["volume_fractions"] == {"30": (~SOLID).mean(), "200": SOLID.mean()}
    with pytest.raises(InvalidCell, match="negative") as caught:
        medium.sample(states, [np.zeros(1)] * 3)
    assert (caught.value.row, caught.value.key) == (1, "microstructure.phases.1.coefficient")


def test_a_worker_reads_the_file_itself_and_refuses_one_that_has_changed(tmp_path):
    path = saved(tmp_path / "a.npy", np.tile(GREYS, (10, 10, 10)))
    medium = image(path)
    sent = pickle.dumps(medium)
    assert len(sent) < path.stat().st_size / 20
    cached_array._kept.clear()
    assert_array_equal(solid_of(pickle.loads(sent))[:11, :5, :3], SOLID)
    saved(path, np.tile(GREYS[::-1], (10, 10, 10)))
    assert image(path).fingerprint != medium.fingerprint
    cached_array._kept.clear()
    with pytest.raises(InputError, match="has changed since"):
        solid_of(pickle.loads(sent))


def test_a_float_scan_needs_little_more_than_one_byte_a_voxel(tmp_path):
    grey_tiff(tmp_path / "a.tif")
    image(tmp_path / "a.tif")  # Imports are not the scan's memory.
    grey_tiff(tmp_path / "b.tif", np.tile(GREYS, (12, 26, 43)).astype("f4"))
    tracemalloc.start()
    medium = image(tmp_path / "b.tif")
    labels = medium.voxels(state_at(medium), medium.own_grid(state_at(medium))).labels
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * labels.size


def placed(tmp_path, places):
    """Scan i has i + 1 columns of 4 among 8, and the rest of 1."""
    columns = [np.where(np.arange(8) <= index, 200, 30).reshape(1, 1, 8) for index in range(len(places))]
    return [{"file": str(saved(tmp_path / f"{i}.npy", columns[i])), "at": at} for i, at in enumerate(places)]


def test_five_scans_along_x3_are_solved_once_each_and_fitted_at_full_degree(tmp_path):
    scans = placed(tmp_path, [{"x3": height} for height in (0.1, 0.3, 0.5, 0.7, 0.9)])
    store = build({"kind": "image", "scans": scans, "phases": PHASES}, 3, sampling={"divisions": [1, 1, 5]})
    heights = np.array([0.02, 0.41, 0.77])
    assert len(store.cells.keys) == 5
    assert_allclose(store(np.outer(heights, [1, 1, 1]))[:, 1, 1], 1 + 3 * (0.5 + 5 * heights) / 8, rtol=1e-7)


def test_scans_on_a_grid_are_interpolated_linearly_and_held_beyond_it(tmp_path):
    scans = placed(tmp_path, [{"x1": a, "x3": b} for a in (0.8, 0.2) for b in (0, 1)])
    plan = plan_at(make("image", 3, scans=scans, phases=PHASES), [[0.35, 0, 0.5], [0.9, 0, 1]])
    assert_allclose(plan.weights, [[0.125, 0.125, 0.375, 0.375], [0, 1, 0, 0]])


def test_scattered_scans_get_positive_weights_that_meet_each_scan(tmp_path):
    scans = placed(tmp_path, [{"x1": 0, "x2": 0}, {"x1": 1, "x2": 0}, {"x1": 0, "x2": 1}])
    plan = plan_at(make("image", 3, scans=scans, phases=PHASES), [[1, 0, 0], [0.5, 0.5, 0], [1, 1, 0]])
    assert_allclose(plan.weights, [[0, 1, 0], [1 / 3] * 3, [0.2, 0.4, 0.4]])


@pytest.mark.parametrize(
    ("second", "message"), [({"z": 1}, "no coordinate"), ({"x1": 1}, "different"), ({"x3": 0}, "same place")]
)
def test_scans_that_are_badly_placed_are_refused(second, message, tmp_path):
    with pytest.raises(InputError, match=message) as caught:
        make("image", 3, scans=placed(tmp_path, [{"x3": 0}, second]), phases=PHASES)
    assert caught.value.key == "microstructure.scans.1.at"


def test_the_felt_has_its_published_share_of_solid(scans):
    phases = [{"range": [0, 89], "coefficient": 1}, {"range": [90, 255], "coefficient": 0}]
    assert (
        image(scans / "fiberform.tif", phases=phases).describe()["volume_fractions"]["90 to 255"] == 0.16714
    )
