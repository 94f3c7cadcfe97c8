"""offline refit."""

import time
from collections.abc import Sequence
from pathlib import Path

from pipelines.offline_commands.arguments import require_output
from pipelines.offline_commands.report import Report
from pipelines.offline_commands.summary import figures, store_rows
from schemas.errors import blaming
from schemas.store.contents import Store


def refit_store(path: Path, output: Path, overrides: Sequence[str]) -> Report:
    start = time.monotonic()
    old = Store.read(path)
    require_output(output, [path])
    from offline.refit import refit

    fit_start = time.monotonic()
    with blaming(file=path):
        store = refit(old, overrides)
    fit_seconds = time.monotonic() - fit_start
    store.write(output)
    fields = figures(store)
    seconds = {"cells": 0.0, "fit": fit_seconds, "total": time.monotonic() - start}
    rows = [("store", str(output)), *store_rows(store, fields)]
    return Report(fields | {"cells_solved": 0, "seconds": seconds}, rows)
