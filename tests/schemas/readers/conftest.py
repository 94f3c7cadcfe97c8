from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def meshes():
    return Path(__file__).parent / "meshes"


@pytest.fixture
def saved(tmp_path):
    """Writes text or bytes under a name, and gives the path."""

    def save(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save
