from pytest import approx

import online
from online.scalar import state
from tests.online.problems import problem_of, store_of


def test_cases_share_a_matrix_unless_they_change_it(monkeypatch):
    built, original = [], state.LinearSystem
    monkeypatch.setattr(
        state, "LinearSystem", lambda *given, **named: built.append(1) or original(*given, **named)
    )
    changes = {
        "base": {},
        "windy": {"h": 4},
        "hot": {"q": 3},
        "warm": {"air": 5},
        "solid": {"k": 4},
        "thin": {"edge": 0.75},
    }
    problem = problem_of(
        parameters={"q": 1, "h": 2, "air": 0, "k": 2, "edge": 0.5},
        region=[{"where": "x1 > edge", "coefficient": "k"}],
        boundary=[{"on": "x1min", "flux": "q"}, {"on": "x1max", "transfer": "h", "ambient": "air"}],
        case=[{"name": name, "parameters": parameters} for name, parameters in changes.items()],
    )
    solution = online.solve(store_of(), problem)
    found = {name: case["max"] for name, case in solution.summary["cases"].items()}
    assert list(found) == list(changes)
    assert found == approx(
        {"base": 1.25, "windy": 1, "hot": 3.75, "warm": 6.25, "solid": 1.125, "thin": 1.375}
    )
    assert solution.cases["hot"].function.dat.data_ro.max() == approx(3.75)
    assert len(built) == 4


def test_cases_may_move_a_fixed_boundary_and_run_in_time():
    problem = problem_of(
        boundary=[{"where": "abs(x1 - side) < 0.01", "value": "level"}],
        time={"end": 200, "step": 20, "capacity": 1},
        source=2,
        output={"probes": [[0, 0]]},
        case=[
            {"name": f"{side} {level}", "parameters": {"side": side, "level": level}}
            for side, level in ((0, 3), (1, 3), (0, 5))
        ],
    )
    cases = online.solve(store_of(), problem).summary["cases"]
    assert [case["probes"][0] for case in cases.values()] == approx([3, 4, 5])
    assert [case["max"] for case in cases.values()] == approx([4, 4, 6])
