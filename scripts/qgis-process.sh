#!/usr/bin/env bash
# qgis_process with this checkout as its BSS plugin, in a private profile that is then deleted.
set -euo pipefail
repo=$(cd "$(dirname "$0")/.." && pwd)
profile=$(mktemp -d)
trap 'rm -rf "$profile"' EXIT
mkdir "$profile/plugins"
ln -s "$repo" "$profile/plugins/bss"
# With another Python first on PATH, QGIS loses its Python algorithms without a word.
export PATH=/usr/bin:$PATH QT_QPA_PLATFORM=offscreen XDG_RUNTIME_DIR=$profile
export QGIS_CUSTOM_CONFIG_PATH=$profile QGIS_PLUGINPATH=$profile/plugins
# Debian 12's qgis_process wrapper is broken.
program=$(command -v qgis_process.bin || command -v qgis_process)
"$program" plugins enable bss >"$profile/log" 2>&1 || { cat "$profile/log" >&2; exit 1; }
"$program" "$@"
