import os
import sys

import pytest

from online.environment import prepare_environment, require_firedrake
from schemas import SolverError


def test_only_our_own_prefix_is_set_up_and_a_users_choices_stay(tmp_path, monkeypatch):
    before = {"PATH": "/usr/bin", "OMP_NUM_THREADS": "4"}
    monkeypatch.setattr(os, "environ", dict(before))
    monkeypatch.setattr(sys, "platform", "linux")
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    prepare_environment()
    assert os.environ == before

    (tmp_path / ".setup").mkdir()
    prepare_environment()
    prepare_environment()
    assert os.environ == before | {"PATH": f"{tmp_path}/bin:/usr/bin", "OMPI_CC": "gcc", "OMPI_CXX": "g++"}


def test_on_macos_our_prefix_compiles_with_clang_and_apples_headers(tmp_path, monkeypatch):
    (tmp_path / ".setup").mkdir()
    (tmp_path / "xcrun").write_text('#!/bin/sh\n[ "$1" = --show-sdk-path ] && echo /Library/MacOSX.sdk\n')
    (tmp_path / "xcrun").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    prepare_environment()
    found = [os.environ[name] for name in ("OMPI_CC", "OMPI_CXX", "SDKROOT")]
    assert found == ["clang", "clang++", "/Library/MacOSX.sdk"]


def test_on_windows_the_remedy_is_wsl(monkeypatch):
    monkeypatch.setattr("online.environment.find_spec", lambda _: None)
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(SolverError, match="under WSL"):
        require_firedrake()
