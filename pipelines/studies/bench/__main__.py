"""python -m pipelines.studies.bench [NAME ...] runs the named benchmarks, or all of them."""

import pkgutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

from pipelines.terminal import BAD_INPUT, say
from schemas.errors import suggest


def main(chosen: list[str]) -> int:
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    names = [module.name for module in modules if not module.name.startswith("_")]
    if unknown := [name for name in chosen if name not in names]:
        say(f"error: there is no benchmark '{unknown[0]}'. {suggest(unknown[0], names)}.")
        return BAD_INPUT
    if len(chosen) != 1:
        # A process each, so that none inherits another's memory, threads or MPI state.
        command = [sys.executable, "-m", "pipelines.studies.bench"]
        return int(any([subprocess.run([*command, name]).returncode for name in chosen or names]))  # noqa: C419
    print(f"\n{chosen[0]}", flush=True)
    for figure in import_module(f"pipelines.studies.bench.{chosen[0]}").run():
        value = "" if figure.value is None else f"{figure.value:.4g} {figure.unit}"
        print(f"  {figure.work}: {value} {figure.verdict}".rstrip(), flush=True)
        if figure.detail:
            print(f"      {figure.detail}", flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
