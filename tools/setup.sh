#!/usr/bin/env bash
# Build .venv with the pins of requirements.txt. `make` calls this.
#
#   tools/setup.sh [PYTHON]
#
# It takes PYTHON or else the first supported one that it finds. With none, uv fetches one.
set -euo pipefail
cd "$(dirname "$0")/.."
VERSIONS=(3.11 3.12 3.13)
UV=$(grep '^uv==' requirements.txt)

is_supported() {
    local version
    version=$("$1" -c 'import sys; print("%d.%d" % sys.version_info[:2])' 2>/dev/null) &&
        [[ " ${VERSIONS[*]} " == *" $version "* ]]
}

# Into the folder $2, with the pip of the Python $1.
fetch_uv() { "$1" -m pip install --quiet --no-deps --target "$2" "$UV" >"$scratch/pip.log" 2>&1; }

create() {
    local python uv candidates=("${VERSIONS[@]/#/python}" python3 python)
    (($#)) && candidates=("$1")
    for python in "${candidates[@]}"; do
        is_supported "$python" || continue
        "$python" -m venv --clear .venv >/dev/null 2>&1 && return
        wanted=$python # Debian packages the venv module apart, and uv does without it
    done
    uv=$(command -v uv) || {
        fetch_uv "${1:-python3}" "$scratch/uv" && uv=$scratch/uv/bin/uv
    } || return 1
    echo "Asking uv for an environment with Python ${wanted:-${VERSIONS[0]}}." >&2
    "$uv" venv --quiet --seed --clear --python "${wanted:-${VERSIONS[0]}}" .venv
}

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
if ! { is_supported .venv/bin/python && [[ -x .venv/bin/pip ]]; } && ! create "$@"; then
    echo "Error: tapwise needs Python 3.11, 3.12 or 3.13 with its venv module. None was found, and" >&2
    echo "uv could not fetch one. Install one (on Debian: apt install python3 python3-venv), and" >&2
    echo "run make again. If it is not on the PATH, add PYTHON=/path/to/python." >&2
    exit 1
fi

# uv is several times faster, but does not read pip's settings for a mirror. It leaves the bytecode
# to the first import unless told, which would double the start-up of TensorFlow's first jobs.
uv=(.venv/bin/python -m uv pip install --python .venv/bin/python --compile-bytecode)
pip=(.venv/bin/python -m pip install)
install() {
    "$@" --quiet --no-deps --requirement requirements.txt &&
        "$@" --quiet --no-deps --no-build-isolation --editable .
}
echo "Installing the pinned packages into .venv." >&2
if ! { "${pip[@]}" --quiet --no-deps "$UV" 2>"$scratch/pip.log" && install "${uv[@]}"; }; then
    echo "uv did not manage that, so pip takes over." >&2
    install "${pip[@]}"
fi
# Neither compiles an editable package, and where Python may write no bytecode, every job would.
.venv/bin/python -m compileall -q src
