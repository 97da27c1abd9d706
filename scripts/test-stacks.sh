#!/usr/bin/env bash
# Run the core's tests on the numpy and scipy that QGIS's installers ship.
# Usage: test-stacks.sh [windows|macos|current]... Each stack is kept in $BSS_STACKS once built.
set -euo pipefail
cd "$(dirname "$0")/.."
home=${BSS_STACKS:-${XDG_CACHE_HOME:-$HOME/.cache}/bss-stacks}

# The first of these Python versions that is on PATH, in pyenv, or that uv can provide.
find_python() {
    local version candidate
    for version in "$@"; do
        for candidate in "${PYENV_ROOT:-$HOME/.pyenv}/versions/$version".*/bin/python \
            "python$version"; do
            if "$candidate" -c 'import ensurepip' 2>/dev/null; then
                echo "$candidate"
                return
            fi
        done
    done
    uv python install "$1" >&2 && uv python find "$1" && return
    echo "This needs Python $1. Install it with pyenv, or install uv." >&2
    return 1
}

[ $# -gt 0 ] || set -- windows macos current
failed=()
for stack in "$@"; do
    options=()
    case $stack in
    windows) pythons=(3.12 3.11) packages=(numpy==1.26.4 scipy==1.13.0) options=(-p windows_integers) ;;
    macos) pythons=(3.9) packages=(numpy==1.20.1 scipy==1.5.4) ;;
    current) pythons=(3.14 3.13 3.12 3.11) packages=(--upgrade numpy scipy) ;;
    *) echo "Unknown stack: $stack" >&2 && exit 2 ;;
    esac
    python=$home/$stack/bin/python
    if ! "$python" -m pip --version >/dev/null 2>&1; then
        base=$(find_python "${pythons[@]}")
        "$base" -m venv --clear "$home/$stack"
    fi
    "$python" -m pip install --quiet --disable-pip-version-check --only-binary numpy,scipy \
        "${packages[@]}" pytest hypothesis distributed
    "$python" -c "import sys, numpy, scipy
print('$stack: Python', sys.version.split()[0], 'numpy', numpy.__version__, 'scipy', scipy.__version__)"
    # Pairs of options run no code of numpy's that single ones do not.
    PYTHONPATH=tests "$python" -m pytest -q -p no:cacheprovider "${options[@]}" tests/core \
        -k "not (test_the_outputs_agree_with_each_other and +)" ||
        failed+=("$stack")
done
[ ${#failed[@]} -eq 0 ] || { echo "Failed on: ${failed[*]}" >&2; exit 1; }
