#!/bin/sh
# Builds the FMU: build.sh TARGET.fmu ENVIRONMENT
# It uses $OMC, or the omc on PATH, or else installs conda-forge's in the folder ENVIRONMENT.
set -eu
target=$1 environment=$2
absolute() { (cd "$(dirname "$1")" && pwd); }
fail() { echo "$*" >&2; exit 1; }

omc=$(command -v "${OMC:-omc}") || {
    [ -z "${OMC:-}" ] || fail "OMC=$OMC is not a program. Name OpenModelica's omc, or leave OMC out."
    omc=$environment/bin/omc
}
if [ ! -x "$omc" ]; then
    conda=$(command -v micromamba || command -v mamba || command -v conda) ||
        fail "The model needs OpenModelica, and neither omc nor micromamba, mamba or conda is on" \
            "PATH. Install one of them, or name the compiler: make hil OMC=/path/to/omc"
    echo "Installing OpenModelica (1.4 GB) in $environment"
    mkdir -p "$(dirname "$environment")"
    "$conda" create --yes --quiet --prefix "$(absolute "$environment")/$(basename "$environment")" \
        --override-channels -c conda-forge "omcompiler=1.26"
fi

# conda-forge's omc calls the C compiler that stands beside it.
tools=$(absolute "$omc")
MODEL_DIR=$(absolute "$0")
export MODEL_DIR PATH="$tools:$PATH"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
echo "Building $target"
# omc exits with 0 even if the build fails, so the file decides.
(cd "$scratch" && "$tools/$(basename "$omc")" "$MODEL_DIR/build.mos" > omc.log 2>&1) || true
[ -f "$scratch/EnergyCentre.fmu" ] || fail "$(cat "$scratch/omc.log")
OpenModelica built no FMU."
mkdir -p "$(dirname "$target")"
mv "$scratch/EnergyCentre.fmu" "$target"
