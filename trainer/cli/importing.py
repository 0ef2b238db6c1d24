"""`trainer import`: a site, and perhaps a survey, from another program's files."""

import argparse
import logging
import os
import shlex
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
    trainer import config.yaml --out home
"""


def register(commands: Commands) -> None:
    parser = add_command(commands, "import", SUMMARY, EXAMPLES, run)
    parser.add_argument("files", metavar="FILE", type=Path, nargs="+", help="tables of one site, or one .yaml file")
    parser.add_argument("--out", metavar="DIR", type=Path, required=True, help="a new folder, which names the site")
    parser.add_argument("--building", metavar="NAME", help="the one to keep, if the table has a column of them")
    parser.add_argument("--device", metavar="MAC", help="the surveyed device, if it is not the sender most heard")


def run(arguments: argparse.Namespace) -> None:
    from edge.csi.mac import parse_mac
    from trainer.importing import import_espresense, import_tables
    from trainer.importing.plans import SITE_FILE, usable_name

    files, out = arguments.files, arguments.out
    name, device = usable_name(Path(os.path.abspath(out)).name), arguments.device and parse_mac(arguments.device)
    configurations = [path for path in files if {".yaml", ".yml"} & {suffix.lower() for suffix in path.suffixes}]
    if configurations and (len(files) > 1 or arguments.building or arguments.device):
        raise InputError(f"{configurations[0]}: is a configuration; import it alone, with only --out")
    with whole_folder(out) as folder:
        if configurations:
            site, surveys = import_espresense(files[0], folder, name), dict[str, int]()
        else:
            site, surveys = import_tables(files, folder, name, arguments.building, device)
    zones = {zone.name for zone in site.zones}
    print(f"{out / SITE_FILE}: floors {len(site.storeys)}, routers {len(site.routers)}, zones {len(zones)}")
    for survey, takes in surveys.items():
        print(f"{out / survey}: labelled takes {takes}")
    if surveys:
        command = ["fit", out / SITE_FILE, out / next(iter(surveys)), "--out", "model.onnx"]
    else:
        command = ["plan", out / SITE_FILE, "--out", "plan.png"]
    log.info("next: trainer %s", shlex.join(map(str, command)))
