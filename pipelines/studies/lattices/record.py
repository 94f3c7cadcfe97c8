"""The full solves that a folder already has, so that an interrupted study goes on where it was."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from schemas.files import replacing


class Record:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.known: dict[str, Any] = json.loads(path.read_text()) if path.exists() else {}

    def __call__(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """`function(*arguments)`, which must be a JSON value."""
        if (key := f"{function.__name__}{arguments!r}") not in self.known:
            self.known[key] = function(*arguments)
            with replacing(self.path) as draft:
                draft.write_text(json.dumps(self.known, indent=0))
        return self.known[key]
