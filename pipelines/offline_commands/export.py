"""offline export."""

from pathlib import Path

from pipelines.offline_commands.arguments import require_output
from pipelines.offline_commands.report import Report
from schemas.errors import blaming
from schemas.store.contents import Store


def export_store(path: Path, output: Path, points: Path | None, mesh: Path | None) -> Report:
    store = Store.read(path)
    require_output(output, [path, points, mesh])
    from pipelines.export import export

    with blaming(file=path):
        export(store, output, points=points, mesh=mesh)
    return Report({"files": [str(output)]}, [("wrote", str(output))])
