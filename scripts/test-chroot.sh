#!/usr/bin/env bash
# Run the tests on the QGIS of Debian 13 backports (3.44) in a chroot. Needs root.
# The chroot (2.5 GB) is built on first use in $BSS_CHROOT. Arguments go to pytest.
set -euo pipefail
repo=$(cd "$(dirname "$0")/.." && pwd)
root=${BSS_CHROOT:-/var/tmp/bss-trixie}

if [ ! -e "$root/.ready" ]; then
    apt-get update -qq
    command -v debootstrap >/dev/null || apt-get install -y -qq debootstrap
    # shellcheck disable=SC2016  # apt expands the format itself
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | sed -n 1p)
    : "${mirror:?no Debian mirror in the apt sources of this system}"
    [ -x "$root/usr/bin/apt-get" ] || debootstrap --variant=minbase trixie "$root" "$mirror"
    cp /etc/hosts /etc/resolv.conf "$root/etc/"
    echo "deb $mirror trixie-backports main" >"$root/etc/apt/sources.list.d/backports.list"
    chroot "$root" apt-get update -qq
    DEBIAN_FRONTEND=noninteractive chroot "$root" apt-get install -y -qq --no-install-recommends \
        -t trixie-backports qgis python3-qgis python3-scipy python3-gdal python3-matplotlib \
        python3-pytest python3-hypothesis python3-distributed libopenblas0-pthread \
        xvfb xauth fonts-dejavu-core
    touch "$root/.ready"
fi

# A private mount namespace: the mounts vanish with the run, however it ends.
mkdir -p "$root/src/bss"
exec unshare --mount bash -ec '
    root=$1 repo=$2; shift 2
    mount --bind "$repo" "$root/src/bss"
    mount --rbind /dev "$root/dev"
    mount -t proc proc "$root/proc"
    chroot "$root" env -i HOME=/root LANG=C.UTF-8 PATH=/usr/bin:/usr/sbin \
        /src/bss/scripts/test.sh "$@"
' bash "$root" "$repo" "$@"
