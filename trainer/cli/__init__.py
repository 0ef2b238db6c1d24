"""The `trainer` program: one module a command."""

import sys
from collections.abc import Sequence

from edge.cli.common import BAD_INPUT, run_program

EXAMPLES = """
    trainer demo
    trainer fit site.toml survey --out model.onnx
    trainer evaluate model.onnx other-survey --report report.html
"""
# The modules that the `train` extra installs.
TRAIN_EXTRA = {"amqtt", "matplotlib", "onnx", "scipy", "shapely", "torch", "tqdm", "yaml"}


def main(words: Sequence[str] | None = None) -> int:
    try:
        return run_program("trainer", "Make a model from a floor plan and a survey.", EXAMPLES, __name__, words)
    except ModuleNotFoundError as error:
        if error.name not in TRAIN_EXTRA:
            raise
        print(f"trainer: {error.name} is missing; in csiloc's folder, run: pip install '.[train]'", file=sys.stderr)
        return BAD_INPUT
