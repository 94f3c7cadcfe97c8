import json
from types import SimpleNamespace

import pytest

# Smooth layers normal to x1, whose tensor is (1 + x1 + 2 x2) · diag(√3, 2).
LAYERS = """
domain = { lower = [0, 0], upper = [1, 1] }
parameters = { s = "1 + x1 + 2*x2" }
microstructure = { kind = "formula", coefficient = "s * (2 + sin(2*pi*y1))" }
sampling = { divisions = [5, 4] }
"""


@pytest.fixture
def offline(tmp_path, monkeypatch, command_here):
    """Runs a command in this process, in a folder that holds layers.toml. Our errors are raised."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "layers.toml").write_text(LAYERS)

    def run(*arguments, status=0):
        result = command_here("offline", *arguments, status=status)
        fields = json.loads(result.stdout) if "--json" in arguments else None
        return SimpleNamespace(text=" ".join(result.stdout.split()), log=result.stderr, fields=fields)

    return run
