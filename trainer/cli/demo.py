"""`trainer demo`: the whole system on this computer, in a simulated site."""

import argparse
import signal
import sys
from importlib.resources import files
from pathlib import Path

from edge.cli.common import Commands, add_command
from trainer.cli._training import LONGEST_WALK_S, add_method, add_training_arguments, whole_number
from trainer.cli.simulate import HABITS
from trainer.methods import DEFAULT_METHOD

SUMMARY = (
    "Simulate a lived-in home, fit a model, and follow two people through real agents, the hub and an MQTT broker."
)
EXAMPLES = """
    trainer demo
    trainer demo --habits robot
    trainer demo site.toml --walk 60
"""
EVENING_S = 40  # Where there is no terminal to press Ctrl-C in.
FAILED = 1  # The exit status.
SIGNALLED = 128  # The exit status after a signal is this plus its number, as in a shell.


def register(commands: Commands) -> None:
    parser = add_command(commands, "demo", SUMMARY, EXAMPLES, run)
    parser.add_argument(
        "site", metavar="SITE", type=Path, nargs="?", help="a site file (default: a house of two floors)"
    )
    what = parser.add_mutually_exclusive_group()
    what.add_argument(
        "--habits",
        type=str.lower,
        choices=HABITS,
        default="restless",
        help=f"who sits and walks (default restless), until Ctrl-C if standard input is a terminal, else {EVENING_S} s",
    )
    what.add_argument(
        "--walk", metavar="S", type=whole_number(1, LONGEST_WALK_S), help="only walk, for so many seconds"
    )
    add_method(parser, DEFAULT_METHOD, DEFAULT_METHOD)
    add_training_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from trainer.demo.processes import STOP_SIGNALS, DemoError
    from trainer.demo.run import run_demo

    for number in set(STOP_SIGNALS) - {signal.SIGINT}:
        signal.signal(number, lambda caught, _: sys.exit(SIGNALLED + caught))
    # Only the default method handles several floors.
    usual = "demo/house.toml" if arguments.method == DEFAULT_METHOD else "starter.toml"
    site = arguments.site or Path(str(files("trainer") / usual))
    seconds = arguments.walk or (None if sys.stdin and sys.stdin.isatty() else EVENING_S)
    habits = None if arguments.walk else arguments.habits
    try:
        run_demo(site, arguments.method, arguments.settings, arguments.seed, seconds, habits)
    except DemoError as error:
        print(f"trainer: the demo failed: {error}", file=sys.stderr)
        return FAILED
    return 0
