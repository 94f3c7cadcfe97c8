from types import SimpleNamespace

import pytest

from pipelines.running.progress import ProgressEstimate, format_seconds, showing_progress


def test_the_time_left_ignores_cells_that_were_already_known(monkeypatch):
    now = [50.0]
    monkeypatch.setattr("pipelines.running.progress.time", SimpleNamespace(monotonic=lambda: now[0]))
    estimate = ProgressEstimate()
    now[0] = 100.0
    estimate.update(900, 1000)
    assert str(estimate) == "900 of 1,000 cells"
    now[0] = 160.0
    estimate.update(910, 1000)
    assert str(estimate) == "910 of 1,000 cells, about 9 min left"


@pytest.mark.parametrize(
    ("seconds", "text"),
    [
        (0.00031, "0.31 ms"),
        (0.05, "50 ms"),
        (1.26, "1.3 s"),
        (119, "119 s"),
        (9000, "2.5 h"),
        (3e6, "35 days"),
    ],
)
def test_times_are_given_in_a_unit_that_suits_them(seconds, text):
    assert format_seconds(seconds) == text


def test_a_log_gets_few_plain_lines(capsys):
    with showing_progress() as show:
        for done in range(101):
            show(done, 100)
    lines = capsys.readouterr().err.splitlines()
    assert (lines[0], lines[-1]) == ("0 of 100 cells", "100 of 100 cells")
    assert len(lines) < 5
