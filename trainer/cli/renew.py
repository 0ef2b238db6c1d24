"""`trainer renew`: a candidate to replace a model, and how the two compare."""

import argparse
import json
from pathlib import Path

from edge.cli.common import Commands, add_command
from trainer.cli._training import add_device, add_method, add_training_arguments, order
from trainer.methods import DEFAULT_METHOD

SUMMARY = (
    "Fit a candidate to replace a model, and compare the two. It starts from the model unless the plan has changed. "
    "A quarter of the newest data is kept back from the fit, and both are scored on that."
)
EXAMPLES = """
    trainer renew site.toml survey --model model.onnx --out candidate.onnx
"""


def register(commands: Commands) -> None:
    parser = add_command(commands, "renew", SUMMARY, EXAMPLES, run)
    parser.add_argument("site", metavar="SITE", type=Path, help="the site file")
    parser.add_argument("survey", metavar="SURVEY", type=Path, help="the whole survey, with its new takes")
    parser.add_argument("--model", metavar="MODEL", type=Path, required=True, help="the one in use, which is only read")
    parser.add_argument("--out", metavar="FILE", type=Path, required=True, help="the candidate's .onnx file")
    add_method(parser, None, f"the base's, or {DEFAULT_METHOD}")
    parser.add_argument("--base", metavar="BASE", type=Path, help="skips pretraining, if the model cannot")
    parser.add_argument("--json", action="store_true", help="print the changes and the comparison as one line of JSON")
    add_device(parser)
    add_training_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    from trainer.pipeline import renew

    renewal = renew(order(arguments), arguments.model)
    if arguments.json:
        result = {
            "started": "model" if renewal.from_model else "plan",
            "changes": renewal.card.validation.changes,
            "comparison": renewal.comparison and renewal.comparison.to_json(),
        }
        print(json.dumps({"result": result}))
    elif renewal.comparison:
        print(renewal.comparison.describe())
