"""All that release 0.1.0 offered stays: its flags, keys, JSON fields, Python names, stores and results."""

import hashlib
import json
import logging
import shutil
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest

import offline
import online
import schemas
from tests.release.observations import HERE, MEDIA, OBSERVATIONS, as_json, contents, medium, problem, store

# These depend on the machine, on wording or on how rounding breaks a tie. Only their fields and types stay.
FREE = {
    *("seconds", "cell_seconds", "workers", "memory_bytes", "cell_memory_bytes", "store_bytes"),
    *("iterations", "program", "advice", "warnings", "fit_notes", "spots"),
}
# The release stated errors in the Frobenius norm, which hides a weak direction. Its own stores keep their
# figures, and a new run or a refit states its own, which tests against closed forms hold.
ERROR_FIGURES = {
    *(
        "estimated_error",
        "fit_error",
        "cell_error",
        "size_error",
        "surrogate_error",
        "relative_modelling_error",
    ),
    *("errors/fit", "errors/fit_rms", "errors/cells", "samples/errors"),
}
THROUGH_THE_EXECUTABLES = {"old-smooth", "online-steady"}
AS_STORED = {"contents", "inspect"}
# An estimator may choose other meshes, and a run that is out of time may stop after any cell.
FREE_OBSERVATIONS = {"online-adaptive", "run out of time"}


def expected(name):
    return json.loads((HERE / "expected" / f"{name}.json").read_text("utf-8"))


def expected_of_a_new_run(name):
    pinned = expected(f"old-{name}")["contents"]
    # The release gave these scans a size error of 0. Measuring it takes the 8 sub-volumes of each of 4 cells.
    if name == "image":
        pinned["report"]["checks"] += 32
    return pinned


def differences(found, pinned, path=(), free=False):
    """Where `found` lacks something of `pinned`, or differs by more than the solvers' accuracy."""
    free = free or bool(path and path[-1] in FREE | FREE_OBSERVATIONS)
    free = free or bool(path and path[-1] in ERROR_FIGURES and AS_STORED.isdisjoint(path))
    # The same holds for what --verify makes of an old store's fit error, since it allows for the anisotropy.
    free = free or path == ("online-graded", "errors", "fit")
    if path and path[-1] in ("facts", "files") and isinstance(pinned, list):
        yield from (f"{path}: lost '{each}'" for each in pinned if each not in found)
    elif isinstance(pinned, dict) and isinstance(found, dict):
        for key, each in pinned.items():
            if key in found:
                yield from differences(found[key], each, (*path, key), free)
            else:
                yield f"{path}: lost '{key}'"
    elif isinstance(pinned, list) and isinstance(found, list):
        if (pinned and not found) if free else len(found) != len(pinned):
            yield f"{path}: {len(found)} entries, not {len(pinned)}"
        for index, (ours, theirs) in enumerate(zip(found, pinned, strict=False)):
            yield from differences(ours, theirs, (*path, index), free)
    elif isinstance(pinned, float) and type(found) in (int, float):
        if not free and found != pytest.approx(pinned, rel=1e-6, abs=1e-7, nan_ok=True):
            yield f"{path}: {found}, not {pinned}"
    elif type(found) is not type(pinned) or not (free or found == pinned):
        yield f"{path}: {found!r}, not {pinned!r}"


def assert_holds(found, pinned, *path):
    lost = list(differences(found, pinned, path))
    assert not lost, "\n".join(lost[:30])


@pytest.mark.parametrize(
    ("found", "count"),
    [
        ({"max": [1 + 1e-9], "seconds": {"total": 9.0}, "facts": ["new", "old"], "more": 0}, 0),
        ({"max": [1.00001], "seconds": {}, "facts": ["new"]}, 3),
        ({"max": [1.0, 1.0], "seconds": {"total": None}}, 3),
    ],
)
def test_the_comparison_allows_additions_and_nothing_else(found, count):
    assert len(list(differences(found, {"max": [1.0], "seconds": {"total": 2.0}, "facts": ["old"]}))) == count


@pytest.mark.parametrize("name", OBSERVATIONS)
def test_users_see_what_the_release_showed(name, command, command_here, tmp_path):
    run = command if name in THROUGH_THE_EXECUTABLES else command_here
    assert_holds(OBSERVATIONS[name](run, tmp_path), expected(name), name)


@pytest.mark.parametrize("name", MEDIA)
def test_a_fresh_run_gives_the_store_of_the_release(name, tmp_path):
    offline.build(medium(name)).write(tmp_path / "store.h5")
    assert_holds(contents(tmp_path / "store.h5"), expected_of_a_new_run(name))


@pytest.mark.parametrize("name", [name for name in MEDIA if name != "table"])
def test_reuse_of_a_store_of_the_release_solves_no_cell(name, command_here, tmp_path):
    # A key holds the bits of a cell's state, so these media reach their states by plain arithmetic.
    old, new = shutil.copy(store(name), tmp_path / "old.h5"), tmp_path / "new.h5"
    # `cells_solved` leaves out the checks on finer grids. A mark in the last bits shows that they stay too.
    with h5py.File(old, "r+") as file:
        file["cells/tensors"][...] = marked = file["cells/tensors"][()] * (1 + 2**-48)
        checksums = json.loads(file.pop("checksums")[()])
        checksums["cells/tensors"] = hashlib.sha256(marked.tobytes()).hexdigest()
        file["checksums"] = np.bytes_(json.dumps(checksums))
    report = as_json(command_here, "offline", "run", medium(name), "-o", new, "--reuse", old)
    assert (report["finished"], report["cells_solved"]) == (True, 0)
    assert_holds(contents(new), expected_of_a_new_run(name))
    with h5py.File(new) as file:
        tensors = file["cells/tensors"][()]
    assert {each.tobytes() for each in marked} <= {each.tobytes() for each in tensors}


def test_the_default_gradient_of_a_cell_is_along_x1(command_here, tmp_path):
    printed = command_here("offline", "cell", medium("smooth"), "--fields", tmp_path / "cell.vti").stdout
    assert "gradient (1, 0)" in printed and (tmp_path / "cell.vti").exists()


@pytest.mark.parametrize(("model", "path"), [("Medium", medium("smooth")), ("Problem", problem("steady"))])
def test_a_parameter_from_a_file_keeps_its_keys(model, path):
    def parameter(more):
        override = f"parameters.s={{ file = '../media/strength.npy'{more} }}"
        return getattr(schemas, model).read(path, overrides=[override]).parameters["s"]

    assert (parameter("").field, parameter("").order) == (None, "x1-last")
    assert parameter(", field = 'k'").field == "k"
    for order in ("x1-first", "x1-last"):
        assert parameter(f", order = '{order}'").order == order


def test_build_takes_a_medium_with_a_callable_an_executor_and_a_progress_function():
    layers = schemas.Medium(
        domain={"lower": [0, 0], "upper": [1, 1]},
        microstructure={"kind": "formula", "coefficient": lambda x, y: 2 + np.sin(2 * np.pi * y[:, 0])},
        sampling={"divisions": 2},
        reconstruction={"degree": 0},
    )
    counts = []
    with ThreadPoolExecutor(1) as executor:
        built = offline.build(layers, executor=executor, progress=lambda *count: counts.append(count))
    assert isinstance(built, schemas.Store)
    assert built([[0.5, 0.5]]) == pytest.approx(np.diag([3**0.5, 2])[None], abs=1e-7)
    assert counts[-1][0] == counts[-1][1] >= 4


def test_errors_keep_their_bases_and_warnings_their_logger(caplog):
    assert issubclass(schemas.InputError, ValueError) and issubclass(schemas.SolverError, RuntimeError)
    with pytest.raises(schemas.InputError, match="degre: unknown key"):
        schemas.Problem(mesh={"divisions": 2}, degre=1)
    with caplog.at_level(logging.WARNING, "effmat"):
        offline.build(schemas.Medium.read(medium("table"), overrides=["parameters.idle=1"]))
    assert [record.name for record in caplog.records if "idle" in record.getMessage()] == ["effmat"]


def test_a_solution_keeps_its_attributes():
    from firedrake import Function, assemble, dx

    def integral(function):
        assert isinstance(function, Function)
        return pytest.approx(assemble(function * dx))

    opened = schemas.Store.read(store("table"))
    cases = online.solve(opened, schemas.Problem.read(problem("cases")))
    assert isinstance(cases, online.Solution) and cases.function is None
    assert list(cases.cases) == ["idle", "full load", "fan"]
    for name, case in cases.cases.items():
        pinned = expected("online-cases")["printed"]["cases"][name]["integral"]
        assert pinned == integral(case.function) and case.summary["integral"] == pytest.approx(pinned)

    transient = online.solve(opened, problem("transient"))
    pinned = [step["integral"] for step in expected("online-transient")["printed"]["history"]]
    assert list(transient.saved) == [0, 0.25, 0.5] and not transient.cases
    assert pinned[::2] == [integral(each) for each in transient.saved.values()]
    assert pinned[-1] == integral(transient.function)


def test_the_coefficient_goes_onto_a_mesh_of_ones_own():
    from firedrake import RectangleMesh, assemble, dx

    matrix = online.coefficient(store("table"), RectangleMesh(4, 2, 2, 1), degree=1)
    assert matrix.ufl_shape == (2, 2)
    assert assemble(matrix[0, 0] * dx) == pytest.approx(6)


def test_adaptivity_reaches_the_solution_of_the_release():
    summary = online.solve(store("table"), problem("adaptive")).summary
    # The integral is nearly the energy, whose error is the square of the tolerance of 0.03.
    assert summary["integral"] == pytest.approx(expected("online-adaptive")["printed"]["integral"], rel=2e-3)
    assert summary["converged"]
