"""The `online` executable: its options. The work is imported when it runs, so that help is quick."""

from pathlib import Path
from typing import Annotated

import typer

from pipelines.terminal import AsJson, Overrides, make_app, run_app

app = make_app("Find a part's temperature, stress and flow from the properties that `offline` stored.")

StoreFile = Annotated[Path, typer.Argument(metavar="STORE", help="A store that `offline run` wrote.")]
ProblemFile = Annotated[Path, typer.Argument(metavar="PROBLEM", help="The problem file, in TOML.")]
Folder = Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder for the results.")]
Verify = Annotated[bool, typer.Option("--verify", help="Give each number a ±, and say what would lower it.")]


def main() -> None:
    run_app(app)


@app.command()
def run(
    store: StoreFile,
    problem: ProblemFile,
    output: Folder,
    verify: Verify = False,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Solve, and write solution.vtu, solution.png and summary.json.

    Load cases go to DIR/<case>/. Under mpiexec, the mesh is spread over the ranks.
    """
    from pipelines.online_commands.run import run_problem

    run_problem(store, problem, output, overrides or [], verify=verify, as_json=as_json)


@app.command()
def optimize(
    store: StoreFile,
    problem: ProblemFile,
    output: Folder,
    verify: Verify = False,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Find the grading that [optimize] asks for, and solve it.

    The grading goes to design.vtu. Ctrl-C ends the search with the best design so far.
    """
    from pipelines.online_commands.optimize import OptimizeJob
    from pipelines.online_commands.run import run_problem

    run_problem(store, problem, output, overrides or [], verify=verify, as_json=as_json, job=OptimizeJob)
