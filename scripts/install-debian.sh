#!/usr/bin/env bash
# Install QGIS, scipy and the named Debian or Ubuntu packages, where they are missing.
set -euo pipefail
missing=()
for package in qgis python3-qgis python3-scipy python3-gdal python3-matplotlib \
    gdal-bin libopenblas0-pthread "$@"; do
    [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] ||
        missing+=("$package")
done
[ ${#missing[@]} -gt 0 ] || exit 0

echo "Installing ${missing[*]}" >&2
as_root=()
[ "$(id -u)" = 0 ] || as_root=(sudo)
"${as_root[@]}" apt-get update -qq
"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
