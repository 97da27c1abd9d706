import pytest

from bss.core.auto import steps
from bss.core.series import series


@pytest.fixture(params=["stationwise", "nodewise"])
def solver(request, monkeypatch):
    """Runs a test on the solver for few stations, and on the one for many."""
    if request.param == "nodewise":
        monkeypatch.setattr(steps, "STATIONWISE_LIMIT", 0)
        monkeypatch.setattr(series, "TOGETHER", 0)
    return request.param
