"""What the plugin says when numpy or scipy will not do."""

import sys

import numpy as np
import pytest
import scipy
from qgis.core import QgsProcessingException

from bss.algorithms.support import installation

import gis


@pytest.mark.parametrize(("module", "old"), [(np, "1.19.5"), (scipy, "1.4.1")])
def test_an_old_library_is_named_at_load_and_at_a_run(module, old, monkeypatch):
    provider = gis.algorithms()[0].provider()
    assert provider.warningMessage() == ""
    monkeypatch.setattr(module, "__version__", old)
    assert f"or later, but this QGIS has {old}" in provider.warningMessage()
    with pytest.raises(QgsProcessingException, match=f"needs {module.__name__} 1"):
        gis.run("auto", INPUT=gis.stations(), FIELD="z")


def test_windows_is_sent_to_its_installer(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    advice = installation.scipy_advice()
    assert "OSGeo4W Setup" in advice
    assert "python3-scipy" in advice
    assert "pip install" not in advice


@pytest.mark.parametrize("python", ["python", "bin/python3"])
def test_a_mac_is_given_its_own_python_and_keeps_its_numpy(python, tmp_path, monkeypatch):
    (tmp_path / "bin").mkdir()
    (tmp_path / python).touch()
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(sys, "executable", str(tmp_path / "QGIS"))
    advice = installation.scipy_advice()
    assert f'"{tmp_path / python}" -m pip' in advice
    assert f"numpy=={np.__version__}" in advice
