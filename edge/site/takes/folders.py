"""Which files and folders of a survey count, without opening them."""

import os
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from edge.errors import InputError
from edge.text import fold, shown, suggest

TABLES = {"rssi.csv": "rssi", "cir.csv": "cir"}  # With their signals.
POINTS, MARKS = "points.csv", "marks.csv"
TAKE_NOTE = "take.json"
SIMULATED = "simulated.txt"  # Marks a take that no real router recorded.
TAKE_HOLDS = "a take holds <router>.pcap or <router>.npz for each router, or one rssi.csv or cir.csv"

_CAPTURE = re.compile(r"(?i)(.+?)(?:(?:\.(?:pcap|pcapng|cap))+\.?(\d*)(?:\.gz)?|\.gz)")  # tcpdump -C adds a number.
_LAST_ENDING = re.compile(r"(?i)(.+)\.(?:pcap|pcapng|cap)\.?(\d*)(?:\.gz)?")
_ARRAYS = re.compile(r"(?i)(.+?)(?:\.npz)+")
# What operating systems and file servers leave behind.
_SYSTEM_FOLDERS = ("__macosx", "$recycle.bin", "system volume information", "lost+found", "@eadir", "__pycache__")
_SYSTEM_FILE = re.compile(r"(?i)thumbs\.db|desktop\.ini|icon\r|.*zone\.identifier")
_HIDDEN = re.compile(r"\.|~\$(?!.*\.(pcap|npz)$)")  # Office's lock files begin with ~$, but so may a router's name.
_NOTE = re.compile(r"(?i)(notes?|readme)(\.txt)?|.*\.(md|pdf|png|jpe?g|heic)")


@dataclass(frozen=True)
class TakeFiles:
    """What a take's folder holds."""

    captures: dict[str, tuple[Path, ...]]  # Or arrays. By the router's name as the files spell it, in their order.
    table: Path | None
    unread: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # Unread too, but plainly no recordings.

    def __bool__(self) -> bool:
        return bool(self.captures or self.table)


def take_files(folder: Path, routers: Collection[str] = ()) -> TakeFiles:
    """Captures may be `.pcap`, `.pcapng`, `.cap` or `.gz`, in any letter case, and go on in numbered files.

    An ending may be doubled, unless the first is part of the name of one of the `routers`. Arrays stand in for a
    router's capture, so they are not read beside one, or beside a table.
    """
    known = {fold(router) for router in routers}
    captures: dict[str, tuple[str, dict[int, Path]]] = {}
    tables, arrays, unread, notes = [], [], list[str](), list[str]()
    for entry in _entries(folder):
        if _table_name(entry.name) in TABLES:
            tables.append(folder / entry.name)
        elif (named := _capture_name(entry.name.strip(), known)) and not entry.is_dir():
            name, files = captures.setdefault(fold(named[1]), (named[1], {}))
            if (path := files.setdefault(int(named[2] or -1), folder / entry.name)).name != entry.name:
                raise InputError(f"{folder}: {path.name} and {entry.name} are both of the router {name}; keep one")
        elif (named := _ARRAYS.fullmatch(entry.name.strip())) and not entry.is_dir():
            arrays.append((named[1], folder / entry.name))
        elif not _is_passed_over(entry.name):
            (notes if _NOTE.fullmatch(entry.name) else unread).append(entry.name)
    if len(tables) + bool(captures) > 1:
        other = tables[1].name if len(tables) > 1 else "captures"
        raise InputError(f"{folder}: holds both {tables[0].name} and {other}; keep one kind in each take")
    for name, path in arrays:
        if tables or fold(name) in captures:
            unread.append(path.name)
        else:
            captures[fold(name)] = name, {0: path}
    numbered = {name: tuple(files[number] for number in sorted(files)) for name, files in captures.values()}
    return TakeFiles(numbered, tables[0] if tables else None, tuple(unread), tuple(notes))


def take_folders(survey: Path) -> list[Path]:
    """A survey's folders in order of name, less hidden ones and those that an operating system makes."""
    return [survey / entry.name for entry in _entries(survey) if entry.is_dir()]


def points_file(survey: Path) -> Path | None:
    """A survey's `points.csv`, if it has one."""
    return _labels_file(survey, POINTS)


def marks_file(take: Path) -> Path | None:
    """A take's `marks.csv`, if it has one."""
    return _labels_file(take, MARKS)


def _capture_name(file: str, routers: Collection[str]) -> re.Match[str] | None:
    """The router's name and the file's number, if it is a capture."""
    named = _LAST_ENDING.fullmatch(file)
    return named if named and fold(named[1]) in routers else _CAPTURE.fullmatch(file)


def _is_passed_over(file: str) -> bool:
    return _table_name(file) == MARKS or file in (SIMULATED, TAKE_NOTE) or bool(_SYSTEM_FILE.fullmatch(file))


def _labels_file(folder: Path, wanted: str) -> Path | None:
    """The file of that name, if there is one. One with nearly that name is refused, so that it is not overlooked."""
    files = [entry.name for entry in _entries(folder) if not entry.is_dir()]
    files = [name for name in files if not (_CAPTURE.fullmatch(name) or _ARRAYS.fullmatch(name))]
    matches = [name for name in files if _table_name(name) == wanted]
    if len(matches) > 1:
        raise InputError(f"{folder}: holds both {matches[0]} and {matches[1]}; keep one")
    for name in [] if matches else files:
        if not name.endswith(("~", ".bak")) and suggest(name.partition(".")[0], [Path(wanted).stem]).endswith("?"):
            raise InputError(f"{folder}: has no {wanted}, but {shown(name)}; save that as {wanted}, or move it away")
    return folder / matches[0] if matches else None


def table_signal(path: Path) -> str:
    return TABLES[_table_name(path.name)]


def _table_name(name: str) -> str:
    """A table's name with one ending, `.csv`. Windows hides endings, so people add a second one."""
    return re.sub(r"(\.(csv|tsv|txt))+$", ".csv", fold(name))


def _entries(folder: Path) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as entries:
            kept = [it for it in entries if not _HIDDEN.match(it.name) and it.name.lower() not in _SYSTEM_FOLDERS]
    except NotADirectoryError as error:
        raise InputError(f"{folder}: is a file; name the folder that holds it") from error
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror}); check the path and its permissions") from error
    return sorted(kept, key=lambda entry: entry.name)
