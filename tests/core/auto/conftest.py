import pytest

from bss.core.auto import steps


@pytest.fixture(params=["stationwise", "nodewise"])
def solver(request, monkeypatch):
    """Runs a test on the solver for few stations, and on the one for many."""
    if request.param == "nodewise":
        monkeypatch.setattr(steps, "STATIONWISE_LIMIT", 0)
    return request.param
