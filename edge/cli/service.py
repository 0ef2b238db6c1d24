"""`csiloc service`: run a site's folder under systemd."""

import argparse
import os
import shlex
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from edge.cli.common import Commands, add_command
from edge.cli.hub import add_options, add_serving_options, open_site
from edge.errors import InputError

if TYPE_CHECKING:
    from edge.hub.config.settings import Settings
    from edge.service.systemctl import Service

INSTALL = """
    sudo "$(which csiloc)" service install ~/home
    sudo "$(which csiloc)" service install ~/home --mqtt mqtt://127.0.0.1:1883
"""
REMOVE = """
    csiloc service remove ~/home
"""
# Those with one value each.
FLAGS = ("listen", "keys", "insecure", "web", "https", "metrics", "rate", "mqtt", "espresense", "rssi")


def register(commands: Commands) -> None:
    parser = add_command(commands, "service", "Run a site's folder as a systemd service.", INSTALL + REMOVE[1:], None)
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)
    summary = (
        "Start the folder's hub now and at every boot. It stays where it is, and runs as its owner. "
        "Give any flags that you gave the hub: they are added to the folder's hub.toml."
    )
    install = add_command(actions, "install", summary, INSTALL, _install)
    remove = add_command(actions, "remove", "Stop the service and remove it. The folder is kept.", REMOVE, _remove)
    for action in (install, remove):
        action.add_argument("folder", metavar="FOLDER", type=Path, help="the site's folder")
        action.add_argument("--name", help="call the service csiloc-hub@NAME (default: the folder's name)")
        action.add_argument(
            "--root", metavar="DIR", type=Path, help="keep the unit below DIR, and start or stop nothing"
        )
    add_options(install)
    add_serving_options(install)


def _install(arguments: argparse.Namespace) -> None:
    service = _service(arguments)
    from edge.hub.config.addresses import PASSWORD_VARIABLE
    from edge.service.install import install

    if not service.folder.is_dir():
        raise InputError(f"{arguments.folder}: is not a folder; name the one that holds the site, or an empty one")
    os.environ.pop(PASSWORD_VARIABLE, None)  # The service will not have it.
    for name, value in install(service, *_with_flags(service.folder, arguments)).items():
        print(f"{name:<9}{value}")


def _remove(arguments: argparse.Namespace) -> None:
    service = _service(arguments)
    service.remove()
    print(f"removed {service.name}; {service.folder} is as the hub left it")


def _service(arguments: argparse.Namespace) -> "Service":
    if sys.platform != "linux":
        raise InputError("a service needs Linux with systemd; on this computer, run `csiloc hub FOLDER` yourself")
    from edge.service.systemctl import Service
    from edge.service.unit import unit_name

    folder = arguments.folder.resolve()
    service = Service(unit_name(folder, arguments.name), folder, arguments.root)
    service.check_allowed(shlex.join([sys.executable, "-m", "edge", *sys.argv[1:]]))
    service.check_own()
    return service


def _with_flags(folder: Path, arguments: argparse.Namespace) -> tuple["Settings", str | None]:
    """The settings, and the text of a hub.toml that gives them with no flag; None if the folder's does already."""
    from edge.hub.config.paths import SETTINGS_NAME
    from edge.service.flags import with_flags
    from edge.text import read_text

    def without_flags(config: Path | None) -> "Settings":
        return open_site(folder, argparse.Namespace(**dict.fromkeys(FLAGS), device=[], config=config))[1]

    path = folder / SETTINGS_NAME
    if arguments.config and arguments.config.resolve() != path.resolve():
        raise InputError(f"--config: a service reads {path}; move the file there, with those that it names")
    arguments.config, arguments.keys = None, arguments.keys and arguments.keys.resolve()
    saved, wanted = without_flags(None), open_site(folder, arguments)[1]
    if wanted == saved:
        return saved, None
    given = [flag.replace("rate", "rate_hz") for flag in FLAGS if getattr(arguments, flag) is not None]
    text = with_flags(read_text(path) if path.exists() else "", folder, saved, wanted, given)
    with tempfile.NamedTemporaryFile("w", encoding="utf-8", dir=folder, prefix=".") as draft, suppress(InputError):
        print(text, file=draft, flush=True)
        if without_flags(Path(draft.name)) == wanted:
            return wanted, text
    raise InputError(f"{path}: says otherwise than these flags; make the change there, and leave the flags out")
