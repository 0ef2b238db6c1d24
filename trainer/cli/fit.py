"""`trainer fit`: from a plan and a survey to a model file."""

import argparse
from pathlib import Path

from edge.cli.common import Commands, add_command
from trainer.cli._training import add_device, add_method, add_training_arguments, order
from trainer.methods import DEFAULT_METHOD

EXAMPLES = """
    trainer fit site.toml survey --out model.onnx
    trainer fit site.toml survey --out model.onnx --base site.base
    trainer fit site.toml --out first.onnx
    trainer fit site.toml survey --out paper.onnx --method agml --set appendix=true --set paths=2
"""


def register(commands: Commands) -> None:
    parser = add_command(commands, "fit", "Make a model file from a floor plan and a survey.", EXAMPLES, run)
    parser.add_argument("site", metavar="SITE", type=Path, help="the site file")
    text = "a folder of takes, with points.csv if labelled. Without it, a rough model of RSSI is made from the plan"
    # With nargs="?", argparse would refuse a survey that follows a flag.
    parser.add_argument("survey", metavar="[SURVEY]", type=Path, help=text).required = False
    parser.add_argument("--out", metavar="MODEL", type=Path, required=True, help="the .onnx file to write")
    add_method(parser, None, f"the base's, or {DEFAULT_METHOD}")
    parser.add_argument("--base", metavar="BASE", type=Path, help="a model or a base of this plan; skips pretraining")
    add_device(parser)
    add_training_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    from trainer.pipeline import fit

    fit(order(arguments))
