import fcntl
import subprocess
import sys
from unittest.mock import patch

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from schemas import InputError, SolverError, Store
from schemas.physics import PHYSICS
from schemas.store import reader
from tests.schemas.store.examples import assert_same, physics_of, random_store

TEXT = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=8)


@settings(max_examples=25)
@given(
    seed=st.integers(0, 1000),
    d=st.sampled_from([2, 3]),
    simplex=st.booleans(),
    shapes=st.lists(st.sampled_from([(), (1,), (2, 2), (3, 3), (6, 6), (2, 3, 2)]), max_size=3),
    names=st.lists(TEXT | st.sampled_from(["../x", "a/b", "."]), max_size=3, unique=True),
    known=st.booleans(),
    text=TEXT,
)
def test_a_store_comes_back_as_it_was_written(tmp_path_factory, seed, d, simplex, shapes, names, known, text):
    physics = physics_of(d, *shapes) if shapes else None
    path, store = (
        tmp_path_factory.getbasetemp() / "any.h5",
        random_store(seed, d, simplex, physics, names, known, text),
    )
    store.write(path)
    with patch.dict(PHYSICS, shapes=lambda _: physics):
        assert_same(Store.read(path), store)


def test_an_unknown_physics_asks_for_an_upgrade(tmp_path):
    random_store(physics=physics_of(2, (3,))).write(tmp_path / "s.h5")
    with pytest.raises(InputError, match=r"holds 'shapes'.*Upgrade"):
        Store.read(tmp_path / "s.h5")


def test_each_property_comes_back_with_its_own_mesh_and_an_unknown_one_is_passed_over(tmp_path):
    physics = physics_of(2, (3, 3), (3,))
    first, second = random_store(1), random_store(2, simplex=False, physics=physics, names=())
    Store.join([first, second]).write(tmp_path / "s.h5")
    assert_same(Store.read(tmp_path / "s.h5"), first)
    with patch.dict(PHYSICS, shapes=lambda _: physics):
        assert_same(Store.read(tmp_path / "s.h5").of("shapes"), second)
        with h5py.File(tmp_path / "s.h5", "r+") as file:
            file["shapes/polynomials/centres"][0, 0] += 1
        with pytest.raises(InputError, match="shapes/polynomials/centres does not match its checksum"):
            Store.read(tmp_path / "s.h5")


def test_a_long_accented_medium_comes_back_whole(tmp_path):
    text = "# Wärmeleitfähigkeit, conductivité 熱 \n" * 5000
    random_store(text=text).write(tmp_path / "é 1.h5")
    assert Store.read(tmp_path / "é 1.h5").provenance.medium == text


def test_what_is_not_known_takes_no_room(tmp_path):
    random_store(known=False).write(tmp_path / "s.h5")
    with h5py.File(tmp_path / "s.h5") as file:
        assert set(file["samples"]) == {"points", "elements", "solved", "tensors"}


def test_equal_stores_give_equal_files_without_timestamps(tmp_path):
    random_store().write(tmp_path / "a.h5")
    Store.read(tmp_path / "a.h5").write(tmp_path / "b.h5")
    assert (tmp_path / "a.h5").read_bytes() == (tmp_path / "b.h5").read_bytes()
    with h5py.File(tmp_path / "a.h5") as file:
        file.visit((names := ["/"]).append)
        assert {h5py.h5o.get_info(file[name].id).ctime for name in names} == {0}


def test_an_invalid_store_is_not_written_over_a_good_one(tmp_path):
    store = random_store()
    store.write(tmp_path / "s.h5")
    store.polynomials.coefficients[0, 0] = np.nan
    with pytest.raises(SolverError, match="polynomials/coefficients holds numbers that are not finite"):
        store.write(tmp_path / "s.h5")
    assert_same(Store.read(tmp_path / "s.h5"), random_store())


def test_a_full_disk_is_an_error_that_leaves_the_old_store(tmp_path, root, environment):
    random_store().write(tmp_path / "s.h5")
    script = """
import resource, sys
from schemas import SolverError
from tests.schemas.store.examples import random_store
import schemas.store.writer
for room in (0, 100, 3000, 15000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
    try:
        random_store(1).write(sys.argv[1])
    except SolverError as error:
        print(error.cause)
"""
    words = [sys.executable, "-c", script, tmp_path / "s.h5"]
    result = subprocess.run(words, capture_output=True, text=True, cwd=root, env=environment)
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout == "could not be written (File too large)\n" * 4
    assert [each.name for each in tmp_path.iterdir()] == ["s.h5"]
    assert_same(Store.read(tmp_path / "s.h5"), random_store())


def test_a_read_only_store_is_read_while_another_program_locks_it(tmp_path):
    random_store().write(tmp_path / "s.h5")
    (tmp_path / "s.h5").chmod(0o444)
    with (tmp_path / "s.h5").open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert_same(Store.read(tmp_path / "s.h5"), random_store())
        random_store(1).write(tmp_path / "s.h5")
    assert_same(Store.read(tmp_path / "s.h5"), random_store(1))


def test_a_reader_keeps_its_store_when_another_takes_its_place(tmp_path, monkeypatch):
    random_store().write(tmp_path / "s.h5")
    check = reader._check_identity

    def replace_meanwhile(file):
        random_store(1).write(tmp_path / "s.h5")
        check(file)

    monkeypatch.setattr(reader, "_check_identity", replace_meanwhile)
    assert_same(Store.read(tmp_path / "s.h5"), random_store())
    assert_same(Store.read(tmp_path / "s.h5"), random_store(1))
