import pytest

from offline.fit import modelling


@pytest.fixture(autouse=True)
def fewer_points(monkeypatch):
    """Hundreds of fits are measured here, and three to eleven points a side find their largest error."""
    monkeypatch.setattr(modelling, "POINTS_WANTED", 10_000)
