"""`trainer import`: a site, and perhaps a survey, from another program's files."""

import argparse
import logging
import math
import os
import shlex
from contextlib import suppress
from pathlib import Path

from edge.cli.common import Commands, add_command
from edge.errors import InputError
from edge.files import whole_folder

log = logging.getLogger(__name__)

SUMMARY = (
    "Make a first plan and a survey from a table of RSSI with coordinates. "
    "Given an ESPresense-companion configuration instead, make a plan of its floors, rooms and nodes."
)
EXAMPLES = """
    trainer import fingerprints.csv --out office
    trainer import trainingData.csv validationData.csv --building 1 --out campus
    trainer import scans.csv --column router=SSID --column x=East --column y=North --unit cm --out shop
    trainer import config.yaml --out home
"""
ROLES = ("x", "y", "z", "floor", "building", "time", "date", "device", "router", "rssi")


def register(commands: Commands) -> None:
    parser = add_command(commands, "import", SUMMARY, EXAMPLES, run)
    parser.add_argument("files", metavar="FILE", type=Path, nargs="+", help="tables of one site, or one .yaml file")
    parser.add_argument("--out", metavar="DIR", type=Path, required=True, help="a new folder, which names the site")
    parser.add_argument("--building", metavar="NAME", help="the one to keep, if the table has a column of them")
    parser.add_argument("--device", metavar="MAC", help="the surveyed device, if it is not the sender most heard")
    guesses = parser.add_argument_group("overruling the guesses that it prints")
    for flag, metavar, kind, text in (
        ("--column", "ROLE=HEADING", _column, f"a column's role, or none if HEADING is empty: {', '.join(ROLES)}"),
        ("--receivers", "PATTERN", str, "the receivers to keep, such as 'AP*'"),
        ("--ignore", "PATTERN", str, "columns, receivers or floors to leave out"),
        ("--no-reading", "VALUE", _no_reading, "the RSSI that stands for not heard, such as -110, or none"),
        ("--floor", "NAME=METRES", _elevation, "a floor's elevation"),
        ("--router", "NAME=FLOOR", _pair, "the floor that a receiver or node is on"),
    ):
        guesses.add_argument(flag, metavar=metavar, type=kind, action="append", default=[], help=f"{text}; may repeat")
    guesses.add_argument(
        "--unit", type=str.lower, choices=("m", "cm", "mm", "ft", "degrees"), help="of the coordinates"
    )
    guesses.add_argument("--scale", type=str.lower, choices=("dbm", "unsigned", "percent"), help="of the RSSI")


def _pair(text: str) -> tuple[str, str]:
    name, sign, value = text.rpartition("=")
    if not sign or not name.strip():
        raise argparse.ArgumentTypeError(f"{text!r} is not a name, = and a value")
    return name.strip(), value.strip()


def _column(text: str) -> tuple[str, str]:
    role, sign, heading = text.partition("=")
    if not sign or role.strip().lower() not in ROLES:
        raise argparse.ArgumentTypeError(f"{text!r} is not like x=East; the roles are {', '.join(ROLES)}")
    return role.strip().lower(), heading.strip()


def _number(text: str) -> float:
    with suppress(ValueError):
        if math.isfinite(value := float(text.replace(",", "."))):
            return value
    raise argparse.ArgumentTypeError(f"{text!r} is not a number")


def _elevation(text: str) -> tuple[str, float]:
    name, metres = _pair(text)
    return name, _number(metres)


def _no_reading(text: str) -> float:
    return math.nan if text.lower() == "none" else _number(text)


def run(arguments: argparse.Namespace) -> None:
    from edge.csi.mac import parse_identity
    from trainer.importing import Choices, import_espresense, import_tables
    from trainer.importing.plans import SITE_FILE, usable_name

    files, out = arguments.files, arguments.out
    name, device = (
        usable_name(Path(os.path.abspath(out)).name),
        arguments.device and parse_identity(arguments.device).key,
    )
    configurations = [path for path in files if {".yaml", ".yml"} & {suffix.lower() for suffix in path.suffixes}]
    of_tables = ("building", "device", "column", "no_reading", "unit", "scale")
    if configurations and (len(files) > 1 or any(getattr(arguments, flag) for flag in of_tables)):
        remedy = "import it alone, with only --out, --floor, --router, --receivers or --ignore"
        raise InputError(f"{configurations[0]}: is a configuration; {remedy}")
    choices = Choices(
        columns=dict(arguments.column),
        receivers=tuple(arguments.receivers),
        ignored=tuple(arguments.ignore),
        unit=arguments.unit or "",
        scale=arguments.scale or "",
        no_reading=tuple(arguments.no_reading) or None,
        elevations=dict(arguments.floor),
        router_floors=dict(arguments.router),
        building=arguments.building,
        device=device,
    )
    with whole_folder(out) as folder:
        if configurations:
            site, surveys = import_espresense(files[0], folder, name, choices), dict[str, int]()
        else:
            site, surveys = import_tables(files, folder, name, choices)
    zones = {zone.name for zone in site.zones}
    print(f"{out / SITE_FILE}: floors {len(site.storeys)}, routers {len(site.routers)}, zones {len(zones)}")
    for survey, takes in surveys.items():
        print(f"{out / survey}: labelled takes {takes}")
    if surveys:
        command = ["fit", out / SITE_FILE, out / next(iter(surveys)), "--out", "model.onnx"]
    else:
        command = ["plan", out / SITE_FILE, "--out", "plan.png"]
    log.info("next: trainer %s", shlex.join(map(str, command)))
