import subprocess
import sys

SCRIPT = """
from schemas.compiled import kernel

@kernel(fastmath=True)
def double(x):
    return 2 * x

print(double(21), sum(double.stats.cache_hits.values()))
"""


def test_a_kernel_is_cached_where_neither_its_folder_nor_the_home_can_be_written(tmp_path, environment):
    (tmp_path / "script.py").write_text(SCRIPT)
    # A file in place of a folder stops root too, which permissions would not.
    blocked = tmp_path / "__pycache__"
    blocked.touch()
    settings = environment | {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked), "TMPDIR": str(tmp_path)}
    settings.pop("NUMBA_CACHE_DIR", None)
    command = [sys.executable, tmp_path / "script.py"]
    outputs = [subprocess.check_output(command, env=settings, text=True).strip() for _ in range(2)]
    assert outputs == ["42 0", "42 1"]
