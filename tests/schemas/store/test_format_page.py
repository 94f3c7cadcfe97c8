import re

import numpy as np
import pytest

import offline
from schemas import Medium
from schemas.store.layout import CHECKSUMS, LAW_LAYOUT, LAYOUT, PROPERTIES, VERSION


@pytest.fixture(scope="module")
def page(root):
    return (root / "docs/store-format.md").read_text("utf-8")


def test_the_page_gives_every_dataset_as_the_layout_has_it(page):
    rows = re.findall(r"^\| `([\w/]+)` \| (\w+) \| \((.*?)\) \|( Optional)?", page, re.MULTILINE)
    found = {
        name: (kind, shape.replace(",", "").split(), bool(optional)) for name, kind, shape, optional in rows
    }
    expected = {
        name: (each.type, each.shape.split(), each.optional) for name, each in (LAYOUT | LAW_LAYOUT).items()
    }
    assert found == expected | {CHECKSUMS: ("text", [], False), PROPERTIES: ("text", ["N"], False)}
    assert "version {}.{}".format(*VERSION) in page


@pytest.mark.parametrize("element", ["box", "simplex"])
@pytest.mark.parametrize("d", [2, 3])
def test_the_pages_code_gives_the_stores_values_also_on_borders(page, tmp_path, d, element):
    # A degree too low for the coefficient makes A_H jump at every border.
    coefficient = (np.eye(d) + np.eye(d, k=1) / 4).tolist()
    coefficient[0][0] = f"2 + sin(2*x1 + 3*x2 + x{d})"
    medium = Medium(
        domain={"lower": [0] * d, "upper": [3, 1, 0.3][:d]},
        microstructure={"kind": "formula", "coefficient": coefficient},
        sampling={"divisions": [3, 2, 2][:d], "element": element},
        reconstruction={"degree": 1},
    )
    store = offline.build(medium)
    store.write(tmp_path / "store.h5")
    code = re.search(r"```python\n(.*?)\nprint", page, re.DOTALL)[1]
    exec(code, names := {})
    corners = store.mesh.vertices[store.mesh.elements[::5]]
    inside = np.random.default_rng(0).random((10, d)) * store.mesh.bounds[1]
    points = np.vstack([inside, store.mesh.vertices, (corners[:, 0] + corners[:, 2]) / 2])
    found = [names["effective_matrix"](tmp_path / "store.h5", point) for point in points]
    assert found == pytest.approx(store(points), rel=1e-12, abs=1e-14)


@pytest.mark.parametrize("others", [{}, {"coefficient": 1}])
def test_the_pages_code_gives_the_stiffness(page, tmp_path, others):
    rows = np.array([[9, 2, 1], [2, 8, -1], [1, -1, 3]])
    elasticity = {"stiffness": [[f"{entry} * (1 + x1)" for entry in row] for row in rows]}
    medium = Medium(
        domain={"lower": [0, 0], "upper": [1, 1], "plane": "stress"},
        microstructure={"kind": "formula", "elasticity": elasticity, **others},
        sampling={"divisions": [4, 1]},
        cell={"resolution": 2},
    )
    offline.build(medium).write(tmp_path / "store.h5")
    exec(re.search(r"```python\n(.*?)\nprint", page, re.DOTALL)[1], names := {})
    assert names["stiffness"](tmp_path / "store.h5", np.array([0.3, 0.9])) == pytest.approx(1.3 * rows)


@pytest.mark.parametrize(
    "coefficient",
    [
        [["k * exp(3*a)", "k * a / 4"], [0, "k * (2 + max(a, b) + sin(2*pi*y2))"]],
        "where(a < 0.5, 1 + b, 3) * where(y1 < 0.5, 1, 0)",
        "k",
    ],
    ids=["not symmetric", "singular", "only scaled"],
)
@pytest.mark.filterwarnings("ignore")
def test_the_pages_code_reads_a_law_with_h5py_alone(page, tmp_path, coefficient):
    medium = Medium(
        domain={"dimension": 2},
        parameters={"a": {"range": [0, 1]}, "b": {"range": [0, 0.1]}, "k": {"range": [1, 9]}},
        microstructure={
            "kind": "formula",
            "coefficient": coefficient,
            "elasticity": {"young": "k^2", "poisson": 0},
        },
        averages={"mass": "k * (1 + sin(2*pi*y1))"},
        cell={"elasticity": {"resolution": 2, "check_error": False}},
        sampling={"tolerance": 0.1},
    )
    store = offline.build(medium)
    store.write(path := tmp_path / "card.h5")
    code = re.findall(r"```python\n(.*?)\nprint", page, re.DOTALL)[-1]
    assert set(re.findall(r"import (\w+)", code)) == {"json", "h5py", "numpy"}
    exec(code, names := {})
    for row in [*np.random.default_rng(0).uniform([0, 0, 1], [1, 0.1, 9], (8, 3)), [0, 0, 1], [1, 0.1, 9]]:
        free = dict(zip("abk", row, strict=True))
        matrix, averages = names["law"](path, free)
        assert matrix == pytest.approx(store([[0, 0]], **free)[0], rel=1e-10, abs=1e-12)
        assert averages == pytest.approx([free["k"]])
        assert names["law"](path, free, "elasticity/", "stiffness/")[0] == pytest.approx(
            free["k"] ** 2 * np.eye(3)
        )
