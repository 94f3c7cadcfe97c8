"""offline init."""

import io
import os
import shlex
from pathlib import Path

from pipelines.offline_commands.report import Report, under
from schemas.errors import InputError
from schemas.files import replacing

TEMPLATES = Path(__file__).parent / "templates"


def write_templates(folder: Path, template: str) -> Report:
    names = ("medium.toml", "problem.toml")
    files = {folder / name: (TEMPLATES / template / name).read_bytes() for name in names}
    if template == "scan":
        files[folder / "made-up-scan.tif"] = _made_up_scan()
    for path in files:
        if os.path.lexists(path):
            cause = "this file exists, and init never overwrites"
            raise InputError(cause, "Choose another folder", file=path)
    for path, content in files.items():
        with replacing(path) as draft:
            draft.write_bytes(content)
    medium, problem, store, out = (
        shlex.quote((folder / name).as_posix()) for name in (*names, "store.h5", "solution")
    )
    steps = [f"offline run {medium} -o {store}", f"online run {store} {problem} -o {out} --verify"]
    if template == "lattice":
        part = shlex.quote((folder / "part.stl").as_posix())
        steps.append(f"offline geometry {medium} --output-scale 1000 -o {part}")
    written = list(map(str, files))
    return Report({"files": written}, [*under("wrote", written), *under("next", steps)])


def _made_up_scan() -> bytes:
    """Dark pores in a bright solid, with blurred edges as a scanner leaves them."""
    import numpy as np
    import tifffile
    from scipy.ndimage import gaussian_filter

    noise = gaussian_filter(np.random.default_rng(0).normal(size=(64, 64, 64)), 2)
    greys = 128 + 80 * np.tanh(3 * (noise - np.quantile(noise, 0.15)) / noise.std())
    tifffile.imwrite(file := io.BytesIO(), greys.astype(np.uint8), metadata=None)
    return file.getvalue()
