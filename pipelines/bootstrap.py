"""Build an environment with Firedrake, PETSc and effmat, given only Python and pip.

    python -m pipelines.bootstrap PREFIX [PIP-ARGUMENT ...]

The pip arguments say where effmat comes from: a wheel, a checkout or a git address. This file needs the
standard library alone, since it runs before anything is installed.
"""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import IO, Any

from schemas.toolchain import compiler_settings

RATTLER = "py-rattler==0.30.*"
CONDA_PACKAGES = (
    "python 3.12.*",
    # Firedrake asks for this very petsc4py, and pip would try to build it in place of any other.
    "petsc ==3.26.0 real*",
    "petsc4py ==3.26.0",
    *("openmpi", "mpi4py", "numpy", "scipy", "numba", "cython", "pip", "setuptools"),
    *("c-compiler", "cxx-compiler", "fortran-compiler", "pkg-config", "cmake", "ninja"),
)
BUILD_TOOLS = (
    *("petsctools", "pkgconfig", "pybind11", "rtree", "firedrake-rtree"),
    *("scikit-build-core", "hatchling", "wheel"),
)
FIREDRAKE = "firedrake==2026.10.0"
# What is compiled links to its own prefix by path, so pip's cache must not hand it to another.
COMPILE_HERE = ("--no-build-isolation", "--no-cache-dir")
# Each step downloads, and one dropped connection should not end the set-up.
ATTEMPTS = 3

# Runs in a scratch environment that has py-rattler. Naming no package as installed relinks them all,
# which mends whatever an interrupted call left half done.
INSTALL_CONDA_PACKAGES = """
import asyncio, os, sys
from rattler import VirtualPackage, install, solve

async def main(prefix, *specs):
    records = await solve(["conda-forge"], specs, virtual_packages=VirtualPackage.detect())
    print(f"Installing {len(records)} packages", flush=True)
    await install(records, prefix, installed_packages=[], show_progress=sys.stderr.isatty())

status = 0
try:
    asyncio.run(main(*sys.argv[1:]))
except Exception as error:
    print(f"error: {error}", file=sys.stderr, flush=True)
    status = 1
# rattler's threads can crash an interpreter that shuts down while they still run.
os._exit(status)
"""


def install_conda_packages(prefix: Path, specs: Sequence[str]) -> None:
    scratch = prefix / ".setup" / "rattler"
    python = scratch / "bin" / "python"
    subprocess.run([sys.executable, "-m", "venv", "--clear", scratch], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", RATTLER], check=True)
    with tempfile.TemporaryDirectory() as spare:
        # rattler cannot do without locks in its cache, and a cluster's home folders may have none.
        caches = {} if _cache_has_locks() else {"XDG_CACHE_HOME": spare, "RATTLER_CACHE_DIR": spare}
        command = [str(python), "-c", INSTALL_CONDA_PACKAGES, str(prefix), *specs]
        subprocess.run(command, check=True, env=os.environ | caches)
    shutil.rmtree(scratch)


def _cache_has_locks() -> bool:
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as file:
            return _lock(file)
    except OSError:
        return False


def _lock(file: IO[Any]) -> bool:
    """Wait for the file's lock, or return False if its file system has none."""
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX)
    except OSError:
        return False
    return True


def install_with_pip(prefix: Path, arguments: Sequence[str]) -> None:
    # pip writes INSTALLER last, and would take a package that it was cut off from as installed.
    for record in prefix.glob("lib/python3.*/site-packages/*.dist-info"):
        if not (record / "INSTALLER").exists():
            shutil.rmtree(record)
    compilers = compiler_settings()
    environment = os.environ | {
        "PATH": f"{prefix / 'bin'}{os.pathsep}{os.environ.get('PATH', '')}",
        "PETSC_DIR": str(prefix),
        "PETSC_ARCH": "",
        "HDF5_DIR": str(prefix),
        "PYTHONNOUSERSITE": "1",
        **compilers,
        **{"CC": compilers["OMPI_CC"], "CXX": compilers["OMPI_CXX"], "FC": "gfortran"},
    }
    command = [f"{prefix}/bin/python", "-m", "pip", "install", "--root-user-action=ignore", *arguments]
    subprocess.run(command, check=True, env=environment)


def _with_retries(step: Callable[[], None]) -> None:
    for attempt in range(1, ATTEMPTS + 1):
        try:
            return step()
        except subprocess.CalledProcessError as error:
            print(f"Attempt {attempt} of {ATTEMPTS} ended with status {error.returncode}.", file=sys.stderr)
            if attempt == ATTEMPTS:
                raise


def build(prefix: Path, project: Sequence[str]) -> None:
    """Run the steps that `prefix` still lacks. A step is stamped only once it has finished."""
    conda, pip = partial(install_conda_packages, prefix), partial(install_with_pip, prefix)
    steps: list[tuple[str, Callable[[Sequence[str]], None], Sequence[str]]] = [
        ("PETSc, MPI and compilers from conda-forge", conda, CONDA_PACKAGES),
        ("Build tools", pip, BUILD_TOOLS),
        ("Compiling libsupermesh", pip, [*COMPILE_HERE, "libsupermesh"]),
        ("Compiling Firedrake", pip, [*COMPILE_HERE, FIREDRAKE]),
    ]
    recipe = hashlib.sha256()
    for number, (title, install, arguments) in enumerate(steps, start=1):
        recipe.update(repr(arguments).encode())
        stamp = prefix / ".setup" / f"{number}-{recipe.hexdigest()[:12]}"
        heading = f"[{number}/{len(steps) + 1}] {title}"
        print(f"{heading}: done earlier" if stamp.exists() else heading, flush=True)
        if not stamp.exists():
            _with_retries(partial(install, arguments))
            stamp.touch()
    print(f"[{len(steps) + 1}/{len(steps) + 1}] effmat", flush=True)
    # pip would keep an installed effmat of the same version, though it came from other code.
    if any(prefix.glob("lib/python3.*/site-packages/effmat-*.dist-info")):
        _with_retries(partial(pip, ["--force-reinstall", "--no-deps", *project]))
    _with_retries(partial(pip, project))
    # Conda's bytecode is stale once linked. Where Python may not rewrite it, each start would compile it.
    library = next(prefix.glob("lib/python3.??"), prefix)
    compile_all = ["-m", "compileall", "-qq", "-j0", "-x", "/tests?/", str(library)]
    if (prefix / "bin" / "python").exists():
        subprocess.run([f"{prefix}/bin/python", *compile_all], check=False, capture_output=True)


def main() -> int:
    if len(sys.argv) < 3 or sys.argv[1].startswith("-"):
        print(__doc__, file=sys.stderr)
        return 2
    if sys.platform == "win32":
        print("Firedrake does not run on Windows itself. Run this under WSL.", file=sys.stderr)
        return 2
    prefix = Path(sys.argv[1]).resolve()
    (prefix / ".setup").mkdir(parents=True, exist_ok=True)
    print(f"Setting up Firedrake in {prefix}. The first time takes a few minutes and 3 GB.", flush=True)
    start = time.monotonic()
    with (prefix / ".setup" / "lock").open("w") as lock:
        try:
            if not _lock(lock):
                print("This file system has no locks, so start no second set-up meanwhile.", file=sys.stderr)
            build(prefix, sys.argv[2:])
        except (subprocess.CalledProcessError, KeyboardInterrupt):
            print("Set-up stopped. Run the same command again to go on from this step.", file=sys.stderr)
            return 1
    print(f"Ready after {time.monotonic() - start:.0f} s: {prefix / 'bin' / 'online'}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
