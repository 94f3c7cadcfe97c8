"""python -m pipelines.studies.paper [--full] [-o FOLDER] [NAME ...]"""

import sys
import time
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from pipelines.studies.paper.experiments import TITLES
from pipelines.terminal import run_app, say
from schemas.errors import InputError, suggest
from schemas.files import prepare_output, read_text, replacing

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


@app.command(context_settings={"help_option_names": ["-h", "--help"]})
def main(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help=f"Any of {', '.join(TITLES)}.")
    ] = None,
    full: Annotated[bool, typer.Option("--full", help="Use the paper's sizes, which takes hours.")] = False,
    folder: Annotated[Path, typer.Option("-o", "--output", metavar="FOLDER")] = Path("results/paper"),
) -> None:
    """Redo the paper's experiments, or the named ones. FOLDER gets the pictures, and report.md."""
    for name in names or ():
        if name not in TITLES:
            raise InputError(f"there is no experiment '{name}'", suggest(name, list(TITLES)))
    report = folder / "report.md"
    prepare_output(report)
    # PETSc would take our options for its own, and complain of them at the end.
    del sys.argv[1:]

    from pipelines.running.pool import LocalPool
    from pipelines.studies.paper.study import Study

    with LocalPool() as pool:
        for name in names or TITLES:
            start, study = time.perf_counter(), Study(folder, full, pool)
            parts = [f"## {TITLES[name]}\n"]
            print(parts[0], flush=True)
            for table in import_module(f"{__package__}.experiments.{name}").run(study):
                parts.append(table.markdown())
                print(parts[-1], flush=True)
            parts += [f"![{picture.stem}]({picture.name})\n" for picture in study.pictures]
            parts.append(
                f"`{name}`, {'full' if full else 'quick'} form, {time.perf_counter() - start:.0f} s.\n"
            )
            print(parts[-1], flush=True)
            _write(folder / f"{name}.md", parts)
            # The sections of earlier runs stay, so that one experiment can be redone alone.
            sections = [folder / f"{each}.md" for each in TITLES]
            _write(report, [read_text(each) for each in sections if each.exists()])
    say(f"Wrote {report}.")


def _write(path: Path, parts: list[str]) -> None:
    with replacing(path) as draft:
        draft.write_text("\n".join(parts), encoding="utf-8")


if __name__ == "__main__":
    run_app(app)
