import re
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from PIL import Image

from pipelines.plots import raster, views
from pipelines.plots.curves import plot_convergence, plot_history
from pipelines.plots.figure import drawing
from pipelines.plots.solution import plot_mesh, plot_solution
from pipelines.plots.store import plot_store
from schemas.errors import InputError
from tests.online.problems import store_of
from tests.pipelines.results.snapshots import notched_box, snapshot_of


def places_seen(view, mesh):
    corners = mesh.vertices[mesh.elements[view.hits.simplices]]
    return view.hits.paint(np.einsum("pk,pkd->pd", view.hits.barycentric, corners), view.shape)


def count_pixels(path, level):
    """How many have the colour of this level on the scale, or nearly."""
    pixels = np.asarray(Image.open(path).convert("RGB"), dtype=float) / 255
    return np.sum(np.abs(pixels - matplotlib.colormaps["viridis"](level)[:3]).max(axis=-1) < 0.02)


@pytest.mark.parametrize(("dimension", "divisions"), [(2, 2), (2, 100), (3, 2), (3, 6)])
def test_a_section_shows_each_place_at_its_pixel_and_leaves_the_notch_blank(
    monkeypatch, dimension, divisions
):
    monkeypatch.setattr(raster, "PAIRS_AT_ONCE", 100)
    mesh = notched_box(dimension, divisions, upper=(2, 1, 1))
    seen = places_seen(views.section(mesh.vertices, mesh.elements, (0, 1), 1 / 3, 40), mesh)
    x, y = np.meshgrid((np.arange(40) + 0.5) / 20, (np.arange(20) + 0.5) / 20)
    expected = np.stack([x, y, np.full_like(x, 1 / 3)][:dimension], axis=-1)
    expected[:10, :20] = np.nan
    np.testing.assert_allclose(seen, expected)


@pytest.mark.parametrize("side", [1, -1])
def test_a_surface_view_shows_only_what_faces_the_eye(side):
    mesh, eye = notched_box(3, 4), side * np.array([1.0, 1.3, 0.9])
    facets = snapshot_of(lambda x: x[:, 0], mesh, 1).surface
    seen = places_seen(views.surface(mesh.vertices, mesh.elements, facets, eye, 60), mesh).reshape(-1, 3)
    seen = seen[~np.isnan(seen[:, 0])]

    def inside(points):
        return ((points > 0) & (points < 1)).all(axis=1) & (points > 0.5).any(axis=1)

    assert len(seen) > 1500
    assert inside(seen - 1e-6 * eye).all()
    assert not any(inside(seen + step * eye).any() for step in np.geomspace(1e-6, 2, 30))


def test_the_picture_shows_the_polynomial_between_the_vertices(tmp_path):
    # Zero at every vertex, and between 0 and 1 elsewhere.
    snapshot = snapshot_of(lambda x: np.sin(2 * np.pi * x[:, 0]) ** 2, notched_box(2), 2)
    plot_solution(tmp_path / "u.png", snapshot)
    assert count_pixels(tmp_path / "u.png", 1.0) > 10_000


@pytest.mark.parametrize(("dimension", "level"), [(2, 0.0), (3, 293.15)])
def test_a_constant_is_drawn_in_one_colour_whatever_the_rounding(tmp_path, dimension, level):
    snapshot = snapshot_of(lambda x: level * (1 + 1e-13 * x[:, 0]), notched_box(dimension), 1)
    plot_solution(tmp_path / "u.png", snapshot)
    assert count_pixels(tmp_path / "u.png", 0.5) > 50_000


def test_a_part_in_two_pieces_is_sliced_through_one_of_them(tmp_path):
    mesh = notched_box(3, 4)
    mesh = replace(mesh, elements=mesh.elements[np.abs(mesh.barycentres - 0.5).min(axis=1) > 0.25])
    snapshot = snapshot_of(lambda x: 0 * x[:, 0], mesh, 1)
    plot_solution(tmp_path / "u.png", snapshot)
    image = Image.open(tmp_path / "u.png")
    image.crop((0, 2 * image.height // 3, image.width, image.height)).save(tmp_path / "slices.png")
    assert count_pixels(tmp_path / "slices.png", 0.5) > 10_000


def test_a_finer_mesh_is_drawn_with_more_lines(tmp_path):
    brightness = []
    for divisions in (2, 20):
        plot_mesh(tmp_path / "mesh.png", snapshot_of(lambda x: x[:, 0], notched_box(2, divisions), 1))
        brightness.append(np.asarray(Image.open(tmp_path / "mesh.png").convert("L")).mean())
    assert brightness[1] < brightness[0] - 1


@pytest.mark.parametrize("estimate", [0.0, 0.1])
def test_a_run_of_one_step_without_an_exact_solution_has_its_picture(tmp_path, estimate):
    plot_convergence(tmp_path / "steps.png", [{"dofs": 9, "estimate": estimate}], 1, 2)
    assert Image.open(tmp_path / "steps.png").size == (780, 585)


def test_text_is_never_read_as_a_formula_whatever_the_users_settings(tmp_path):
    with matplotlib.rc_context({"text.usetex": True}), drawing(tmp_path / "a.svg") as figure:
        axes = figure.subplots()
        axes.loglog([1, 1e4], [1, 1e4])
        axes.set_title(r"$\nonsense{$ 部品")
    text = (tmp_path / "a.svg").read_text("utf-8")
    assert r"$\nonsense{$" in text
    assert "10⁴" in text
    assert "mathdefault" not in text


def test_a_failed_drawing_leaves_the_earlier_picture(tmp_path):
    (tmp_path / "a.png").write_text("earlier")
    with pytest.raises(ZeroDivisionError), drawing(tmp_path / "a.png") as figure:
        figure.suptitle(str(1 / 0))
    assert [each.read_text() for each in tmp_path.iterdir()] == ["earlier"]
    with pytest.raises(InputError, match=r"\.png"), drawing(tmp_path / "a.txt"):
        pass


def texts_of(path):
    """Matplotlib writes each text of an SVG as a comment."""
    return set(re.findall("<!-- (.*?) -->", path.read_text("utf-8")))


def test_the_slices_go_through_the_largest_value_and_the_scale_names_it(tmp_path):
    snapshot = snapshot_of(lambda x: -np.linalg.norm(x - (0.75, 0.25, 1), axis=1), notched_box(3), 2)
    plot_solution(tmp_path / "u.svg", replace(snapshot, quantity="head, m"))
    assert {"x₁ = 0.75", "x₂ = 0.25", "x₃ = 1", "head, m"} <= texts_of(tmp_path / "u.svg")


def test_a_legend_names_the_probes_and_leaves_out_fluxes_that_are_zero(tmp_path):
    fluxes = {"lid": 5.0, "leak": -1e-4, "wall": 0.0, "noise": 1e-13}
    flows = {"boundary_flux": fluxes, "balance": {"exchange": -5.0, "source": 0.0}}
    history = [{"time": t, "min": 0, "max": t, "probes": {"tip": t}} | flows for t in (0, 1)]
    plot_history(tmp_path / "h.svg", history, "u")
    assert texts_of(tmp_path / "h.svg") & {"at tip", "(exchange)", "(source)", *fluxes} == {
        "at tip",
        "lid",
        "leak",
        "(exchange)",
    }


@pytest.mark.parametrize(("across", "thickness"), [("x1", 1e-4), ("x2", 1e-4), ("x2", 0)])
def test_a_layer_far_thinner_than_a_pixel_shows_in_the_stores_picture(tmp_path, across, thickness):
    coefficient = f"where(abs({across} - 0.6137) < {thickness}, 20, where(x1 < 0.2, 1, 2 + x2))"
    store = store_of(coefficient, domain={"lower": [0, 0], "upper": [4, 1]}, sampling={"tolerance": 0.01})
    plot_store(store, tmp_path / "s.svg")
    assert any("Thin layers" in each for each in texts_of(tmp_path / "s.svg")) == bool(thickness)
    if thickness:
        plot_store(store, tmp_path / "s.png")
        # Nothing else has the top of the scale, and the scale itself has 50 such pixels at most.
        assert count_pixels(tmp_path / "s.png", 1.0) > 150


@pytest.mark.parametrize(
    ("ticks", "labels"),
    [
        ([0, 7.5e6, 1.5e7], {"0", "7.5×10⁶", "15.0×10⁶"}),
        ([-2e-5, 4e-5], {"−20×10⁻⁶", "40×10⁻⁶"}),
        ([0.0025, 0.005], {"0.0025", "0.0050"}),
        ([300.0001, 300.0002], {"300.0001", "300.0002"}),
    ],
)
def test_the_numbers_of_a_scale_are_whole_and_in_powers_of_a_thousand(tmp_path, ticks, labels):
    with drawing(tmp_path / "a.svg") as figure:
        figure.subplots().set(ylim=(ticks[0], ticks[-1]), yticks=ticks, xticks=[])
    assert texts_of(tmp_path / "a.svg") == labels


def test_what_does_not_vary_in_a_store_is_written_as_a_number(tmp_path):
    plot_store(store_of(["1 + x1", 7.25]), tmp_path / "s.svg")
    assert {"A₁₁", "A₂₂: 7.25"} <= texts_of(tmp_path / "s.svg")


@pytest.mark.parametrize("upper", [(2e-4, 2e-4, 0), (1, 8, 0), (0.1, 0.02, 0.004)])
def test_no_label_is_cut_off_whatever_the_proportions(tmp_path, upper):
    snapshot = snapshot_of(lambda x: -1.3e11 * x[:, 0], notched_box(np.count_nonzero(upper), upper=upper), 1)
    plot_solution(tmp_path / "u.png", replace(snapshot, quantity="von Mises stress in the solid"))
    is_white = np.asarray(Image.open(tmp_path / "u.png").convert("L")) == 255
    assert is_white[[0, -1]].all() and is_white[:, [0, -1]].all()
