"""`csiloc keys`: make, revoke and list the routers' keys."""

import argparse
import logging
from pathlib import Path

from edge.cli.common import Commands, add_command
from edge.errors import InputError

log = logging.getLogger(__name__)

ADD = "csiloc keys add hall kitchen"
REVOKE = "csiloc keys revoke hall --keys home/keys"
LIST = "csiloc keys list"


def register(commands: Commands) -> None:
    examples = "\n".join((ADD, REVOKE, LIST))
    parser = add_command(commands, "keys", "Make or revoke the keys that let routers reach the hub.", examples, None)
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)
    add = add_command(actions, "add", "Make each router's key, and print the file that its agent needs.", ADD, _add)
    revoke = add_command(actions, "revoke", "Revoke each router's key, also in a running hub.", REVOKE, _revoke)
    listing = add_command(actions, "list", "Print the routers that have a key.", LIST, _list)
    for action in (add, revoke):
        action.add_argument("routers", nargs="+", metavar="ROUTER", help="its name in the site file")
    for action in (add, revoke, listing):
        add_keys_folder(action)


def add_keys_folder(parser: "argparse._ActionsContainer") -> None:
    parser.add_argument("--keys", type=Path, default="keys", metavar="FOLDER", help="the hub's keys (default: keys)")


def _add(arguments: argparse.Namespace) -> None:
    from edge.hub.sources.nexmon.keys import add_key

    for router in dict.fromkeys(arguments.routers):
        print(add_key(arguments.keys, router))
    _warn_of_unplanned(arguments.routers, arguments.keys)


def _warn_of_unplanned(routers: list[str], keys: Path) -> None:
    """Warn of each name that the site file beside the keys lacks. A key may be made before its router is drawn."""
    from edge.hub.config.paths import SITE_NAME
    from edge.site import read_site
    from edge.text import listed, shown

    try:
        planned = read_site(path := keys.parent / SITE_NAME).router_names
    except (InputError, OSError):  # Keys need no site file.
        return
    for router in dict.fromkeys(routers):
        if router not in planned:
            remedy = f"add it to the plan, or revoke its key. The plan has {listed(planned)}"
            log.warning("%s: has no router %s; %s", path, shown(router), remedy)


def _revoke(arguments: argparse.Namespace) -> None:
    from edge.hub.sources.nexmon.keys import revoke_key

    for router in dict.fromkeys(arguments.routers):
        revoke_key(arguments.keys, router)


def _list(arguments: argparse.Namespace) -> None:
    from edge.hub.sources.nexmon.keys import list_keys

    if not (arguments.keys / "routers").is_dir():
        raise InputError(f"{arguments.keys}: not a folder of keys; name it with --keys, or run `csiloc keys add`")
    for router in list_keys(arguments.keys):
        print(router)
