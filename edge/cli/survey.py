"""`csiloc survey`: record takes from a terminal."""

import argparse
import logging
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from edge.cli.common import Commands, add_command
from edge.cli.hub import add_options, open_site
from edge.errors import InputError

log = logging.getLogger(__name__)

SUMMARY = "Record a survey from the routers or nodes, point by point. It listens in the hub's place, so stop the hub."
EXAMPLES = """
    csiloc survey site.toml --listen tcp://0.0.0.0:5555 --keys keys
    csiloc survey site.toml --config hub.toml --carry phone --out survey-2 --seconds 5
"""


def register(commands: Commands) -> None:
    parser = add_command(commands, "survey", SUMMARY, EXAMPLES, run)
    add = parser.add_argument
    add("site", metavar="SITE", type=Path, help="the site's folder, or its site file")
    add("--out", metavar="FOLDER", type=Path, help="the survey to make or add to (default: survey, beside SITE)")
    add("--seconds", metavar="S", type=float, help="how long to record at a point (default: 10, or 30 with nodes)")
    add("--carry", metavar="NAME", help="which listed device you carry; a new name is picked among the senders heard")
    add_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from edge.hub.background import running
    from edge.hub.config.claims import claimed
    from edge.hub.config.paths import HubPaths
    from edge.hub.daemon import Hub
    from edge.site import read_site
    from edge.survey import Recorder, Senders
    from edge.survey.pace import pace_of
    from edge.survey.recorder import check_seconds
    from edge.survey.terminal import Dialogue, pick_sender
    from edge.text import check_name

    path, settings = open_site(arguments.site, arguments)
    site = read_site(path)
    seconds = None if arguments.seconds is None else check_seconds(arguments.seconds, "--seconds")
    if path.suffix.lower() != ".toml":
        raise InputError(f"{path}: a site file's name ends in .toml; rename it")
    paths = HubPaths.beside(path, replace(settings, survey=arguments.out or settings.survey))
    nearest_existing = next(filter(Path.exists, (paths.survey, *paths.survey.absolute().parents)))
    if not nearest_existing.is_dir():
        raise InputError(f"{paths.survey}: a file is in the way; give --out a folder, or a new name")
    with ExitStack() as stack:
        stack.enter_context(claimed("`csiloc survey`", paths.state, paths.survey))
        hub = Hub(replace(settings, state=paths.state), path)
        hub.add(senders := Senders())
        hub.add(recorder := Recorder(paths.survey, lambda: hub.devices))
        senders.on_settings(hub.settings)
        stack.enter_context(running(hub))
        log.info("listening for agents at %s", hub.address)
        device = check_name(arguments.carry or _usual_device(list(hub.devices)), "--carry")
        if device not in hub.devices:
            if (identity := pick_sender(senders)) is None:
                return
            hub.track(device, str(identity))
        Dialogue(recorder, site, device, seconds or pace_of(hub.settings).point_s).run()
    if recorder.folder.names():
        print(paths.fit_command)


def _usual_device(listed: list[str]) -> str:
    if len(listed) > 1:
        raise InputError(f"{len(listed)} devices are listed; say which one you carry, like --carry {listed[0]}")
    return listed[0] if listed else "phone"
