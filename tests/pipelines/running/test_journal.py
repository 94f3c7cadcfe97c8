import errno
import fcntl

import numpy as np
import pytest

from pipelines.running.journal import Journal, decode_records, encode_record
from schemas.errors import InputError, SolverError
from schemas.store import SolvedCells
from schemas.values import Values


def batch(seed, count=2, d=2, averages=1):
    random = np.random.default_rng(seed)
    values = Values.of(random.random((count, d, d)), averages=random.random((count, averages)))
    return SolvedCells(random.integers(256, size=(count, 32), dtype=np.uint8), values)


def notes_in(content):
    return [note for _, notes in decode_records(content) for note in notes]


@pytest.mark.parametrize(("d", "averages"), [(2, 0), (3, 2)])
def test_cells_and_warnings_come_back_bit_for_bit(tmp_path, d, averages):
    written = batch(0, d=d, averages=averages)
    with Journal(tmp_path / "s.h5") as journal:
        journal.append(written, ["é\nw"])
    with Journal(tmp_path / "s.h5") as journal:
        (read,) = journal.cells
    assert (journal.notes, journal.count) == (["é\nw"], 2)
    np.testing.assert_array_equal(read.keys, written.keys)
    np.testing.assert_equal(vars(read.values), vars(written.values))


def test_a_record_torn_at_any_byte_costs_only_itself():
    first, torn, last = (encode_record(batch(seed), [name]) for seed, name in enumerate("abc"))
    for length in range(len(torn)):
        assert notes_in(first + torn[:length]) == ["a"]
        assert notes_in(first + torn[:length] + last) == ["a", "c"]


def test_a_record_with_any_byte_changed_is_not_used():
    first, last = encode_record(batch(0), ["a"]), encode_record(batch(1), ["b"])
    for place in range(len(first)):
        damaged = bytearray(first)
        damaged[place] ^= 0x10
        assert notes_in(bytes(damaged) + last) == ["b"]


def test_the_journal_goes_when_it_is_finished_or_empty(tmp_path):
    with Journal(tmp_path / "a.h5"), Journal(tmp_path / "b.h5") as journal:
        journal.append(batch(0), [])
        journal.finish()
    assert list(tmp_path.iterdir()) == []


def test_a_second_run_on_the_same_store_is_turned_away(tmp_path):
    with Journal(tmp_path / "s.h5") as first:
        with pytest.raises(SolverError, match="another run"), Journal(tmp_path / "s.h5"):
            pass
        first.append(batch(0), [])
    with Journal(tmp_path / "s.h5") as later:
        assert later.count == 2


def test_a_file_system_without_locks_still_gets_a_journal(tmp_path, monkeypatch, capsys):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    with Journal(tmp_path / "s.h5") as journal:
        journal.append(batch(0), ["a"])
    assert notes_in(journal.path.read_bytes()) == ["a"]
    assert "no locks" in capsys.readouterr().err


def test_a_foreign_file_in_the_journals_place_is_left_alone(tmp_path):
    (tmp_path / "s.h5.partial").write_text("half a download")
    with pytest.raises(InputError, match="no journal"), Journal(tmp_path / "s.h5"):
        pass
    assert (tmp_path / "s.h5.partial").read_text() == "half a download"


def test_only_the_drafts_of_this_store_are_cleared(tmp_path):
    kept = {".s1.draft-0123abcd.h5", ".s[1].draft-notes.h5", "s[1].h5"}
    for name in (*kept, ".s[1].draft-0123abcd.h5"):
        (tmp_path / name).touch()
    with Journal(tmp_path / "s[1].h5"):
        pass
    assert {each.name for each in tmp_path.iterdir()} == kept
