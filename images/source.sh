#!/bin/sh
# source.sh FOLDER: a copy to build from, as pip would leave files in the checkout and reuse stale ones.
set -eu
mkdir -p "$1"
tar -c -C "$(dirname "$0")/.." --exclude __pycache__ \
    setup.cfg pyproject.toml README.md gateway firmware_bridge tools/plant_emulator | tar -x -C "$1"
