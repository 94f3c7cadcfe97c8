"""The kinds of microstructure. A new kind is one file, its table in `schemas.inputs`, and a line here."""

from importlib import import_module
from typing import Any

from offline.media.material import Material
from offline.media.microstructure import Microstructure
from offline.media.setting import Setting
from schemas.errors import error_context

# The class in the module of the kind's name. Kind "table" has no cells: see `table.read_samples`.
KINDS = {
    "formula": "FormulaMedium",
    "image": "ImageMedium",
    "checkerboard": "CheckerboardMedium",
    "field": "FieldMedium",
}


def create(table: Any, setting: Setting, material: Material) -> Microstructure:
    """What a `[microstructure]` table describes for one `material`, checked as far as is quick."""
    kind = getattr(import_module(f"{__name__}.{table.kind}"), KINDS[table.kind])
    with error_context(key=setting.key):
        return kind(table, setting, material)
