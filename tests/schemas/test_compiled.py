import subprocess
import sys

from llvmlite.binding import get_host_cpu_features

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


SUMS = """
import numpy as np
from schemas.compiled import kernel

@kernel(fastmath=True, _nrt=False)
def dot(left, right):
    total = 0.0
    for i in range(256):
        total += left[i] * right[i]
    return total

@kernel(_nrt=False)
def dots(left, right, sums):
    for i in range(len(sums)):
        sums[i] = dot(left[i:], right[i:])

sums = np.zeros(40)
dots(*np.random.default_rng(0).random((2, 300)), sums)
print(sum(dots.stats.cache_hits.values()), sums.tobytes().hex())
"""


def test_a_fresh_kernel_and_its_cached_copy_give_the_same_bits(tmp_path, environment):
    (tmp_path / "script.py").write_text(SUMS)
    settings = environment | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    # On this processor, optimising a sum for a second time changes its order.
    if get_host_cpu_features().get("avx2"):
        settings |= {"NUMBA_CPU_NAME": "znver3", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    command = [sys.executable, tmp_path / "script.py"]
    fresh, cached = (subprocess.check_output(command, env=settings, text=True).split() for _ in range(2))
    assert (fresh[0], cached[0]) == ("0", "1") and fresh[1] == cached[1]


LATER = """
import sys
import numpy as np
from schemas.compiled import kernel

@kernel
def twice(values):
    found = np.empty(len(values), values.dtype)
    for i in range(len(values)):
        found[i] = 2 * values[i]
    return found

print(twice(np.ones(3)).sum(), "numba.np.arraymath" in sys.modules)
print(twice(np.ones(2, sys.argv[1])).sum())
"""


def test_a_cached_kernel_loads_without_the_compiler_which_still_works_afterwards(tmp_path, environment):
    (tmp_path / "script.py").write_text(LATER)
    settings = environment | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    outputs = [
        subprocess.check_output(
            [sys.executable, tmp_path / "script.py", kind], env=settings, text=True
        ).split()
        for kind in ("float64", "int64")
    ]
    assert outputs == [["6.0", "True", "4.0"], ["6.0", "False", "4"]]
