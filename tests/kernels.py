"""A fresh clone compiles about 150 of Firedrake's kernels in the tests. This takes two fifths off that."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

from schemas.toolchain import compiler_settings

# Those of PyOP2. With any others, gcc passes over the precompiled header and reads the plain one.
FLAGS = ["-fPIC", "-std=gnu11", "-march=native", "-O2", "-ffast-math"]


def kernel_settings():
    """Environment variables that change no generated code."""
    # PyOP2 keeps the finished code, so that loopy need not keep each step towards it.
    settings, prefix = {"LOOPY_NO_CACHE": "1"}, Path(sys.prefix)
    if sys.platform != "linux" or not (prefix / ".setup").is_dir():
        return settings
    # Most of the C compiler's time goes into reading PETSc's headers. They go with the prefix, as this does.
    header, compiled = prefix / ".cache/kernels.h", prefix / ".cache/kernels.h.gch"
    if not compiled.exists():
        header.parent.mkdir(exist_ok=True)
        header.write_text("#include <complex.h>\n#include <math.h>\n#include <petsc.h>\n")
        draft = header.with_suffix(f".{os.getpid()}")
        path = {"PATH": f"{prefix / 'bin'}{os.pathsep}{os.environ['PATH']}"}
        command = ["mpicc", *FLAGS, f"-I{prefix / 'include'}", "-x", "c-header", "-c", header, "-o", draft]
        subprocess.run(command, env=os.environ | compiler_settings() | path, check=True)
        draft.replace(compiled)
    return settings | {"PYOP2_CFLAGS": shlex.join(["-include", str(header)])}
