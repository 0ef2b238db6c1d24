#!/bin/sh
# Installs PyTorch's CPU build with the pip that is named: torch.sh PIP
# On Linux, PyPI's build brings gigabytes of CUDA, which csiloc never uses. The next `pip install` adds what torch needs.
set -eu

TORCH=torch==2.13.0
: "${TORCH_INDEX=https://download.pytorch.org/whl/cpu}" # Empty for none.

# A copy that is installed, or that pip finds on this computer, needs no download.
"$1" install --quiet --no-deps --no-index $TORCH 2>/dev/null ||
    { [ -n "$TORCH_INDEX" ] && "$1" install --quiet --no-deps --retries 1 --timeout 15 --index-url "$TORCH_INDEX" $TORCH; } ||
    echo "PyTorch's CPU build is out of reach, so PyPI's will be used. On Linux that takes several GB." >&2
