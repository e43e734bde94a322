#!/usr/bin/env bash
# bundle.sh KEY [OUT [RELEASE]]: an update bundle of this checkout, signed with an OpenSSH private key.
# RELEASE is a folder that release.sh has made already.
set -euo pipefail
images=$(cd "$(dirname "$0")" && pwd)
key=${1:-}
if [ ! -f "$key" ]; then
    echo "bundle.sh: name the private key, as in \`make bundle KEY=update-key\`." \
        "\`ssh-keygen -t ed25519 -f update-key\` makes one." >&2
    exit 2
fi
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
release=${3:-$work/release}
[ -n "${3:-}" ] || "$images/release.sh" "$release"
out=${2:-$images/../dist/mgw-$(cut -d '"' -f 4 "$release/release.json")-$(date -u +%Y%m%d-%H%M).mgw}

payload=$work/release.squashfs
mksquashfs "$release" "$payload" -quiet -no-progress -all-root -no-xattrs -comp zstd -Xcompression-level 6
printf '{"format": 1, "release": %s, "size": %d, "sha256": "%s"}\n' "$(cat "$release/release.json")" \
    "$(stat -c %s "$payload")" "$(sha256sum <"$payload" | cut -c 1-64)" >"$work/manifest.json"
ssh-keygen -q -Y sign -n mgw-update -f "$key" "$work/manifest.json"
mkdir -p "$(dirname "$out")"
tar -c --format=ustar --owner=0 --group=0 --numeric-owner -f "$out" -C "$work" \
    manifest.json manifest.json.sig release.squashfs
echo "Wrote $(realpath "$out")"
