#!/bin/sh
# Runs pydevprop as whichever user the container has, with nothing to download or compile in C++.
set -eu

has() {
    for flag in "$@"; do
        grep -qw "$flag" /proc/cpuinfo || return 1
    done
}

level=x86-64
if has avx2 fma bmi2 movbe; then
    level=x86-64-v3
    if has avx512f avx512bw avx512cd avx512dq avx512vl; then
        level=x86-64-v4
    fi
fi
export PYDEVPROP_ARCH="${PYDEVPROP_ARCH:-$level}"
export PYDEVPROP_CACHE=/opt/pydevprop/cache

# `docker run --user` can name a user who has no home folder.
if [ ! -w "${HOME:-/nonexistent}" ]; then
    HOME=$(mktemp -d)
    export HOME
fi
# Numba compiles for the CPU at hand. Keeping that in the mounted folder spares the next run.
if [ -w . ]; then
    export NUMBA_CACHE_DIR="${NUMBA_CACHE_DIR:-$PWD/.numba-cache}"
fi

exec /opt/pydevprop/venv/bin/pydevprop "$@"
