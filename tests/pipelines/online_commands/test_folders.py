import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import online
from pipelines.online_commands import outputs
from pipelines.online_commands.outputs import case_folders
from pipelines.online_commands.table import result_rows
from schemas import InputError, SolverError
from tests.online.problems import ZERO, problem_of, store_of

AWKWARD = [
    "../x",
    "..",
    ".",
    "/etc",
    "a\\b",
    "Hot",
    "hot",
    "HOT-2",
    "summary.json",
    "Solution.vtu",
    "nul",
    "é" * 300,
]


@given(st.lists(st.text(min_size=1) | st.sampled_from(AWKWARD), unique=True, max_size=12))
def test_each_case_gets_one_plain_folder_of_its_own(names):
    folders = list(case_folders(names).values())
    assert len({each.casefold() for each in folders} - {"summary.json", "solution.vtu", "nul"}) == len(names)
    for folder in folders:
        assert Path(folder).parts == (folder,)
        assert not folder.startswith(".") and "\\" not in folder and len(folder.encode()) <= 255


def test_plain_names_are_kept():
    assert case_folders(["a/b", "a_b", "Été 2.5 kW"]) == {
        "a/b": "a_b-2",
        "a_b": "a_b",
        "Été 2.5 kW": "Été 2.5 kW",
    }


def contents(folder):
    return {str(path.relative_to(folder)): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_a_failed_run_leaves_the_earlier_results_and_a_good_one_replaces_them_all(tmp_path, monkeypatch):
    def write(**tables):
        solution = online.solve(store_of(), problem_of(2, source=1, boundary=[ZERO], **tables))
        outputs.write_outputs(tmp_path, solution, None, 0.0)

    (tmp_path / "mesh.png").write_text("mine")
    write(time={"end": 1, "step": 1, "capacity": 1})
    before, original = contents(tmp_path), outputs.write_results
    assert "solution.pvd" in before

    def fill_the_disk(folder, *rest):
        if folder.name == "second":
            raise SolverError("could not be written", file=folder / "solution.vtu")
        original(folder, *rest)

    monkeypatch.setattr(outputs, "write_results", fill_the_disk)
    with pytest.raises(SolverError) as caught:
        write(case=[{"name": "first"}, {"name": "second"}])
    assert caught.value.file == str(tmp_path / "second/solution.vtu")
    assert contents(tmp_path) == before

    write()
    assert sorted(contents(tmp_path)) == ["mesh.png", "solution.png", "solution.vtu", "summary.json"]
    assert "history" not in json.loads((tmp_path / "summary.json").read_text())


def test_a_file_in_the_way_is_refused_before_the_solve(tmp_path):
    (tmp_path / "hot").write_text("")
    with pytest.raises(InputError, match="hot"):
        outputs.check_folder(tmp_path, ["hot"])


@pytest.mark.parametrize("count", [2, 5])
def test_the_table_has_a_column_for_each_of_a_few_cases_and_a_row_for_each_of_many(count):
    cases = [{"name": f"at {level}", "parameters": {"level": level}} for level in range(count)]
    problem = problem_of(1, boundary=[ZERO | {"value": "level"}], case=cases)
    rows = {row[0]: row[1:] for row in result_rows(online.solve(store_of(), problem).summary, problem)}
    assert (rows["max"][1] if count == 2 else rows["at 1"][3]) == pytest.approx(1)
