#!/usr/bin/env bash
# Map Colorado's spring temperature with BSSE, into the given folder or demo-output.
set -euo pipefail
repo=$(cd "$(dirname "$0")/.." && pwd)
out=$(realpath -m "${1:-$repo/demo-output}")
bash "$repo/scripts/install-debian.sh"
mkdir -p "$out"
bash "$repo/scripts/qgis-process.sh" run bss:bsse -- \
    INPUT="$repo/samples/stations.csv" FIELD=tmax_mam DEM="$repo/samples/dem.tif" \
    OUTPUT="$out/tmax_mam.tif" RESIDUALS="$out/residuals.gpkg" REPORT="$out/report.html"
echo
echo "The map is $out/tmax_mam.tif"
echo "To see it without QGIS, open $out/report.html"
