"""`csiloc app`: the hub, as Home Assistant's Supervisor starts it."""

import argparse
import os
from pathlib import Path

from edge.cli import hub
from edge.cli.common import Commands, add_command
from edge.errors import InputError

SUMMARY = (
    "Run the hub as a Home Assistant app. Whoever opens the page through Home Assistant needs no token, and the broker "
    "is the one that the Supervisor names. The app's image runs this by itself."
)
EXAMPLES = "csiloc app /data/home --web 0.0.0.0:8642"


def register(commands: Commands) -> None:
    parser = add_command(commands, "app", SUMMARY, EXAMPLES, run)
    parser.add_argument("model", metavar="FOLDER", type=Path, help="the site's folder")
    hub.add_options(parser)
    hub.add_serving_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from edge.service.supervisor import TOKEN_VARIABLE, as_app

    if not (token := os.environ.pop(TOKEN_VARIABLE, "")):  # The fits that the hub starts have no use for it.
        raise InputError(f"there is no {TOKEN_VARIABLE}, so Home Assistant did not start this; run `csiloc hub`")
    hub.run(arguments, lambda settings: as_app(settings, token))
