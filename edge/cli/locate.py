"""`csiloc locate`: the hub's localizer, run on files."""

import argparse
import csv
import logging
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from edge.cli.common import Commands, add_command
from edge.errors import InputError

if TYPE_CHECKING:
    from edge.locate import Fix, Model
    from edge.site import Take

log = logging.getLogger(__name__)

COLUMNS = (
    "take",
    "device",
    "time",
    "x",
    "y",
    "var_x",
    "cov_xy",
    "var_y",
    "zone",
    "floor",
    "inside",
    "vx",
    "vy",
    "moving",
)
MAX_RATE_HZ = 1000  # This is above the 600 frames a second that a router delivers.
EXAMPLES = """
    csiloc locate model.onnx walk > track.csv
    csiloc locate model.onnx --still desk door window
"""


def register(commands: Commands) -> None:
    parser = add_command(commands, "locate", "Locate a device in recorded takes, and print CSV.", EXAMPLES, run)
    parser.add_argument("model", metavar="MODEL", type=Path, help="the .onnx file from `trainer fit`")
    parser.add_argument("takes", metavar="TAKE", type=Path, nargs="+", help="a folder with one recording")
    parser.add_argument("--still", action="store_true", help="the device did not move: print one row a take")
    parser.add_argument("--device", metavar="MAC", help="the device to locate (default: the sender most heard)")
    parser.add_argument("--rate", metavar="HZ", type=float, default=10.0, help="fixes a second at most (default 10)")


def run(arguments: argparse.Namespace) -> None:
    from edge.csi.mac import parse_identity
    from edge.locate import load_model
    from edge.site import open_take
    from edge.text import spreadsheet_safe

    if not 0 < arguments.rate <= MAX_RATE_HZ:
        raise InputError(f"--rate {arguments.rate}: is out of range; give a rate above 0 and up to {MAX_RATE_HZ}")
    model = load_model(arguments.model)
    device = parse_identity(arguments.device).key if arguments.device else None
    takes = [open_take(path, model.site, device) for path in arguments.takes]
    for take in takes:
        if take.signal != model.features.signal:
            raise InputError(
                f"{take.path}: holds {take.signal}, but {arguments.model} was fitted to {model.features.signal}; "
                "fit a model to a survey of the same kind"
            )

    table = csv.writer(sys.stdout, lineterminator="\n")
    table.writerow(COLUMNS)
    for take in takes:
        for fix in _still(model, take) if arguments.still else _track(model, take, arguments.rate):
            numbers = [f"{fix.time:.3f}", f"{fix.x:.3f}", f"{fix.y:.3f}"]
            numbers += [f"{value:.6f}" for value in (fix.var_x, fix.cov_xy, fix.var_y)]
            place = [spreadsheet_safe(fix.zone), spreadsheet_safe(fix.floor), f"{fix.inside:.3f}"]
            motion = [f"{value:.3f}" for value in (fix.vx, fix.vy, fix.moving)]
            table.writerow([spreadsheet_safe(take.name), take.device, *numbers, *place, *motion])


def _still(model: "Model", take: "Take") -> Iterator["Fix"]:
    from edge.locate import locate_still

    if fix := locate_still(model, take.sample(model.features)):
        yield fix


def _track(model: "Model", take: "Take", rate_hz: float) -> Iterator["Fix"]:
    from edge.locate import Localizer

    localizer, stale = Localizer(model, rate_hz), set[str]()
    for readings in take.stream(model.features):
        if len(readings):
            localizer.push(readings)
            yield from localizer.advance(math.nextafter(readings.time.max(), -math.inf))
            for router in sorted(set(localizer.stale_routers()) - stale):
                log.warning("%s: the phases of router %s are stale, as after a reboot", take.path, router)
                stale.add(router)
    yield from localizer.advance(sys.float_info.max)
