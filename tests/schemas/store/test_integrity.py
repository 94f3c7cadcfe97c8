import hashlib
import json
import zlib
from dataclasses import replace

import h5py
import numpy as np
import pytest

from schemas import InputError, Store
from tests.schemas.store.examples import assert_same, random_store

NAME = "samples/tensors"


@pytest.fixture(scope="module")
def content(tmp_path_factory):
    random_store().write(path := tmp_path_factory.mktemp("store") / "s.h5")
    return path.read_bytes()


@pytest.fixture
def path(tmp_path, content):
    (tmp_path / "s.h5").write_bytes(content)
    return tmp_path / "s.h5"


def refused(path, message):
    with pytest.raises(InputError, match=f"{path.name}: .*{message}"):
        Store.read(path)


def forge(file, name, array):
    """Replace a dataset and its checksum, as a faulty writer would."""
    checksums = json.loads(file["checksums"][()]) | {name: hashlib.sha256(array.tobytes()).hexdigest()}
    del file[name], file["checksums"]
    file[name], file["checksums"] = array, np.bytes_(json.dumps(checksums))


def test_a_truncated_store_is_called_so(path, content):
    for length in (4, 20, 47, 48, 1000, len(content) - 1):
        path.write_bytes(content[:length])
        refused(path, "truncated")
    refused(path, f"it has {len(content) - 1:,} of its {len(content):,} bytes")


def test_a_flipped_bit_gives_a_message_or_changes_nothing(path, content):
    rng, messages = np.random.default_rng(0), 0
    for place in [*range(0, 48, 3), *rng.integers(len(content), size=100)]:
        path.write_bytes(
            content[:place] + bytes([content[place] ^ 1 << rng.integers(8)]) + content[place + 1 :]
        )
        try:
            assert_same(Store.read(path), random_store())
        except InputError:
            messages += 1
    assert messages > 80


def test_damage_to_the_unchecked_heap_of_texts_gives_a_message(path, content):
    heap = content.index(b"GCOL")
    # The signature, then the sizes of the heap, of its one text and of its free space, then the text.
    for place in heap + np.array([0, 9, 24, 25, 56, 57, 32]):
        for mask in (0x10, 0xFF):
            path.write_bytes(content[:place] + bytes([content[place] ^ mask]) + content[place + 1 :])
            refused(path, "damaged|not an effmat store")


def test_other_files_are_not_taken_for_stores(path, tmp_path):
    refused(tmp_path / "none.h5", "no such store")
    refused(tmp_path, "is not a file")
    for content, message in [(b"", "empty"), (b"[domain]\nlower = [0, 0]", "not an HDF5 file")]:
        path.write_bytes(content)
        refused(path, message)
    for attributes in [{}, {"format": "other"}, {"format": [1, 2]}]:
        with h5py.File(path, "w") as file:
            file.attrs.update(attributes)
        refused(path, "an HDF5 file, but not an effmat store")


@pytest.mark.parametrize(
    ("version", "message"),
    [
        ([2, 0], "version 2.0, which is newer.*Upgrade"),
        ("1.0", "version"),
        ([0, 1], "version"),
        ([1], "version"),
    ],
)
def test_another_major_version_is_refused(path, version, message):
    with h5py.File(path, "r+") as file:
        file.attrs["version"] = version
        del file["mesh"]
    refused(path, message)


def test_what_a_newer_minor_version_adds_is_ignored(path):
    with h5py.File(path, "r+") as file:
        file.attrs.update(version=[1, 7], format="effmat-store", comment="new")
        file[NAME].attrs["unit"] = "W/mK"
        file.create_dataset("stress/tensors", data=np.ones(9), compression="gzip")
        file["samples/names"] = ["a", "b"]
        file["mesh/finer"] = h5py.ExternalLink("absent.h5", "/")
        forge(file, "samples/names", np.zeros(3))
    assert_same(Store.read(path), random_store())


@pytest.mark.parametrize("name", [NAME, "polynomials/coefficients", "patches/lambda", "mesh/vertices"])
def test_an_edited_number_is_found(path, name):
    with h5py.File(path, "r+") as file:
        file[name][0] = np.nextafter(file[name][0], 9)
    refused(path, f"altered: {name} does not match its checksum")


@pytest.mark.parametrize("name", [NAME, "samples/lower", "checksums", "patches"])
def test_a_removed_dataset_is_missed_even_if_optional(path, name):
    with h5py.File(path, "r+") as file:
        del file[name]
    refused(path, f"{name}.* is missing")


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("mesh/elements", lambda old: old + 100, "indices outside"),
        ("patches/samples", lambda old: old - 100, "indices outside"),
        ("patches/offsets", lambda old: old[::-1].copy(), "does not rise"),
        ("polynomials/scales", lambda old: 0 * old, "not positive"),
        ("polynomials/exponents", lambda old: old + 10**9, "outside 0 to"),
        ("polynomials/centres", lambda old: old + np.inf, "not finite"),
        ("polynomials/centres", lambda old: old[1:], "has shape"),
        ("polynomials/centres", lambda old: old.astype("f4"), "type float32"),
        ("mesh/vertices", lambda old: np.array(1.0), "has shape"),
        ("mesh/elements", lambda old: old[:, :2].copy(), "not simplices or boxes"),
        ("averages/names", lambda old: np.array([b"a", b"a"]), "a name twice"),
        ("provenance/medium", lambda old: np.array(b"\xff"), "not valid UTF-8"),
        ("provenance/settings", lambda old: np.array(b"[" * 100_000), "not valid JSON"),
        ("provenance/settings", lambda old: np.array(b"[]"), "not a JSON object"),
        ("provenance/report", lambda old: np.array(b'{"zones": [{}]}'), "has a wrong zones.0.name"),
        ("samples/tensors", lambda old: np.tile(old, (1, 3, 3)), "has shape"),
    ],
)
def test_a_store_that_breaks_the_layout_is_refused_despite_its_checksums(path, name, change, message):
    with h5py.File(path, "r+") as file:
        forge(file, name, change(file[name][...]))
    refused(path, f"{name} .*{message}")


def test_a_size_that_the_file_cannot_hold_is_refused_before_it_is_allocated(path):
    with h5py.File(path, "r+") as file:
        del file["mesh/vertices"]
        file.create_dataset("mesh/vertices", (10**13, 2), "f8")
    refused(path, "declare 160,000,000,0")


@pytest.mark.parametrize(
    "options",
    [
        {"chunks": True},
        {"compression": "gzip"},
        {"compression": 9, "shuffle": True, "fletcher32": True},
        {"fletcher32": True},
    ],
)
def test_a_repacked_store_opens(path, options):
    store = random_store()
    # These shrink nearly as far as gzip can.
    store = replace(store, mesh=replace(store.mesh, vertices=np.zeros((200_000, 2))))
    store.write(path)
    with h5py.File(path) as old, h5py.File(path.with_name("packed.h5"), "w") as new:
        new.attrs.update(old.attrs)

        def copy(name, node):
            if isinstance(node, h5py.Dataset):
                new.create_dataset(name, data=node[...], **(options if node.shape and node.size else {}))

        old.visititems(copy)
    assert_same(Store.read(path.with_name("packed.h5")), store)


@pytest.mark.parametrize(("rows", "chunk"), [(10**9, 10**4), (10, 10**8), (10**6, 1)])
def test_compression_is_no_excuse_for_a_size_that_the_file_cannot_hold(path, rows, chunk):
    with h5py.File(path, "r+") as file:
        del file["mesh/vertices"]
        file.create_dataset(
            "mesh/vertices", (rows, 2), "f8", chunks=(chunk, 2), maxshape=(None, 2), compression=4
        )
    refused(path, "declare .* but the file has only")


@pytest.mark.parametrize("chunk", [b"no gzip", zlib.compress(b"short")])
def test_a_damaged_chunk_gives_a_message(path, chunk):
    with h5py.File(path, "r+") as file:
        del file["mesh/vertices"]
        vertices = file.create_dataset("mesh/vertices", (10**5, 2), "f8", chunks=(10**5, 2), compression=4)
        vertices.id.write_direct_chunk((0, 0), chunk)
    refused(path, "damaged")


def twice_gzip(file, target, shape):
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_deflate(9)
    file.create_dataset(NAME, shape, "f8", compression=9, dcpl=properties)


def virtual(file, target, shape):
    layout = h5py.VirtualLayout(shape, "f8")
    layout[...] = h5py.VirtualSource(target, NAME, shape)
    file.create_virtual_dataset(NAME, layout)


def plugin(file, target, shape):
    file.create_dataset(NAME, shape, "f8", compression=32123, allow_unknown_filter=True)


def linked_group(file, target, shape):
    del file["samples"]
    file["samples"] = h5py.ExternalLink(target, "samples")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda file, target, _: file.update({NAME: h5py.ExternalLink(target, NAME)}), "external link"),
        (
            lambda file, target, _: file.update({NAME: h5py.SoftLink("/samples/lower")}),
            "soft or external link",
        ),
        (linked_group, "external link"),
        (
            lambda file, target, shape: file.create_dataset(NAME, shape, "f8", external=target),
            "external storage",
        ),
        (virtual, "virtual"),
        (plugin, "filter"),
        (twice_gzip, "filter"),
        (lambda file, *_: file.create_group(NAME), "not an array"),
    ],
)
def test_nothing_leads_to_another_file(path, content, change, message):
    # The other file has the right numbers, so a reader that followed would succeed.
    (other := path.with_name("other.h5")).write_bytes(content)
    with h5py.File(path, "r+") as file:
        shape = file[NAME].shape
        del file[NAME]
        change(file, str(other), shape)
    refused(path, message)
