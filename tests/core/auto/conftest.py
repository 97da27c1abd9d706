import pytest

from bss.core.auto import fitting
from bss.core.series import series


@pytest.fixture(params=["dense", "sparse"])
def solver(request, monkeypatch):
    """Runs a test on the solver for few stations, and on the one for many."""
    if request.param == "sparse":
        monkeypatch.setattr(fitting, "DENSE_LIMIT", 0)
        monkeypatch.setattr(series, "JOINT_LIMIT", 0)
    return request.param
