import os

import pytest

from schemas import InputError, limits
from schemas.files import digest_file, read_text, replacing


def test_what_is_not_a_text_file_is_refused(tmp_path, monkeypatch):
    (tmp_path / "binary").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\r")
    os.mkfifo(tmp_path / "pipe")
    for name, message in [
        ("binary", "not a text file"),
        ("none", "No such file"),
        (".", "not a file"),
        ("pipe", "not a file"),
    ]:
        with pytest.raises(InputError, match=message):
            read_text(tmp_path / name)
    monkeypatch.setattr(limits, "TEXT_FILE_BYTES", 5)
    with pytest.raises(InputError, match="12 bytes are more than the limit"):
        read_text(tmp_path / "binary")


def test_the_digest_of_a_file_is_its_sha256_and_that_of_a_folder_follows_its_files(tmp_path):
    (tmp_path / "a").write_text("abc")
    assert digest_file(tmp_path / "a").startswith("ba7816bf8f01cfea")  # The example in FIPS 180.
    before = digest_file(tmp_path)
    (tmp_path / "a").write_text("abd")
    assert digest_file(tmp_path) != before


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "out.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "out.txt") as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert {each.name: each.read_text() for each in tmp_path.iterdir()} == {"out.txt": "old"}


def test_the_longest_name_can_be_written(tmp_path):
    with replacing(path := tmp_path / "new" / ("é" * 125 + ".txt")) as draft:
        draft.write_text("new")
    assert path.read_text() == "new"


def test_an_output_that_cannot_be_a_file_is_refused_before_the_work(tmp_path):
    (tmp_path / "file").touch()
    for path in (tmp_path, tmp_path / "file" / "out.txt"):
        with pytest.raises(InputError, match="Choose another output path"), replacing(path):
            pytest.fail("the work started")
