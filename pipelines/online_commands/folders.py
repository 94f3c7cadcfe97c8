"""A folder for each load case, whatever the case is called."""

import re
import unicodedata
from collections.abc import Sequence

from pipelines.results import is_result

SUMMARY = "summary.json"
# File systems allow 255 bytes, and a character takes up to 4.
LONGEST_NAME = 60
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def case_folders(names: Sequence[str]) -> dict[str, str]:
    """One plain name for each case, distinct also on a disk that ignores case or accents' encoding."""
    plain = {name: _plain(name) for name in names}
    folders, taken = {}, set()
    # A name that needs no change keeps its folder, whatever the others turn into.
    for name in sorted(names, key=lambda each: plain[each] != each):
        folder, number = plain[name], 1
        while (key := folder.casefold()) in taken or key == SUMMARY or is_result(key):
            number += 1
            folder = f"{plain[name]}-{number}"
        taken.add(key)
        folders[name] = folder
    return {name: folders[name] for name in names}


def _plain(name: str) -> str:
    kept = re.sub(r"[^\w .,+=%°()-]", "_", unicodedata.normalize("NFC", name))[:LONGEST_NAME]
    kept = re.sub(r"^[. ]+|[. ]+$", "_", kept)
    return f"_{kept}" if _WINDOWS_DEVICE.fullmatch(kept) else kept
