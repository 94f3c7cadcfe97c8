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


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize(
    "text",
    [
        "",
        "x,y\n1,2\n",
        "x [µm];y [µm];T [°C]\n0,5;1\xa0234,5;±2\n1,5;2\xa0000,0;-1\n",
        '# encoding: cp1252\n[[region]]\nname = "côté"\nwhere = "((x1-.5)^2+(x2-.5)^2<.1)*(x1>=.2)"\n',
        "".join(f"{index}\t{index / 7:.9e}\n" for index in range(2000)) + "# Kühlkörper\n",
    ],
    ids=["empty", "short", "units", "formula", "long"],
)
def test_text_is_read_in_each_documented_encoding(tmp_path, encoding, text):
    (tmp_path / "text").write_text(text, encoding, newline="\r\n")
    assert read_text(tmp_path / "text") == text


@pytest.mark.parametrize(
    "text", ['name = "肪泪阔惠肪泪阔惠肪泪阔惠"\n', "# °C\nx,y\n1,2\n", "x;y;Wärme\n−0.52;−0.30\n"]
)
def test_utf_8_is_never_taken_for_another_encoding(tmp_path, text):
    (tmp_path / "text").write_text(text, "utf-8")
    assert read_text(tmp_path / "text") == text


def test_a_short_file_in_windows_1252_is_not_taken_for_utf_16(tmp_path):
    (tmp_path / "text").write_text(text := "½\t–\t€\n0.026\t0.749\t0.981\n", "cp1252")
    assert read_text(tmp_path / "text") == text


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
