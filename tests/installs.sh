#!/usr/bin/env bash
# Installs the committed project as a user would, from a wheel and from a git URL, with and without `fast`,
# then simulates and builds outside the checkout, with the environment not on PATH. Needs the network.
set -euo pipefail

checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export DMCHAIN_CACHE_DIR=$work/cache YOWASP_CACHE_DIR=${YOWASP_CACHE_DIR:-$checkout/.cache/yowasp}
cd "$work"

git clone --quiet "$checkout" source
python3 -m pip wheel --quiet --no-deps --wheel-dir dist ./source
wheel=$(echo "$work"/dist/*.whl)
git_url=git+file://localhost$work/source
mkdir "mön dossier"
cp source/examples/*.toml "mön dossier"

try() { # name, requirement, example to simulate, the engine that `auto` should choose
    python3 -m venv "$1"
    "$1/bin/python" -m pip install --disable-pip-version-check --quiet "$2"
    (
        cd "mön dossier"
        "../$1/bin/dmchain" simulate "$3.toml" --out "$1 simulated"
        grep --quiet "\"engine\": \"$4\"" "$1 simulated/report.json"
        "../$1/bin/dmchain" build dm634.toml --out "$1 built"
        test -s "$1 simulated/display.png" -a -s "$1 built/top.bin"
    )
    rm -rf "$1"
    echo "ok: $1"
}

try wheel "$wheel" dm137 amaranth
try wheel-fast "${wheel}[fast]" dm634 verilator
try git "$git_url" dm137 amaranth
try git-fast "dmchain[fast] @ $git_url" dm634 verilator

# Where the package lives must not change what it builds.
test "$(cksum "mön dossier"/*built/top.bin | cut -d' ' -f1 | sort -u | wc -l)" = 1
echo "ok: four identical bitstreams"
