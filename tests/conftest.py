"""Makes the checkout importable as ``bss``, here and in subprocesses, whatever it is called."""

import atexit
import os
import shutil
import sys
import tempfile
from pathlib import Path

from hypothesis import HealthCheck, settings

HOME = Path(tempfile.mkdtemp(prefix="bss-tests-"))
atexit.register(shutil.rmtree, HOME, ignore_errors=True)
(HOME / "plugins").mkdir()
(HOME / "plugins" / "bss").symlink_to(Path(__file__).resolve().parent.parent)
sys.path.insert(0, str(HOME / "plugins"))
os.environ.update(
    PYTHONPATH=str(HOME / "plugins"),
    QGIS_CUSTOM_CONFIG_PATH=str(HOME / "profile"),
    QT_QPA_PLATFORM="offscreen",
    XDG_RUNTIME_DIR=str(HOME),
)
# The tests' matrices are small, and on a busy machine BLAS threads only wait for each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=int(os.environ.get("BSS_EXAMPLES", "40")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
