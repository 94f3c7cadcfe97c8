import json

import h5py
import numpy as np
import pytest

import offline
from schemas import Medium
from tests.schemas.store.test_integrity import forge, refused


@pytest.fixture(scope="module")
def content(tmp_path_factory):
    folder = tmp_path_factory.mktemp("law")
    (folder / "data.csv").write_text("x1,x2,v\n0,0,1\n1,0,2\n0,1,3\n1,1,4\n0.4,0.5,2\n")
    medium = Medium(
        domain={"lower": [0, 0], "upper": [1, 1]},
        parameters={"a": {"range": [1, 2]}, "v": {"file": folder / "data.csv"}},
        microstructure={"kind": "formula", "coefficient": "a + v + sin(2*pi*y1)"},
        sampling={"tolerance": 0.1},
    )
    offline.build(medium).write(folder / "s.h5")
    return (folder / "s.h5").read_bytes()


STEPS, PIECE = ("zones", 0, "variables", "steps"), ("zones", 0, "pieces", 0)


@pytest.mark.parametrize(
    ("keys", "value", "message"),
    [
        ((*STEPS, -1, 0), "load", "wrong operation"),
        ((*STEPS, -1, 1), [99, 0], "wrong program"),
        ((*STEPS, -1, 1), [0], "wrong program"),
        ((*STEPS, 0), ["name", [], "b"], "wrong name"),
        ((*STEPS, 0), ["number", [], "1 + 1"], "wrong number"),
        ((*STEPS, 0), ["data", [], 3], "wrong reference to data"),
        ((*PIECE, "terms"), [0, 999], "wrong list of terms"),
        ((*PIECE, "lower"), [], "wrong box"),
        ((*PIECE, "encodings"), {}, "wrong encoding"),
        (("data", 0, "arrays", 0, "shape"), [10**12, 1], "wrong array"),
        (("data", 0, "kind"), "grid", "wrong grid"),
        (("free", "a", "range"), [2, 1], "wrong range"),
        (("zones",), [], "wrong 'zones'"),
    ],
)
def test_a_law_that_breaks_the_format_is_refused_when_it_is_read(tmp_path, content, keys, value, message):
    (path := tmp_path / "s.h5").write_bytes(content)
    with h5py.File(path, "r+") as file:
        parent = description = json.loads(file["law/description"][()])
        for key in keys[:-1]:
            parent = parent[key]
        parent[keys[-1]] = value
        forge(file, "law/description", np.array(json.dumps(description).encode()))
    refused(path, message)


@pytest.mark.parametrize("name", ["law/description", "law/coefficients"])
def test_a_store_that_has_lost_its_law_does_not_fall_back_on_its_polynomials(tmp_path, content, name):
    (path := tmp_path / "s.h5").write_bytes(content)
    with h5py.File(path, "r+") as file:
        del file[name]
    refused(path, f"{name} is missing")
