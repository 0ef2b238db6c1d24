"""What the hub keeps across restarts, in one JSON file."""

import json
import logging
import threading
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from edge.csi.mac import format_mac, parse_mac
from edge.errors import InputError
from edge.files import write_whole
from edge.hub.addresses import parse_broker
from edge.hub.intake import prompt
from edge.text import check_name, read_start

log = logging.getLogger(__name__)

FORMAT = 1  # The version of the state file.
MAX_BYTES = 16 << 20  # This bounds what is read, against a path that names the wrong file.


@dataclass(frozen=True)
class State:
    calibration: dict[str, Any] = field(default_factory=dict)  # What the localizer has learned live.
    radio_boots: dict[str, str] = field(default_factory=dict)  # By router: to see a reboot that the hub missed.
    devices: dict[str, int] = field(default_factory=dict)  # Those added on the web page, with their MACs.
    details: dict[str, dict[str, Any]] = field(default_factory=dict)  # By MAC: an address and an away time.
    broker: dict[str, Any] = field(default_factory=dict, repr=False)  # As chosen on the page, with its password.
    away_when_outside: bool = False
    renamed: dict[str, str] = field(default_factory=dict)  # Routers' new names by their old.
    renamed_floors: dict[str, str] = field(default_factory=dict)  # Likewise, until the survey has followed.
    last_seen: dict[str, dict[str, Any]] = field(default_factory=dict)  # By MAC: the newest fix.
    topics: list[str] = field(default_factory=list)  # Those that the hub may have left retained on the broker.


class StateFile:
    """With no path, nothing is kept. A damaged file is set aside; one of a newer format is refused."""

    def __init__(self, path: Path | None) -> None:
        self.problem: str | None = None
        self._path = path
        self._noting, self._writing = threading.Lock(), threading.Lock()
        self._writer: threading.Thread | None = None
        self.current = self._saved = _read(path) if path and path.exists() else State()

    def unwritten(self) -> "StateFile":
        """The same state, for a run that must leave the file alone."""
        copy = StateFile(None)
        copy.current = self.current
        return copy

    def note(self, **changes: Any) -> None:
        """Change fields of `current`, from any thread. This never waits for the disk."""
        with self._noting:
            self.current = replace(self.current, **changes)

    def save(self, wait_s: float = 0.0) -> None:
        """Write on another thread, since a memory card can stall for seconds. Wait for it for up to `wait_s`."""
        writing = self._writer and self._writer.is_alive()
        if self._path and self.current != self._saved and (wait_s or not writing):
            self._writer = threading.Thread(target=self.write, name="state", daemon=True)
            self._writer.start()
            self._writer.join(wait_s)

    def write(self) -> None:
        """Write now, if anything has changed. A failure is kept as `problem`, and not raised."""
        with self._writing:
            if not self._path or (state := self.current) == self._saved:
                return
            devices = {name: format_mac(mac) for name, mac in state.devices.items()}
            try:
                write_whole(self._path, json.dumps({"format": FORMAT, **vars(state), "devices": devices}), mode=0o600)
                self._saved, self.problem = state, None
            except (InputError, OSError) as error:
                lost = "what was learned or chosen live will not survive a restart"
                self.problem = f"{lost}: {error}; or set `state` to another file"


def _read(path: Path) -> State:
    content = read_start(path, MAX_BYTES)
    try:
        data = json.loads(content)
        if (version := data["format"]) == FORMAT:
            return _checked(data)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        version = None
    if isinstance(version, int) and version > FORMAT:
        raise InputError(f"{path}: has format {version}, but this csiloc reads {FORMAT}; upgrade, or remove the file")
    aside = path.with_name(path.name + ".damaged")
    log.warning("%s: is no state file of the hub; it is now %s, and the hub starts afresh", path, aside.name)
    with suppress(OSError):
        path.replace(aside)
    return State()


def _checked(data: dict[str, Any]) -> State:
    """The first three fields are in every file. Raises one of several errors if a value is unfit."""
    state = State(
        calibration=dict(data["calibration"]),
        radio_boots={name: str(boot) for name, boot in data["radio_boots"].items()},
        devices={check_name(name, ""): parse_mac(mac) for name, mac in data["devices"].items()},
        details={mac: dict(details) for mac, details in data.get("details", {}).items()},
        broker=dict(data.get("broker", {})),
        away_when_outside=bool(data.get("away_when_outside")),
        renamed={check_name(old, ""): check_name(new, "") for old, new in data.get("renamed", {}).items()},
        renamed_floors={
            old: check_name(new, "", addressable=False) for old, new in data.get("renamed_floors", {}).items()
        },
        last_seen={mac: dict(fix) for mac, fix in data.get("last_seen", {}).items()},
        topics=[it for it in data.get("topics", []) if it.isprintable() and it and not set(it) & set("+#")],
    )
    for details in state.details.values():
        if details.get("address"):
            prompt.parse_address(details["address"])
        if not (details.get("away_after_s") or 1) > 0:
            raise ValueError("an away time is out of range")
    if state.broker.get("url"):
        parse_broker(state.broker["url"])
    return state
