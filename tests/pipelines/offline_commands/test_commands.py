"""What each command prints and writes."""

import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

from online.model.plan import plan
from pipelines.offline_commands.wording import blocked_directions
from pipelines.running.pool import LocalPool
from schemas import InputError, Store
from schemas.inputs.problem import Problem
from schemas.physics import conduction

UNIT = np.diag([np.sqrt(3), 2])
EXACT = "[s*sqrt(3), max(2*s, 0)]"
IMAGE = """
domain = { lower = [0, 0], upper = [1, 1] }
sampling = { divisions = 2 }
cell = { bounds = true }

[microstructure]
kind = "image"
file = "scan.npy"
phases = [{ label = 0, coefficient = 0 }, { label = 1, coefficient = 1 }]
"""


@pytest.fixture
def slit(offline):
    """16 × 16 voxels of 1 with one column of 0, whose tensor is diag(0, 15/16)."""
    np.save("scan.npy", np.tile(np.arange(16) != 5, (16, 1)).astype(np.uint8))
    Path("slit.toml").write_text(IMAGE)
    return "slit.toml"


def test_init_writes_files_that_run_as_they_are_and_never_overwrites(offline, command_here):
    offline("init", "new folder")
    assert offline("run", "new folder/medium.toml", "-o", "s.h5", "--json").fields["tolerance"]["met"]
    result = command_here("online", "run", "s.h5", "new folder/problem.toml", "-o", "out", "--json")
    # With A = I the integral is 0.0351, and here A lies between the host's 1 and the fibre's 10.
    assert 0.00351 < json.loads(result.stdout)["integral"] < 0.0351
    Path("new folder/medium.toml").unlink()
    with pytest.raises(InputError, match=r"problem\.toml.*never overwrites"):
        offline("init", "new folder")
    assert not Path("new folder/medium.toml").exists()


@pytest.mark.parametrize(
    ("template", "rho"), [("lattice", 0.35 * 2670), ("scan", 0.85 * 3200), ("composite", (2550 + 1200) / 2)]
)
def test_each_template_gives_a_store_that_its_problem_fits(offline, template, rho):
    offline("init", "new", "--template", template)
    # The lattice's wetted area would take most of the time.
    coarse = ["cell.check_error=false", "averages.wetted=1"]
    coarse += [] if template == "scan" else ["cell.resolution=8", "sampling.tolerance=0.5"]
    offline("run", "new/medium.toml", "-o", "s.h5", "--workers", 1, *(f"--set={each}" for each in coarse))
    store = Store.read("s.h5")
    assert store.average("rho", [np.mean(store.mesh.bounds, axis=0)]) == pytest.approx(rho, rel=0.01)
    assert plan(store, Problem.read("new/problem.toml"))


def test_cell_gives_the_tensor_at_the_point_with_its_averages(offline):
    fields = offline("cell", "layers.toml", "--at", "0.3,0.4", "--set", "averages.c=s*y1", "--json").fields
    np.testing.assert_allclose(fields["tensor"], 2.1 * UNIT, atol=1e-7)
    assert fields["averages"] == {"c": pytest.approx(1.05)}
    assert {"iterations", "seconds"} <= set(fields) and "lower" not in fields


def test_a_scan_is_described_with_its_fractions_bounds_and_blocked_direction(offline, slit):
    for text in (
        offline("cell", slit).text,
        offline("run", slit, "-o", "s.h5").text,
        offline("inspect", "s.h5").text,
    ):
        assert "periodic boundary, bracketed method" in text
        assert "0: 6.25 %, 1: 93.75 %" in text
        assert "0.9375 ≤ A22 ≤ 0.9375" in text
        assert "does not percolate along x1" in text and "along x2" not in text


def test_a_blocked_direction_is_found_off_the_axes_too_and_high_contrast_is_none():
    tensors = np.array([np.diag([1e-9, 1]), [[1, 1], [1, 1]], np.zeros((2, 2))]) * 1e-15
    found = {
        name: rows.tolist()
        for name, rows in blocked_directions(*conduction(tensors.shape[-1]).blocks, tensors).items()
    }
    assert found == {"x1": [2], "x2": [2], "an oblique direction": [1]}


def test_cell_writes_its_fields_and_a_picture(offline, slit):
    offline("cell", slit, "--gradient", "0,1", "--fields", "out/cell.vti", "--plot", "out/cell.png")
    assert all(f'Name="{name}"'.encode() in Path("out/cell.vti").read_bytes() for name in ("field", "flux"))
    assert len(Image.open("out/cell.png").getcolors(10**6)) > 100


def test_check_predicts_the_cells_and_the_size_of_the_store(offline):
    settings = ("--set", "sampling.divisions=24", "--json")
    predicted = offline("check", "layers.toml", *settings).fields
    assert list(Path().iterdir()) == [Path("layers.toml")]
    assert (
        predicted["cells"]
        == offline("run", "layers.toml", "-o", "s.h5", *settings).fields["cells_solved"]
        < 24**2
    )
    assert predicted["store_bytes"] == pytest.approx(Path("s.h5").stat().st_size, rel=0.2)


def test_run_reports_its_figures_and_inspect_evaluates_the_store(offline):
    fields = offline("run", "layers.toml", "-o", "s.h5", "--json").fields
    assert (fields["samples"], fields["cells_solved"], fields["elements"], fields["degree"]) == (
        20,
        20,
        20,
        3,
    )
    assert fields["lambda_max"] >= 1 and fields["estimated_error"] < 1e-7
    assert set(fields["seconds"]) == {"cells", "fit", "total"}
    seen = offline("inspect", "s.h5", "--at", "0,0", "--at", "(1, 0.5)", "--exact", EXACT, "--json").fields
    np.testing.assert_allclose(seen["values"], [UNIT, 3 * UNIT], atol=1e-7)
    assert seen["modelling_error"] < 1e-6 and seen["lambda_max"] == fields["lambda_max"]
    # At (1, 1), where s = 4, this is off by 8 - 4√3 in A11.
    wrong = offline("inspect", "s.h5", "--exact", '[["2*s", 0], [0, "2*s"]]', "--json").fields
    assert wrong["modelling_error"] == pytest.approx(8 - 4 * np.sqrt(3), rel=1e-5)


def test_an_error_that_cannot_be_known_is_never_printed_as_a_number(offline):
    Path("t.csv").write_text("x1,x2,a\n0.5,0.5,2\n")
    table = ("--set", 'microstructure={kind="table", file="t.csv"}', "--set", "parameters={}")
    arguments = ("run", "layers.toml", "-o", "s.h5", *table, "--set", "sampling.divisions=1")
    assert "estimated error not known" in offline(*arguments).text
    assert offline(*arguments, "--json").fields["estimated_error"] is None


def test_the_guard_and_a_missed_tolerance_are_reported(offline):
    jump = ("--set", "parameters.s=where(x1 + x2 < 0.9, 1, 100)")
    assert "positivity guard flattened" in offline("run", "layers.toml", "-o", "s.h5", *jump).text
    coarse = ("--set", "sampling.tolerance=1e-9", "--set", "cell.resolution=5")
    assert "1e-09, NOT met" in offline("run", "layers.toml", "-o", "s.h5", *coarse).text


def test_the_error_of_a_finite_cell_is_shown_or_said_to_be_left_out(offline):
    finite = (
        "layers.toml",
        "--set",
        "cell={boundary='dirichlet', resolution=16}",
        "--set",
        "sampling.divisions=1",
    )
    assert "without the effect of the cell's finite size" in offline("cell", *finite).text
    assert "finite size adds" in offline("run", *finite, "-o", "s.h5").text


def test_refit_needs_only_the_store_and_equals_a_run_with_those_settings(offline):
    change = ("--set", "reconstruction.degree=0")
    offline("run", "layers.toml", "-o", "s.h5")
    offline("run", "layers.toml", "-o", "direct.h5", *change)
    Path("layers.toml").unlink()
    assert offline("refit", "s.h5", "-o", "new.h5", *change, "--json").fields["degree"] == 0
    np.testing.assert_array_equal(
        *(Store.read(name).polynomials.coefficients for name in ("new.h5", "direct.h5"))
    )


def test_export_writes_the_tensors_at_the_points(offline):
    offline("run", "layers.toml", "-o", "s.h5")
    Path("p.csv").write_text("x1,x2\n1,1\n")
    offline("export", "s.h5", "-o", "a.csv", "--points", "p.csv")
    assert np.genfromtxt("a.csv", delimiter=",", names=True)["a22"] == pytest.approx(8)


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_picture_of_a_store_leaves_its_cutout_blank(offline, dimension):
    def coloured(*settings):
        box = f"domain={{lower={[0] * dimension}, upper={[1] * dimension}}}"
        mesh = ("--set", "sampling={divisions=2, element='simplex'}", "--set", "reconstruction.degree=1")
        offline("run", "layers.toml", "-o", "s.h5", "--set", box, *mesh, *settings)
        offline("inspect", "s.h5", "--plot", "s.png")
        pixels = np.asarray(Image.open("s.png").convert("RGB")).astype(int)
        # Green belongs to the scale of A alone.
        return np.count_nonzero(pixels[..., 1] > pixels[..., 0] + 30)

    cutout = f"domain.cutout={{lower={[0.5] * dimension}, upper={[1] * dimension}}}"
    assert 0.6 < coloured("--set", cutout) / coloured() < 0.9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run layers.toml -o layers.toml", "would replace an input"),
        ("run slit.toml -o ./scan.npy", "would replace an input"),
        ("run layers.toml -o .", "is a folder"),
        ("run layers.toml -o layers.toml/s.h5", "folder cannot be made"),
        ("run layers.toml -o s.h5 --reuse layers.toml", "not an effmat store"),
        ("run layers.toml -o s.h5 --set parameters.s=1+x_1", "unknown name 'x_1'. Did you mean 'x1'"),
        ("refit s.h5 -o s.h5", "would replace an input"),
        ("refit s.h5 -o t.h5 --set cell.size=2", "cell.size: refit cannot set"),
        ("export s.h5 -o p.csv --points p.csv", "would replace an input"),
        ("cell layers.toml --at 0,5,0,5", "--at: .* 2 dimensions"),
        ("cell layers.toml --at 0.5,nan", "--at: .* finite"),
        ("cell layers.toml --at 3,3", "--at: .*outside"),
        ("cell layers.toml --gradient 1,0", "--fields"),
        ("cell layers.toml --fields cell.vtu", r"\.vti"),
        ("inspect s.h5 --at 3,3", "--at: .*outside"),
        ("inspect s.h5 --plot s.h5", "no kind of picture"),
        ("inspect s.h5 --exact s*y1", "--exact: .* cannot depend on y1"),
        ("inspect s.h5 --exact log(-s)", "--exact: .* not finite"),
    ],
)
def test_bad_arguments_are_refused_and_change_no_file(offline, slit, arguments, message):
    Path("p.csv").write_text("x1,x2\n1,1\n")
    offline("run", "layers.toml", "-o", "s.h5")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    with pytest.raises(InputError, match=message):
        offline(*arguments.split())
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("command", ["run -o s.h5", "cell", "check"])
def test_a_cell_that_would_not_fit_is_refused_before_it_starts(offline, monkeypatch, command):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "4000")
    with pytest.raises(InputError, match=r"layers\.toml: microstructure: one cell needs .* GB of memory"):
        offline(*command.split(), "layers.toml", "--set", "cell={method='q1', resolution=30000}")


def test_workers_are_lowered_to_fit_and_spare_cores_become_threads(monkeypatch, capsys):
    monkeypatch.setattr("pipelines.running.pool.allowed_cores", lambda: 16)
    monkeypatch.setattr("pipelines.running.pool.free_memory", lambda: 10 * 10**9)
    monkeypatch.setattr("pipelines.running.pool.largest_cell", lambda _, states: states[0])
    zone = SimpleNamespace(microstructure=SimpleNamespace(key="microstructure"))
    chosen = [
        LocalPool().choose_workers(zone, states) for states in ([10**6] * 99, [10**6], [2 * 10**9] * 99)
    ]
    assert [(workers.count, workers.threads) for workers in chosen] == [(16, 1), (1, 16), (4, 4)]
    assert capsys.readouterr().err.startswith("Using 4 of 16 workers")


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        ("--help", "numpy pydantic rich"),
        ("run layers.toml -o s.h5 --set cell.sise=2", "numpy rich"),
        ("run layers.toml -o s.h5 --set parameters.s=z", "scipy numba h5py matplotlib meshio mpi4py rich"),
        ("check layers.toml --set parameters.s=z", "scipy numba h5py matplotlib meshio mpi4py rich"),
    ],
)
def test_help_and_input_errors_import_nothing_heavy(offline, environment, arguments, unwanted):
    script = [
        sys.executable,
        "-X",
        "importtime",
        Path(sys.executable).with_name("offline"),
        *arguments.split(),
    ]
    log = subprocess.run(script, capture_output=True, text=True, env=environment).stderr
    imported = {line.split()[-1] for line in log.splitlines() if line.startswith("import time")}
    assert "typer" in imported and imported.isdisjoint(unwanted.split())
