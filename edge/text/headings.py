"""The columns of users' tables: what they may be called, and the line that names them."""

import csv
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from edge.errors import InputError
from edge.text import fold, shown, suggest

MAX_COLUMNS = 10_000  # This leaves room for a wide table of thousands of receivers.
DELIMITERS = ",;\t| "


def _by_spelling(sizes: Mapping[str, float]) -> dict[str, float]:
    """The sizes of units by each spelling, from keys that list the spellings."""
    return {word: size for words, size in sizes.items() for word in words.split()}


SECONDS_IN = _by_spelling(
    {
        "d day days": 86_400.0,
        "h hr hrs hour hours": 3600.0,
        "min mins minute minutes": 60.0,
        "s sec secs second seconds": 1.0,
        "ms msec msecs milli millis millisec millisecond milliseconds": 1e-3,
        "us \u03bcs usec usecs \u03bcsec micro micros microsec microsecond microseconds": 1e-6,
        "ns nsec nsecs nano nanos nanosec nanosecond nanoseconds": 1e-9,
    }
)
METRES_IN = _by_spelling({"m metre metres meter meters": 1.0, "cm": 0.01, "mm": 0.001, "ft feet": 0.3048})

_TIME_WORDS = (
    "time timestamp datetime stamp ts t date epoch unix unixtime utc elapsed uptime seconds millis micros nanos"
)
_BESIDE_TIME = (
    "since start boot in of from the real realtime local gmt iso 8601 system sys current relative rel posix "
    "scan rx frame sample event log received recorded d dd m mm y yy yyyy hh ss"
)
_TIME_HEADING = re.compile(  # A word for time, with only such words, units or _BESIDE_TIME round it.
    "(?:(?:{1})_)*(?:{0})(?:_(?:{1})|(?:{2}))*".format(
        _TIME_WORDS.replace(" ", "|"),
        "|".join({*_TIME_WORDS.split(), *_BESIDE_TIME.split(), *SECONDS_IN}),
        "ms|us|ns",
    )
)
_LONGEST_TIME_HEADING = 40  # Characters. It bounds the pattern's backtracking.


@dataclass(frozen=True)
class Column:
    """A column that a reader wants. A heading with another unit than its own, like `x (ft)`, is not taken for it."""

    name: str
    spellings: tuple[str, ...] = ()  # Other headings, best first.
    unit: str = ""
    any_unit: bool = False  # The reader converts whichever the file states.

    def place(self, headings: Sequence[str], taken: Collection[int]) -> int | None:
        """Which of the plain `headings` is this column's."""
        free = {heading: at for at, heading in reversed(list(enumerate(headings))) if at not in taken}
        units = METRES_IN if self.any_unit and self.unit == "m" else [self.unit.lower()]
        for word in (self.name, *self.spellings):
            for spelling in (word, *(f"{word}_{unit}" for unit in units)):
                if spelling in free:
                    return free[spelling]
        return min((at for heading, at in free.items() if self.name == "time" and names_time(heading)), default=None)


COLUMNS = {
    column.name: column
    for column in (
        Column("point", ("take", "name")),
        Column("x", unit="m"),
        Column("y", unit="m"),
        Column("floor", ("storey", "floor_id", "floorid", "floor_no", "floor_number", "level")),
        Column("time", ("time_utc", "timestamp"), "s", any_unit=True),
        Column("date", ("day",)),
        Column(
            "router",
            ("receiver", "ap", "access_point", "anchor", "node", "gateway", "scanner", "sensor", "bssid", "mac"),
        ),
        Column("device", ("sender", "mac")),
        Column("rssi", ("rss", "signal", "signal_strength", "level"), "dBm"),
        Column("power_dbm", unit="dBm"),
        Column("delay_ns", unit="ns"),
    )
}


def named(names: Sequence[str]) -> list[Column]:
    return [COLUMNS[name] for name in names]


@dataclass(frozen=True)
class Header:
    """A table's line of headings."""

    line: int
    delimiter: str
    cells: list[str]
    places: dict[str, int]  # Of the wanted columns.
    receivers: dict[int, str] = field(default_factory=dict)  # In a wide table, the router of each column of RSSI.


Receivers = Callable[[Header], dict[int, str]]


def find_header(
    lines: Sequence[tuple[int, str]],
    path: Path,
    columns: Sequence[Column],
    optional: Sequence[Column],
    receivers: Receivers | None,
) -> Header:
    """The first of these numbered lines that has all the columns' headings under some delimiter.

    Failing that, the table may be wide: in place of `router` and `rssi`, it has the columns that `receivers` finds.
    """
    refuse_markup(lines[0][1], path)
    wanted = [column.name for column in columns]
    candidates = []
    for number, line in lines:
        for delimiter in DELIMITERS:
            header = Header(number, delimiter, cells := split(line, delimiter), _places(cells, (*columns, *optional)))
            if header.places.keys() >= set(wanted) and (delimiter != " " or len(header.cells) == len(header.places)):
                return unique(header, path)
            candidates.append(header)
    others = [column for column in (*columns, *optional) if column.name not in ("router", "rssi")]
    narrow = (header for header in candidates if receivers and not header.places.keys() >= {"router", "rssi"})
    headers = (replace(header, places=_places(header.cells, others)) for header in narrow)
    wide = [replace(header, receivers=names) for header in headers if receivers and (names := receivers(header))]
    if wide:
        return unique(max(wide, key=lambda header: (len(header.places), len(header.receivers))), path)
    # Explain the nearest miss. A line with every heading failed only for its spaces, so it counts as having none.
    best = max(candidates, key=lambda header: len(header.places.keys() & set(wanted)) % len(wanted))
    missing = [name for name in wanted if name not in best.places] or wanted
    remedy = f"head the columns {','.join(wanted)}"
    if receivers:
        remedy += ", or give each router a column under its name"
    for at, cell in enumerate(best.cells):
        if at not in best.places.values() and (hint := suggest(cell, missing)).endswith("?"):
            remedy = f"for {shown(cell)}, {hint}"
    raise InputError(
        f"{path}: line {best.line}: {shown(best.delimiter.join(best.cells))} has no column {missing[0]}; {remedy}"
    )


def plain(cell: str) -> str:
    """`Time (ms)` and `timeMs` as `time_ms`."""
    words = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", cell)
    return re.sub(r"[\W_]+", "_", fold(words)).strip("_")


def names_time(heading: str) -> bool:
    return len(heading) <= _LONGEST_TIME_HEADING and bool(_TIME_HEADING.fullmatch(heading))


def split(line: str, delimiter: str) -> list[str]:
    """A line's cells. If it does not split, or has too many, it is one."""
    try:
        cells = next(csv.reader([line.strip("\n ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = []
    return cells if 0 < len(cells) <= MAX_COLUMNS else [line[:100]]


def refuse_markup(first_line: str, path: Path) -> None:
    """Refuse a file that begins as JSON or XML does, since advice on its headings would not help."""
    if re.match(r'\s*(\[\s*)?(\{\s*("|$)|(?<=\[)$|(?<=\[\n)$)', first_line):
        lines = ", lines=True" if first_line.strip().startswith("{") and first_line.strip().endswith("}") else ""
        remedy = f"convert it, as with pandas.read_json(FILE{lines}).to_csv(), to one row for each reading or scan"
        raise InputError(f"{path}: is {'JSON Lines' if lines else 'JSON'}, not CSV; {remedy}")
    if re.match(r"(?i)\s*<(\?xml|!doctype|html)", first_line):
        raise InputError(f"{path}: is XML or a web page, not CSV; export the table as CSV, or download the raw file")


def _places(cells: list[str], columns: Sequence[Column]) -> dict[str, int]:
    headings = [plain(cell[:200]) for cell in cells]
    places: dict[str, int] = {}
    for column in columns:
        if (at := column.place(headings, places.values())) is not None:
            places[column.name] = at
    if "time" in places and "date" not in places and headings[places["time"]] == "date":
        clock = COLUMNS["time"].place(headings, places.values())  # The date stood first, and the time is beside it.
        places |= {} if clock is None else {"date": places["time"], "time": clock}
    return places


def unique(header: Header, path: Path) -> Header:
    """The header, unless two of its columns have one name."""
    headings = [plain(cell) for cell in header.cells]
    twice = [name for name, at in header.places.items() if headings.count(headings[at]) > 1]
    last = {name: at for at, name in header.receivers.items()}
    twice += [shown(name) for at, name in header.receivers.items() if last[name] != at]
    if twice:
        raise InputError(f"{path}: line {header.line}: has two columns named {twice[0]}; remove or rename one")
    return header
