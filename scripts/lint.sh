#!/usr/bin/env bash
# ruff and mypy on the working tree, and Bandit on the zip of the last commit.
set -euo pipefail
cd "$(dirname "$0")/.."
bash scripts/install-debian.sh python3-venv git
tools=$(mktemp -d)
trap 'rm -rf "$tools"' EXIT
/usr/bin/python3 -m venv --system-site-packages "$tools/venv"
"$tools/venv/bin/pip" install --quiet ruff==0.17.7 mypy==2.4.1 bandit==1.9.4
"$tools/venv/bin/ruff" check .
"$tools/venv/bin/ruff" format --check .

# mypy needs the package under its own name, whatever the checkout is called.
mkdir "$tools/bss"
cp -r __init__.py bss_provider.py algorithms core "$tools/bss"
cp pyproject.toml "$tools"
(cd "$tools" && venv/bin/mypy -p bss)

# The plugin repository blocks a zip in which Bandit finds anything.
/usr/bin/python3 -m zipfile -e "$(bash scripts/build-zip.sh "$tools/bss.zip")" "$tools/zip"
"$tools/venv/bin/bandit" --quiet --recursive --ignore-nosec "$tools/zip"
echo "Bandit finds nothing in the zip."
