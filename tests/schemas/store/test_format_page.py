import re

import numpy as np
import pytest

import offline
from schemas import Medium
from schemas.store.layout import CHECKSUMS, LAYOUT, PROPERTIES, VERSION


@pytest.fixture(scope="module")
def page(root):
    return (root / "docs/store-format.md").read_text("utf-8")


def test_the_page_gives_every_dataset_as_the_layout_has_it(page):
    rows = re.findall(r"^\| `([\w/]+)` \| (\w+) \| \((.*?)\) \|( Optional)?", page, re.MULTILINE)
    found = {
        name: (kind, shape.replace(",", "").split(), bool(optional)) for name, kind, shape, optional in rows
    }
    expected = {name: (each.type, each.shape.split(), each.optional) for name, each in LAYOUT.items()}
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
