"""Points and output paths, as given on the command line."""

import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from schemas.errors import InputError
from schemas.files import prepare_output

if TYPE_CHECKING:
    from schemas.inputs.medium import Medium


def read_vector(text: str, count: int, option: str, dimension: int | None = None) -> list[float]:
    remedy = f"Give {count} numbers with commas between, as in {option} {','.join(['0.5'] * count)}"
    try:
        numbers = [float(each) for each in text.strip("()[] ").replace("\N{MINUS SIGN}", "-").split(",")]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"'{text:.60}' is not a list of finite numbers", remedy, key=option)
    if len(numbers) != count:
        raise InputError(
            f"'{text:.60}' does not fit a domain in {dimension or count} dimensions", remedy, key=option
        )
    return numbers


def inputs_of(medium: "Medium") -> list[Path]:
    from schemas.inputs.document import named_files

    return [*filter(None, [medium.origin]), *(file.path for file in named_files(medium))]


def require_output(output: Path, inputs: Iterable[Path | None]) -> None:
    """Refuse, before the work, an output that cannot be written or that would replace one of `inputs`."""
    prepare_output(output)
    for source in filter(None, inputs):
        if not os.path.exists(source):  # noqa: PTH110  Path.exists raises on overlong names.
            continue
        if output.exists() and output.samefile(source):
            raise InputError("the output would replace an input", "Choose another output path", file=output)
        # The folder's digest covers all its files, so each run would find that the scan had changed.
        if output.parent.samefile(source):
            cause = "the output would lie among the slices of a scan"
            raise InputError(cause, "Choose another folder", file=output)
