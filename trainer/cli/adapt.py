"""`trainer adapt`: from a survey and a base, or an earlier model, to a model file."""

import argparse
from pathlib import Path

from edge.cli.common import Commands, add_command
from trainer.cli._training import add_device, add_training_arguments, device

EXAMPLES = """
    trainer adapt site.base survey --out model.onnx
    trainer adapt model.onnx new-takes --out better.onnx
"""


def register(commands: Commands) -> None:
    summary = (
        "Adapt a model to new takes, or a pretrained base to a survey. The latter is the second half of `trainer fit`."
    )
    parser = add_command(commands, "adapt", summary, EXAMPLES, run)
    parser.add_argument("base", metavar="BASE", type=Path, help="a model, or a file from `trainer pretrain`")
    parser.add_argument("survey", metavar="SURVEY", type=Path, help="a folder of takes, with points.csv if labelled")
    parser.add_argument("--out", metavar="MODEL", type=Path, required=True, help="the .onnx file to write")
    add_device(parser)
    add_training_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    from trainer.pipeline import adapt

    adapt(arguments.base, arguments.survey, arguments.out, arguments.settings, arguments.seed, device(arguments))
