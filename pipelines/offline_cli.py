"""The `offline` executable: its options. Each command is imported when it runs, so that help is quick."""

import gc
import os
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipelines.terminal import AsJson, Overrides, make_app, run_app
from schemas.errors import collecting

if TYPE_CHECKING:
    from schemas.inputs.medium import Medium

app = make_app("Solve the cells of a microstructure once, and store its effective properties for `online`.")

MediumFile = Annotated[Path, typer.Argument(metavar="MEDIUM", help="The medium file, in TOML.")]
StoreFile = Annotated[Path, typer.Argument(metavar="STORE", help="A store that `offline run` wrote.")]
NewStore = Annotated[Path, typer.Option("--output", "-o", metavar="STORE", help="The store to write.")]
Workers = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Cores to use. Default: all that the job was given.")
]
With = Annotated[
    list[str] | None,
    typer.Option(
        "--with",
        metavar="NAME=VALUE",
        help="Set a free parameter to a number, a formula of x or a data file. Repeatable.",
    ),
]
Picture = Annotated[Path | None, typer.Option(metavar="FILE.png", help="Draw it, as .png, .pdf or .svg.")]
Template = StrEnum("Template", ["smooth", "lattice", "scan", "composite"])


def main() -> None:
    # The cores belong to the workers, and sums that are split among threads would depend on their number.
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"
    # Imports make many objects and no garbage. Searching them again and again takes a tenth of the start.
    gc.set_threshold(20_000)
    with collecting():  # Each warning is said once.
        run_app(app)


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    template: Annotated[Template, typer.Option(help="What the part is made of.")] = Template.smooth,
    as_json: AsJson = False,
) -> None:
    """Write a medium and a problem to start from."""
    from pipelines.offline_commands.init import write_templates

    write_templates(folder, template).show(as_json)


@app.command()
def check(
    medium: MediumFile, workers: Workers = None, overrides: Overrides = None, as_json: AsJson = False
) -> None:
    """Validate a medium and predict the cost of its run."""
    model = _read(medium, overrides)
    from pipelines.offline_commands.check import check_medium

    check_medium(model, workers).show(as_json)


@app.command()
def cell(
    medium: MediumFile,
    at: Annotated[
        str | None, typer.Option(metavar="X1,X2", help="Where in the domain. Default: near its middle.")
    ] = None,
    gradient: Annotated[
        str | None,
        typer.Option(metavar="G1,G2", help="The mean gradient for --fields and --plot. Default: 1,0."),
    ] = None,
    strain: Annotated[
        str | None,
        typer.Option(metavar="E11,E22,…", help="The same for the stress: a mean strain, in Voigt's order."),
    ] = None,
    flow: Annotated[
        str | None,
        typer.Option(metavar="G1,G2", help="The same for the velocity: the fall of pressure over viscosity."),
    ] = None,
    fields: Annotated[
        Path | None,
        typer.Option(metavar="FILE.vti", help="Write the fine-scale field and flux, for ParaView."),
    ] = None,
    plot: Picture = None,
    solid: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The formula whose walls and pores are measured. Default: solid."),
    ] = None,
    workers: Workers = None,
    values: With = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Solve one cell and print its properties."""
    model = _read(medium, overrides, values)
    from pipelines.offline_commands.cell import solve_one

    solve_one(
        model,
        at,
        loads={"gradient": gradient, "strain": strain, "flow": flow},
        fields=fields,
        plot=plot,
        workers=workers,
        solid=solid,
    ).show(as_json)


@app.command()
def run(
    medium: MediumFile,
    output: NewStore,
    workers: Workers = None,
    reuse: Annotated[
        list[Path] | None,
        typer.Option(metavar="OLD.h5", help="Take the cells that still apply from this store. Repeatable."),
    ] = None,
    max_seconds: Annotated[
        float | None,
        typer.Option(min=0, metavar="S", help="Stop solving cells after this time, with status 75."),
    ] = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Solve the cells and write the store.

    Finished cells go to STORE.partial, from which the same command resumes. Under mpiexec or srun, the
    cells are spread over the ranks.
    """
    from pipelines.offline_commands.run import RunRequest, run_on_any_rank

    if report := run_on_any_rank(
        RunRequest(medium, output, overrides or [], workers, reuse or [], max_seconds)
    ):
        report.show(as_json)


@app.command()
def refit(
    store: StoreFile,
    output: NewStore,
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="reconstruction.KEY=VALUE", help="Change the fit. Repeatable."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Fit a store's samples again, solving no cell."""
    from pipelines.offline_commands.stores import refit_store

    refit_store(store, output, overrides or []).show(as_json)


@app.command()
def inspect(
    store: StoreFile,
    at: Annotated[
        list[str] | None, typer.Option(metavar="X1,X2", help="Print the properties here. Repeatable.")
    ] = None,
    exact: Annotated[
        str | None,
        typer.Option(metavar="FORMULA", help="Compare with this coefficient, a formula of x or a list."),
    ] = None,
    plot: Picture = None,
    values: With = None,
    as_json: AsJson = False,
) -> None:
    """Summarise a store, evaluate it or draw it."""
    from pipelines.offline_commands.stores import inspect_store

    inspect_store(store, at or [], exact, plot, values).show(as_json)


@app.command()
def export(
    store: StoreFile,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="A .vtu, .csv or Abaqus .inp.")
    ],
    points: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Evaluate at the points of this table.")
    ] = None,
    mesh: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Evaluate on each element of this mesh.")
    ] = None,
    scale: Annotated[
        float | None,
        typer.Option(metavar="S", help="Multiply the coordinates of --mesh or --points by this."),
    ] = None,
    tolerance: Annotated[
        float | None,
        typer.Option(
            metavar="T", help="The relative error of splitting and of binning. Default: the store's."
        ),
    ] = None,
    split: Annotated[
        bool | None,
        typer.Option(
            "--split/--no-split",
            help="Split the store's elements until they follow the grading, or keep them.",
        ),
    ] = None,
    only: Annotated[
        str | None,
        typer.Option("--property", metavar="NAME", help="Write only this one of the store's properties."),
    ] = None,
    values: With = None,
    as_json: AsJson = False,
) -> None:
    """Write the store's properties for another solver."""
    from pipelines.offline_commands.stores import export_store

    export_store(
        store, output, points, mesh, scale=scale, tolerance=tolerance, split=split, only=only, values=values
    ).show(as_json)


@app.command()
def geometry(
    medium: MediumFile,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="An .stl or a .3mf.")],
    solid: Annotated[
        str, typer.Option(metavar="NAME", help="The formula that is true in the solid.")
    ] = "solid",
    mesh: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The mesh of the part. Default: the domain.")
    ] = None,
    fill: Annotated[
        list[str] | None,
        typer.Option(metavar="GROUP", help="A group that holds lattice; the rest is solid. Repeatable."),
    ] = None,
    scale: Annotated[
        float | None, typer.Option(metavar="S", help="Multiply the coordinates of --mesh by this.")
    ] = None,
    output_scale: Annotated[
        float, typer.Option(metavar="S", help="Multiply the file's coordinates by this: 1000 for m to mm.")
    ] = 1.0,
    resolution: Annotated[
        int | None,
        typer.Option(
            min=4, max=1024, metavar="N", help="Grid steps in a period. Default: what the walls need."
        ),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only predict the file's size.")] = False,
    values: With = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Write the part's lattice as a watertight file to print."""
    model = _read(medium, overrides, values)
    from pipelines.offline_commands.geometry import write_part

    write_part(
        model,
        output,
        solid=solid,
        mesh=mesh,
        fill=fill or (),
        scale=scale,
        resolution=resolution,
        output_scale=output_scale,
        dry_run=dry_run,
    ).show(as_json)


@app.command()
def draw(
    medium: MediumFile,
    solution: Annotated[
        Path, typer.Argument(metavar="SOLUTION", help="The folder that `online` wrote, or a .vtu in it.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="A .png, .pdf or .svg.")],
    field: Annotated[
        str | None, typer.Option(metavar="NAME", help="The field of the .vtu that gives the colours.")
    ] = None,
    view: Annotated[
        str | None, typer.Option(metavar="X1,X2,X3", help="The direction from the part to the eye.")
    ] = None,
    solid: Annotated[
        str, typer.Option(metavar="NAME", help="The formula that is true in the solid.")
    ] = "solid",
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Draw a solved lattice, cut open and coloured by a field."""
    model = _read(medium, overrides)
    from pipelines.offline_commands.draw import draw_part

    draw_part(model, solution, output, field=field, solid=solid, view=view).show(as_json)


def _read(path: Path, overrides: list[str] | None, values: list[str] | None = None) -> "Medium":
    """Before the solvers are imported, so that a mistake in the file is reported at once."""
    from schemas.inputs.free import read_with
    from schemas.inputs.medium import Medium

    model = Medium.read(path, overrides=overrides or ())
    return model.with_defaults(read_with(values, model.free))
