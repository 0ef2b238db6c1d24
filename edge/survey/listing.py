"""A take as the page and the terminal list it. That reads no more than the start of one capture."""

from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from edge.csi.capture import Capture
from edge.csi.mac import format_mac
from edge.errors import InputError
from edge.files import folder_bytes
from edge.site import Site
from edge.site.takes.folders import SIMULATED, TAKE_HOLDS, TakeFiles, take_files
from edge.site.takes.notes import TakeNote, read_note
from edge.site.takes.surveys import MAX_TAKES
from edge.survey.labels import Label, marks_of
from edge.text import fold


def describe_take(path: Path, site: Site, label: Label | None) -> dict[str, Any]:
    """Its `name`, its point `xy` or None, its `time`, and the routers that it has no capture of, as `missing`.

    Where they apply, it also has its `floor`, `marks`, `room`, `device`, `seconds` and `faults`, the `strays` that the
    plan has no router for, `simulated`, `daily` with its `size`, and a `problem`. Whatever is wrong with it, it is
    listed, so that it can be redone or removed.
    """
    take: dict[str, Any] = {"name": path.name, "xy": label and label[:2], "missing": [], "time": path.stat().st_mtime}
    if label and (floor := site.floor_names[label[2]]):
        take["floor"] = floor
    if (path / SIMULATED).exists():
        take["simulated"] = True
    try:
        files, note = take_files(path, site.router_names), read_note(path)
        if not files:
            raise InputError(f"it holds no recording; {TAKE_HOLDS}")
        heard, known = {fold(name) for name in files.captures}, {fold(name) for name in site.router_names}
        take["missing"] = [router for router in site.router_names if not files.table and fold(router) not in heard]
        facts = vars(note if note.time else _first_frame(files)) | {"origin": None, "room": note.room}
        facts |= {"strays": [router for router in files.captures if fold(router) not in known]}
        take |= {key: value for key, value in (facts | {"size": note.daily and folder_bytes(path)}).items() if value}
        if marks := marks_of(path, site).tolist():  # Only a site of several floors has a column for the floor.
            take["marks"] = [{"xy": [x, y], "floor": site.floor_names[int(*on or [0])]} for _, x, y, *on in marks]
    except InputError as error:
        take["problem"] = str(error)
    return take


def _first_frame(files: TakeFiles) -> TakeNote:
    """What stands in for the note of a take that the hub did not record."""
    for paths in files.captures.values():
        with suppress(InputError, OSError, StopIteration):
            return _read_first_frame(paths[0], paths[0].stat().st_mtime_ns)
    return TakeNote()


@lru_cache(MAX_TAKES)
def _read_first_frame(capture: Path, _stamp: int) -> TakeNote:
    block = next(iter(Capture(capture)))
    senders = block.sender.tolist()
    return TakeNote(time=float(block.time[0]), device=format_mac(max(set(senders), key=senders.count)))
