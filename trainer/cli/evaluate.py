"""`trainer evaluate`: a model's errors on labelled takes, beside baselines."""

import argparse
import logging
from pathlib import Path

from edge.cli.common import Commands, add_command
from edge.errors import InputError
from trainer.cli._training import add_device, device
from trainer.outputs import check_output

log = logging.getLogger(__name__)

EXAMPLES = """
    trainer evaluate model.onnx other-survey
    trainer evaluate model.onnx other-survey --outside street --report report.html
    trainer evaluate new.onnx recent-takes --against old.onnx
"""


def register(commands: Commands) -> None:
    summary = "Measure a model's errors on labelled takes and marked walks, beside WKNN and a guess at the centre."
    parser = add_command(commands, "evaluate", summary, EXAMPLES, run)
    parser.add_argument("model", metavar="MODEL", type=Path, help="the .onnx file from `trainer fit`")
    parser.add_argument("survey", metavar="SURVEY", type=Path, help="a survey, best one that the model has not seen")
    parser.add_argument("--outside", metavar="DIR", type=Path, help="takes from beyond the walls, which need no labels")
    parser.add_argument("--report", metavar="FILE", type=Path, help="also write one self-contained HTML page")
    parser.add_argument("--against", metavar="OLD", type=Path, help="compare with this model; needs no labels")
    add_device(parser)


def run(arguments: argparse.Namespace) -> None:
    from edge.files import write_whole
    from edge.locate import load_model
    from trainer.evaluation.errors import chances_inside, locate_survey
    from trainer.evaluation.text import describe

    if arguments.against:
        from trainer.evaluation.comparison import compare_files

        if arguments.report or arguments.outside:
            raise InputError("--against only compares two models; give --report and --outside in a run of their own")
        print(compare_files(arguments.against, arguments.model, arguments.survey, device(arguments)).describe())
        return
    if arguments.report:
        from trainer.evaluation.report import render_report

        check_output(arguments.report, arguments.model, arguments.survey, *filter(None, [arguments.outside]))
    model = load_model(arguments.model)
    located = locate_survey(model, arguments.model, arguments.survey, device(arguments))
    outside = arguments.outside and chances_inside(model, arguments.model, arguments.outside, device(arguments))
    print(describe(model, located, outside))
    if arguments.report:
        write_whole(arguments.report, render_report(model, located, outside))
        log.info("wrote %s", arguments.report)
