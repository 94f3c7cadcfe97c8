import os
import sys

from online.environment import prepare_environment


def test_only_our_own_prefix_is_set_up_and_a_users_choices_stay(tmp_path, monkeypatch):
    before = {"PATH": "/usr/bin", "OMP_NUM_THREADS": "4"}
    monkeypatch.setattr(os, "environ", dict(before))
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    prepare_environment()
    assert os.environ == before

    (tmp_path / ".setup").mkdir()
    prepare_environment()
    prepare_environment()
    assert os.environ == before | {"PATH": f"{tmp_path}/bin:/usr/bin", "OMPI_CC": "gcc", "OMPI_CXX": "g++"}
