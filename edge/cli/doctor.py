"""`csiloc doctor`: check the whole chain."""

import argparse
import logging
from pathlib import Path

from edge.cli.common import Commands, add_command
from edge.cli.hub import add_options, open_site
from edge.errors import InputError

SUMMARY = (
    "Check the settings, model, keys, broker, routers, channel and devices, and give a remedy for each failure. "
    "Give it what you give the hub. It asks a running hub, or else listens in its place. A failure exits with 1."
)
EXAMPLES = """
    csiloc doctor home
    csiloc doctor model.onnx --config hub.toml
    csiloc doctor site.toml --listen tcp://0.0.0.0:5555 --keys keys --web 127.0.0.1:8080
"""
MAX_LISTEN_S = 600  # This only catches a slip.


def register(commands: Commands) -> None:
    parser = add_command(commands, "doctor", SUMMARY, EXAMPLES, run)
    add = parser.add_argument
    add("model", metavar="MODEL", type=Path, help="the site's folder, its .onnx file, or its site file")
    add_options(parser)
    add("--web", metavar="HOST:PORT", help="the web page of a hub that is running")
    add("--https", action=argparse.BooleanOptionalAction, help="as given to that hub")
    add("--metrics", metavar="HOST:PORT", help="the metrics address of a hub that is running")
    add("--seconds", metavar="S", type=float, default=12, help="how long to listen, at most (default: 12)")


def run(arguments: argparse.Namespace) -> int:
    from edge.doctor import FAIL, examine

    if not 0 < arguments.seconds <= MAX_LISTEN_S:
        raise InputError(f"--seconds: {arguments.seconds:g} is out of range; give up to {MAX_LISTEN_S}")
    logging.getLogger("edge.hub.health.problems").setLevel(logging.ERROR)  # The findings say it all, once.
    failed = False
    for finding in examine(*open_site(arguments.model, arguments), arguments.seconds):
        print(finding, flush=True)
        failed |= finding.level == FAIL
    return int(failed)
