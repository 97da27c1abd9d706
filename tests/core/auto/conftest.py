import pytest

from bss.core.auto import job


@pytest.fixture(params=["stationwise", "nodewise"])
def solver(request, monkeypatch):
    """Runs a test on the solver for few stations, and on the one for many."""
    if request.param == "nodewise":
        monkeypatch.setattr(job, "STATIONWISE_LIMIT", 0)
    return request.param
