#!/usr/bin/env bash
# Build the installable plugin from the last commit, and print the zip's path.
set -euo pipefail
target=${1:+$(realpath -m "$1")}
cd "$(dirname "$0")/.."
target=${target:-$PWD/dist/bss-$(sed -n 's/^version=//p' metadata.txt).zip}
[ -z "$(git status --porcelain)" ] || echo "Uncommitted changes are left out." >&2
mkdir -p "$(dirname "$target")"
git archive --prefix=bss/ --output="$target" HEAD
echo "$target"
