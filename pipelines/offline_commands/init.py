"""offline init."""

import os
import shlex
from pathlib import Path

from pipelines.offline_commands.report import Report, under
from schemas.errors import InputError
from schemas.files import replacing

TEMPLATES = Path(__file__).parent / "templates"


def write_templates(folder: Path) -> Report:
    paths = [folder / "medium.toml", folder / "problem.toml"]
    for path in paths:
        if os.path.lexists(path):
            cause = "this file exists, and init never overwrites"
            raise InputError(cause, "Choose another folder", file=path)
    for path in paths:
        with replacing(path) as draft:
            draft.write_bytes((TEMPLATES / path.name).read_bytes())
    medium, problem, store, out = (
        shlex.quote(each.as_posix()) for each in (*paths, folder / "store.h5", folder / "solution")
    )
    steps = [f"offline run {medium} -o {store}", f"online run {store} {problem} -o {out}"]
    names = list(map(str, paths))
    return Report({"files": names}, [*under("wrote", names), *under("next", steps)])
