"""`csiloc history`: the stored positions as CSV, and erasing them."""

import argparse
import csv
import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from edge.cli.common import Commands, add_command
from edge.errors import InputError

if TYPE_CHECKING:
    from edge.hub.config.settings import Settings
    from edge.hub.history.labels import Selection
    from edge.hub.history.store import Store

log = logging.getLogger(__name__)

COLUMNS = ("device", "time", "x", "y", "zone", "floor", "until", "person", "carried")
SUMMARY = "Print the stored positions as CSV, or erase them. A hub stores them only if it has history_days."
EXAMPLES = """
    csiloc history home > everything.csv
    csiloc history home --device phone
    csiloc history home --person Robin --erase
"""


def register(commands: Commands) -> None:
    parser = add_command(commands, "history", SUMMARY, EXAMPLES, run)
    parser.add_argument("folder", metavar="FOLDER", type=Path, help="the site's folder, or the file that the hub runs")
    whose = parser.add_mutually_exclusive_group()
    whose.add_argument("--device", metavar="NAME", help="only this device")
    whose.add_argument("--person", metavar="NAME", help="only this person")
    parser.add_argument("--config", metavar="FILE", type=Path, help="the hub's settings, if they lie elsewhere")
    parser.add_argument("--erase", action="store_true", help="erase them, and the last positions; stop the hub first")


def run(arguments: argparse.Namespace) -> None:
    from edge.hub.config.choices import Choices
    from edge.hub.config.state import StateFile
    from edge.hub.history.history import history_path
    from edge.hub.history.labels import Label, belonging, check_known, followed, listed_labels
    from edge.hub.history.store import Store

    given, state_path = _find_hub(arguments.folder, arguments.config)
    settings, store = Choices(given, StateFile(state_path, writable=False)).settings, Store(history_path(state_path))
    whose = arguments.person, arguments.device
    if some := whose != (None, None):
        people = [Label(0, "", person.name, False, "", "") for person in settings.people]
        check_known(*whose, [*people, *listed_labels(settings), *store.labels()])
    if arguments.erase:
        _erase(store, state_path, settings, belonging(*whose, settings) if some else None)
        return
    if not store.path.exists():
        log.info("%s: holds no history; a hub keeps one only if it has history_days", state_path.parent)
    _print(store, followed(*whose) if some else lambda label: True)


def _find_hub(path: Path, config: Path | None) -> tuple["Settings", Path]:
    """The hub's settings and its state file. A folder may also be that of a hub which was given a file in it."""
    from edge.hub.config.paths import SETTINGS_NAME, HubPaths, folder_settings
    from edge.hub.config.settings import read_settings

    if not path.exists():
        raise InputError(f"{path}: does not exist; name the site's folder")
    if not path.is_dir():
        settings = read_settings(config)
        return settings, HubPaths.beside(path, settings).state
    own = path / SETTINGS_NAME
    settings = read_settings(config or (own if own.exists() else None))
    stored = sorted(path.glob("*history.sqlite"))
    if len(stored) > 1 and not settings.state:
        raise InputError(f"{path}: holds the histories of several hubs; name the model or site file of one")
    found = stored[0].with_name(stored[0].name.removesuffix("history.sqlite") + "state.json") if stored else None
    state = settings.state or found or folder_settings(path).state
    assert state
    return settings, state


def _print(store: "Store", wanted: "Selection") -> None:
    from functools import cache

    from edge.text import spreadsheet_safe

    store.labels()  # A file that cannot be read is refused before the heading.
    table, safe = csv.writer(sys.stdout, lineterminator="\n"), cache(spreadsheet_safe)
    table.writerow(COLUMNS)
    for time, until, x, y, it in store.spots(wanted):
        place = f"{x:.2f}", f"{y:.2f}", safe(it.zone), safe(it.floor)
        table.writerow([safe(it.device), f"{time:.3f}", *place, f"{until:.3f}", safe(it.person), int(it.carried)])


def _erase(store: "Store", state_path: Path, settings: "Settings", doomed: "Selection | None") -> None:
    """Without a selection, everything goes. A running hub would write the last positions again."""
    from edge.csi.mac import format_mac
    from edge.hub.config.claims import ClaimedError, claimed
    from edge.hub.config.state import StateFile
    from edge.hub.history.history import remove_history
    from edge.hub.history.labels import listed_labels

    try:
        with claimed("`csiloc history --erase`", state_path):
            state, kept = StateFile(state_path), {}
            if doomed:
                macs = {format_mac(it.key) for it in (*listed_labels(settings), *store.labels()) if doomed(it)}
                kept = {mac: place for mac, place in state.current.last_seen.items() if mac not in macs}
                store.erase(doomed)
            else:
                remove_history(store.path)
            if state_path.exists():
                state.commit([] if doomed else [("last_seen",)], last_seen=kept)
    except ClaimedError as error:
        raise InputError(f"{str(error).rpartition(';')[0]}; erase on its page, or stop it first") from None
    log.info("erased")
