#!/usr/bin/env bash
# Installs the committed code as a user would, outside the checkout, and runs the demo. It needs the package index.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
git clone --quiet "$checkout" source
locked=(--quiet --disable-pip-version-check --constraint source/requirements.lock)

python3 -m venv from-wheel
from-wheel/bin/pip wheel "${locked[@]}" --no-deps --wheel-dir wheel ./source
from-wheel/bin/pip install "${locked[@]}" --only-binary :all: wheel/*.whl
from-wheel/bin/bal-gateway demo --no-stay >/dev/null
echo "The demo runs from a wheel, with no dependency built from source."

python3 -m venv from-git
from-git/bin/pip install "${locked[@]}" "git+file://$checkout"
from-git/bin/bal-gateway demo --no-stay >/dev/null
echo "The demo runs from a git URL."

from-wheel/bin/pip download "${locked[@]}" --only-binary :all: --dest arm \
  --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 wheel/*.whl >/dev/null
echo "Every dependency has a wheel for 64-bit ARM."
