import pytest

from pipelines.offline_commands import exact


@pytest.fixture(autouse=True)
def fewer_points(monkeypatch):
    """Hundreds of fits are measured here, and three to eleven points a side find their largest error."""
    monkeypatch.setattr(exact, "POINTS_WANTED", 10_000)
