#!/bin/sh
# Sets an image up on Debian 12. It needs no container engine: run it as root in any such system.
#   setup.sh full SOURCE       OpenFOAM, the solver and headless rendering
#   setup.sh predict SOURCE    prediction and export from a built database only
set -eu
kind=$1
source=$2
home=/opt/pydevprop

packages="ca-certificates python3 python3-venv"
if [ "$kind" = full ]; then
    packages="$packages libosmesa6"
else
    packages="$packages gcc libc6-dev" # for an FMU; the full image has OpenFOAM's compiler
fi
export DEBIAN_FRONTEND=noninteractive
apt-get update -qq
# shellcheck disable=SC2086
apt-get install -y -qq --no-install-recommends $packages
rm -rf /var/lib/apt/lists/*

python3 -m venv "$home/venv"
if [ "$kind" = full ]; then
    "$home/venv/bin/pip" install --quiet --no-cache-dir "${source}[cluster,gym]"
else
    "$home/venv/bin/pip" install --quiet --no-cache-dir --no-deps "$source"
    "$home/venv/bin/pip" install --quiet --no-cache-dir --no-warn-conflicts \
        chardet clevercsv filelock 'foamlib<2' matplotlib 'numba<0.69' numpy pint platformdirs psutil pyamg pydantic scipy \
        threadpoolctl tomlkit tqdm tree-sitter tree-sitter-bash
fi
install -m 755 "$source/docker/entrypoint.sh" "$home/entrypoint.sh"

if [ "$kind" = full ]; then
    # conda-forge would pick libraries, such as CHOLMOD, for the CPU that builds the image.
    export CONDA_OVERRIDE_ARCHSPEC=x86_64
    # One solver for each level of x86-64. The entry point picks the best that the CPU runs.
    for level in x86-64 x86-64-v3 x86-64-v4; do
        PYDEVPROP_CACHE="$home/cache" PYDEVPROP_ARCH=$level "$home/venv/bin/pydevprop" doctor --install
    done
fi
chmod -R a+rX "$home"

useradd --create-home --uid 1000 foam
install -d -o foam -g foam /data
