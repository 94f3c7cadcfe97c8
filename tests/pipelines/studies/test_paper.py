"""The paper's experiments, at small sizes."""

import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import online
from pipelines.offline_commands.exact import modelling_error
from pipelines.studies.paper import examples, experiments
from pipelines.studies.paper.experiments import (
    checkerboard,
    dirichlet,
    ensemble,
    hmm,
    hmm_ls,
    patches,
    perturbation,
    rates,
)
from pipelines.studies.paper.experiments import modelling_error as fit_errors
from pipelines.studies.paper.reference import SpectralReference
from pipelines.studies.paper.solving import Square
from pipelines.studies.paper.study import Study
from pipelines.studies.paper.sweep import Published, beside_the_paper
from schemas.errors import InputError

STUDY = Study(Path())


def test_the_reference_has_the_known_values_of_example_1():
    reference = SpectralReference.solve(examples.effective(1))
    nodes, weights = np.polynomial.legendre.leggauss(60)
    points = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2) / 2 + 0.5
    values, measure = reference(points), np.outer(weights, weights).ravel() / 4
    assert reference(np.array([[0.5, 0.5]]))[0, 0] == approx(0.07255798814, rel=1e-7)
    assert measure @ values[:, 0] == approx(0.03087471511, rel=1e-9)
    assert np.sqrt(np.sum(measure @ values[:, 1:] ** 2)) == approx(0.18403814949, rel=1e-9)


def test_the_reference_refuses_another_problem(monkeypatch):
    changed = examples.problem(1, "source=2")
    monkeypatch.setattr(examples, "problem", lambda _: changed)
    with pytest.raises(InputError, match="source = 1"):
        Square(1)


def test_the_modelling_error_falls_at_the_rate_m_plus_1():
    table = fit_errors.measure(STUDY, (32, 64))["distance"]
    assert [table.rate(f"m = {degree}") for degree in (1, 2, 3)] == approx([2, 3, 4], abs=0.1)


@pytest.mark.parametrize(("norm", "rate"), [("H¹", 2), ("L²", 3)])
def test_p2_keeps_its_rate_when_q_grows_more_slowly_than_n(norm, rate):
    assert rates.measure(STUDY, norm, (16, 32), [(2, 3)]).rate("P2, m = 3") == approx(rate, abs=0.1)


def test_distance_weights_reach_table_2_and_uniform_weights_do_not():
    (row,) = beside_the_paper(STUDY, Square(1), [Published(3, 18, 5.92e-4, 58.23)], [])
    assert row["cells"] == 324
    assert row["H¹ error"] == approx(3.36e-4, rel=0.01)
    assert row["with uniform weights"] == approx(5.95e-3, rel=0.01)


def test_hmm_needs_30_times_the_cells_for_the_same_error():
    table = hmm.measure(STUDY, 20, 7000, ["cell.resolution=7"])
    ours, theirs, exact = table.rows
    assert ours["H¹ error"] == approx(theirs["H¹ error"], rel=0.02)
    assert theirs["H¹ error"] == approx(exact["H¹ error"], rel=0.02)
    assert ours["H¹ error"] < 0.03
    assert f"{theirs['cells']:,} triangles" in table.caption
    assert theirs["cells"] >= 30 * ours["cells"]
    assert theirs["solved"] >= 30 * ours["solved"]


def test_hmm_ls_converges_as_we_do_but_from_more_cells():
    table = hmm_ls.measure(STUDY, (16, 32))
    theirs, ours = table.where("method", hmm_ls.BASELINE), table.where("method", "offline–online, m = 3")
    assert list(theirs["cells"]) == [17**2, 33**2]
    assert list(ours["cells"]) == [10**2, 14**2]
    assert [theirs.rate("H¹ error"), ours.rate("H¹ error")] == approx([2, 2], abs=0.2)
    assert (ours["H¹ error"] < theirs["H¹ error"]).all()


def test_the_papers_rule_is_singular_at_the_edges_for_m_3():
    # One ring gives too few samples there, and two give 3×5, on which x³ cannot be told from lower powers.
    assert patches.singular_patches(patches.unit_box(STUDY, 2, 3), 3) == 4 * (patches.DIVISIONS - 4)


def test_moved_samples_keep_lambda_within_the_lemmas_bound():
    lemma, errors = perturbation.measure(STUDY, [2], [0.2], 2)
    assert lemma["Λ"] == approx(3.5)
    assert lemma["lemma's radius"] == approx(0.5 * 3 / (4 * 3.5 * 2**2))
    assert (lemma["Λ"] != lemma["Λ there"]).all()
    assert (lemma["Λ there"] < lemma["lemma's bound"]).all()
    unmoved, moved = errors["m = 2"]
    assert unmoved < moved < 2 * unmoved


def test_the_dirichlet_cells_error_halves_as_it_doubles_and_is_stated():
    table = dirichlet.periodic(STUDY, (1, 2, 4, 8))
    assert 100 * table["error of A₁₁"] == approx([9.7, 4.4, 2.0, 0.9], abs=0.05)
    assert table["stated error"] == approx(table["true error"], rel=0.01)


def test_the_cells_of_example_4_tend_to_the_harmonic_mean():
    table = dirichlet.almost_periodic(STUDY, (5, 10, 20))
    # A window of L periods misses the mean of g by up to (1/4π + 1/4√2π)/L, which is 0.02/L of it.
    assert (table["true error"] < 0.02 / table["L"]).all()
    assert (table["true error"] < table["stated error"]).all()
    # The two frequencies are incommensurate, so the mean along a line is that over a torus.
    squares = np.sin(np.pi * np.arange(16) / 16) ** 2
    limit = 1 / np.mean(1 / (6 + squares + squares[:, None]))
    assert limit == approx(examples.HARMONIC_MEAN, rel=1e-10)
    assert [table["least A/s"][-1], table["largest A/s"][-1]] == approx([limit] * 2, rel=0.02 / 20)


def test_random_cells_have_the_geometric_mean_and_scatter_as_one_over_their_size():
    draws = checkerboard.draw(STUDY, (8, 16), 150, ["cell.resolution=4"])
    table = checkerboard.means(draws[16])
    assert table["exact"] == approx([20.7846, 5.1962, 10.8426], abs=1e-4)
    assert (np.abs(table["A₁₁"] - table["exact"]) < 3 * table["standard error"]).all()
    # To first order, A is the mean of 16² squares, each of which scatters by 3.
    assert table["standard error"] == approx(3 / 16 / np.sqrt(150), rel=0.2)
    for each in checkerboard.scatter(draws).values():
        assert np.mean([each.rate(point) for point in checkerboard.POINTS]) == approx(1, abs=0.2)


def test_degree_2_beats_degree_1_in_a_random_medium():
    table = ensemble.mean_errors(STUDY, [8], 2, 16)["L²"]
    assert table["m = 2"] < table["m = 1"] < 0.06


@pytest.mark.parametrize(
    ("example", "overrides", "integral", "largest"),
    [
        (4, ["cell.resolution=12"], 0.03087471511 / 5 / 6.9640553527, 0.03),
        (5, ["cell.resolution=2", "sampling.divisions=14"], 0.003284372767, 0.08),
    ],
)
def test_examples_4_and_5_are_within_their_stated_errors(example, overrides, integral, largest):
    store, _ = STUDY.build(examples.medium(example, *overrides))
    _, error = modelling_error(store, examples.effective(example))
    assert error < store.estimated_error < 2.5 * error
    assert error < largest
    summary = online.solve(store, examples.problem(example, "mesh.divisions=20")).summary
    assert summary["integral"] == approx(integral, rel=largest / 10)


def test_every_experiment_is_listed_and_can_run():
    modules = {path.stem for path in Path(experiments.__file__).parent.glob("[!_]*.py")}
    assert modules == set(experiments.TITLES)
    assert all(callable(import_module(f"{experiments.__name__}.{name}").run) for name in modules)


def test_the_command_keeps_earlier_sections_and_suggests_names(tmp_path, environment):
    def paper(name):
        words = [sys.executable, "-m", "pipelines.studies.paper", "-o", tmp_path, name]
        return subprocess.run(words, capture_output=True, text=True, env=environment)

    (tmp_path / "patches.md").write_text("## Earlier\n")
    result = paper("coefficients")
    assert result.returncode == 0, result.stderr
    report = (tmp_path / "report.md").read_text(encoding="utf-8")
    assert report.startswith("## Earlier")
    # The arithmetic mean of g.
    assert "| 7.00 " in report
    assert "(coefficients.png)" in report
    assert (tmp_path / "coefficients.png").read_bytes().startswith(b"\x89PNG")
    result = paper("fischera")
    assert result.returncode == 2
    assert "fichera" in result.stderr
