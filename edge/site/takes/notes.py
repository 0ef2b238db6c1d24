"""A take's note: what the hub knew as it recorded the take. A take needs none."""

import json
import math
from dataclasses import asdict, dataclass
from pathlib import Path

from edge.errors import InputError
from edge.files import write_whole
from edge.site.takes.folders import TAKE_NOTE
from edge.text import read_start

FORMAT = 1
_MAX_BYTES = 1 << 20


@dataclass(frozen=True)
class TakeNote:
    time: float = 0.0  # When it began, in Unix seconds; 0 if that is not known.
    seconds: float = 0.0
    device: str = ""  # Its MAC address.
    origin: str = ""  # A token that a take shares with its redos.
    daily: bool = False  # Whether the hub kept it by itself, from daily use.
    room: str = ""  # The zone that the device was in throughout, if the operator said so.
    faults: tuple[str, ...] = ()  # What went wrong, in whole sentences.

    def write(self, take: Path) -> None:
        write_whole(take / TAKE_NOTE, json.dumps({"format": FORMAT, **asdict(self)}, indent=1))


def read_note(take: Path) -> TakeNote:
    """The note in a take's folder, or an empty one. Raises InputError if it cannot be read."""
    if not (path := take / TAKE_NOTE).exists():
        return TakeNote()
    try:
        given = asdict(TakeNote()) | json.loads(read_start(path, _MAX_BYTES))
        time, seconds, faults = float(given["time"]), float(given["seconds"]), tuple(map(str, given["faults"]))
        if given["format"] == FORMAT and math.isfinite(time + seconds):
            device, origin, room = (str(given[key]) for key in ("device", "origin", "room"))
            return TakeNote(time, seconds, device, origin, bool(given["daily"]), room, faults)
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
        pass
    raise InputError(f"{path}: is damaged, or from a newer csiloc; upgrade, or delete it")


def note_or_blank(take: Path) -> TakeNote:
    try:
        return read_note(take)
    except InputError:
        return TakeNote()
