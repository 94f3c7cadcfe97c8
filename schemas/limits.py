"""Sizes past which input is refused at once. Each is far above real use, and far below a crash."""

from schemas.errors import InputError

FORMULA_LENGTH = 100_000
FORMULA_NESTING = 100
SAMPLES = 20_000_000
# The patches' lists alone would take 16 GB.
PATCH_ENTRIES = 2_000_000_000
VOXELS = 2048**3
UNKNOWNS = 500_000_000
TEXT_FILE_BYTES = 2**31
MESH_ARRAY_NUMBERS = 2**31


def require_within(count: int, limit: int, what: str, remedy: str, *, key: str = "") -> None:
    if count > limit:
        raise InputError(f"{count:,} {what} are more than the limit of {limit:,}", remedy, key=key)
