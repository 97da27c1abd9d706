#!/usr/bin/env bash
# Run the tests on the system's QGIS, installing what is missing. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
bash scripts/install-debian.sh python3-pytest python3-pytest-xdist python3-hypothesis \
    python3-distributed python3-pip python3-setuptools python3-wheel xvfb xauth fonts-dejavu-core git \
    postgresql postgresql-postgis python3-xarray
# The whole suite runs on two processes.
[ $# -gt 0 ] || set -- --numprocesses 2 --durations 10
# PyQGIS belongs to the system's own Python.
PATH=/usr/bin:$PATH exec python3 -m pytest "$@"
