"""What each column of a table of fingerprints holds, by its heading and its first values."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from edge.errors import InputError
from edge.site.takes.identities import possible_receivers
from edge.text import fold, listed, shown
from edge.text.cells import number
from edge.text.headings import COLUMNS, DELIMITERS, METRES_IN, Column, Header, plain, refuse_markup, split, unique
from trainer.importing.choices import Choices, find, matches

USUAL_DBM = (-120, -20)  # A column that never lies within these holds no RSSI.
ANGLES = {"x": ("longitude", "lon", "lng", "long"), "y": ("latitude", "lat")}
RSSI_HEADING = re.compile(r"(?:^|_)(?:rssi?\d*|signal|strength|d_?bm|power|pwr|level|quality)(?:_|$)")

_OTHER_SPELLINGS = {
    "x": ("easting", "east", "ecoord", *ANGLES["x"]),
    "y": ("northing", "north", "ncoord", *ANGLES["y"]),
    "z": ("altitude", "alt", "height", "elevation"),
    "floor": ("story", "etage", "stockwerk", "geschoss", "piso", "verdieping"),
    "building": ("building_id", "buildingid"),
    "time": ("first_seen", "last_seen"),
    "router": ("mac_address", "macaddress", "address", "beacon", "ssid", "essid"),
}
ROLES = {
    name: replace(known, spellings=(*known.spellings, *_OTHER_SPELLINGS.get(name, ())))
    for name in ("x", "y", "z", "building", "time", "date", "rssi", "floor", "router", "device")
    for known in [Column(name, unit="m", any_unit=True) if name in "xyz" else COLUMNS.get(name, Column(name))]
}
# Failing a known spelling, a heading may be one with only these words round it.
_AROUND = "pos position coord coordinate coordinates loc location ref gt true real current gps point rp user id no num"
_AROUND += " number index level"
_UNITS = "|".join(("deg", "degrees", *METRES_IN))
_IDENTIFIER = re.compile(r"(?:^|_)(?:ap|id|beacon|node|anchor|minor|receiver|rx|sensor|gateway)(?:_|$)")
_NOT_THE_READING = re.compile(r"tx|noise|std|var|min|max|err|snr|battery")


def guess_header(lines: Sequence[tuple[int, str]], path: Path, choices: Choices) -> Header:
    """The line of headings among a table's first numbered lines, with each column's role.

    A long table has a column of routers and one of RSSI. Any other is wide, and its further columns may be receivers.
    """
    candidates = [Header(line, mark, split(text, mark), {}) for line, text in lines for mark in DELIMITERS]

    def fit(header: Header) -> tuple[int, bool, int]:
        places = _by_heading(header.cells, _given(header.cells, choices), choices, ("x", "y"))
        return sum(at is not None for at in places.values()), header.delimiter != " ", -header.line

    header = max(candidates, key=fit)
    refuse_markup(lines[0][1], path)
    for heading in filter(None, choices.columns.values()):
        find(heading, header.cells, "column", path)
    rows = [split(text, header.delimiter) for line, text in lines if line > header.line]
    values = [[row[at].strip() for row in rows if at < len(row)] for at in range(len(header.cells))]
    places = {role: at for role, at in _roles(header.cells, values, choices).items() if at is not None}
    if missing := [axis for axis in "xy" if axis not in places]:
        raise InputError(
            f"{path}: line {header.line}: has no column {missing[0]} among {listed(list(map(shown, header.cells)))}; "
            f"name the coordinates with --column x=HEADING --column y=HEADING"
        )
    header = replace(header, places=places)
    if places.keys() >= {"router", "rssi"}:
        return unique(header, path)
    if any(choices.columns.get(role) for role in ("router", "rssi")):
        role = "router" if "rssi" in places else "rssi"
        raise InputError(f"{path}: has no column {role}; name it with --column {role}=HEADING")
    header = replace(header, places={role: at for role, at in places.items() if role not in ("router", "rssi")})
    free = {at: cell.strip() for at, cell in enumerate(header.cells) if at not in header.places.values()}
    receivers = free if choices.receivers else possible_receivers(header)
    if not (receivers := {at: name for at, name in receivers.items() if choices.keeps(name)}):
        remedy = "name them with --receivers, or with --column router=HEADING --column rssi=HEADING"
        raise InputError(f"{path}: has no column of RSSI among {listed(list(map(shown, header.cells)))}; {remedy}")
    return unique(replace(header, receivers=receivers), path)


def is_angle(heading: str) -> bool:
    return "longitude" in plain(heading) or not set(ANGLES["x"]).isdisjoint(plain(heading).split("_"))


def _given(cells: Sequence[str], choices: Choices) -> dict[str, int | None]:
    """The roles that the user has settled, and their columns."""
    places = {fold(cell): at for at, cell in enumerate(cells)}
    return {role: places.get(fold(heading)) if heading else None for role, heading in choices.columns.items()}


def _by_heading(
    cells: Sequence[str], given: dict[str, int | None], choices: Choices, roles: Sequence[str], but: Sequence[int] = ()
) -> dict[str, int | None]:
    """The `given` places, and those of further roles by their headings alone, `but` never these columns."""
    places, headings = dict(given), [plain(cell[:200]) for cell in cells]
    barred = {*but, *(at for at, cell in enumerate(cells) if matches(cell, (*choices.ignored, *choices.receivers)))}
    for column in (ROLES[role] for role in roles if role not in given):
        taken = barred | {at for at in places.values() if at is not None}
        if (at := column.place(headings, taken)) is None and column.name in ("x", "y", "z", "floor"):
            core, around = "|".join((column.name, *column.spellings)), _AROUND.replace(" ", "|")
            loose = re.compile(rf"(?:(?:{around})_?){{0,3}}(?:{core})(?:_?(?:{around}|{_UNITS})){{0,3}}")
            at = next((k for k, heading in enumerate(headings) if k not in taken and loose.fullmatch(heading)), None)
        if at is not None:
            places[column.name] = at
    return places


def _roles(cells: Sequence[str], values: Sequence[Sequence[str]], choices: Choices) -> dict[str, int | None]:
    places = _by_heading(cells, _given(cells, choices), choices, ("x", "y"))
    strong = [at for at, column in enumerate(values) if at not in places.values() and _holds_dbm(column)]
    places = _by_heading(cells, places, choices, ("z", "building", "time", "date"))
    if (at := places.get("time")) is not None and plain(cells[at]) == "date" and "time" not in choices.columns:
        clock = ROLES["time"].place(list(map(plain, cells)), [at for at in places.values() if at is not None])
        places |= {} if clock is None else {"date": at, "time": clock}
    free = [at for at, cell in enumerate(cells) if at not in places.values() and not choices.ignores(cell)]
    headings, plausible = list(map(plain, cells)), possible_receivers(Header(0, "", list(cells), {})).keys() & set(free)
    headed = [at for at in free if RSSI_HEADING.search(headings[at]) and not _NOT_THE_READING.search(headings[at])]
    headed = [at for at in headed if at in strong] or [at for at in headed if headings[at] != "level"]
    if "rssi" not in places:
        exact = ROLES["rssi"].place(headings, set(range(len(cells))) - set(headed))
        powers = {*headed, *plausible.intersection(strong)}
        places["rssi"] = powers.pop() if exact is None and len(powers) == 1 else exact
    places = _by_heading(cells, places, choices, ("floor", "router"), strong)
    alone = plausible & set(strong) <= set(places.values())
    if "rssi" not in choices.columns and not (alone and places["rssi"] in headed):  # Only several routers make it long.
        at = places.get("router")
        places["rssi"] = places["rssi"] if at is not None and len(set(values[at])) > 1 else None
    if "router" not in places and places["rssi"] is not None and alone:
        names = [
            at for at in plausible - set(places.values()) if _IDENTIFIER.search(headings[at]) or _is_text(values[at])
        ]
        places["router"] = _tells_rows_apart(sorted(names), values, places)
    if places["rssi"] is None and "router" not in choices.columns:
        places["router"] = None  # In a wide table, a column of addresses is the device's.
    return _by_heading(cells, places, choices, ("device",), strong)


def _is_text(cells: Sequence[str]) -> bool:
    return any(number(fold(cell)) is None for cell in cells)


def _holds_dbm(cells: Sequence[str]) -> bool:
    numbers = [number(fold(cell).removesuffix("dbm").strip()) for cell in cells]
    return sum(each is not None and USUAL_DBM[0] <= each <= USUAL_DBM[1] for each in numbers) > numbers.count(None)


def _tells_rows_apart(free: list[int], values: Sequence[Sequence[str]], places: dict[str, int | None]) -> int | None:
    """The column that best names a long table's routers: its values recur, and differ most within one spot."""
    spots = list(zip(*(values[at] for axis in "xy" if (at := places.get(axis)) is not None), strict=False))

    def pairs(at: int) -> int:
        return len(set(zip(spots, values[at], strict=False)))

    recurring = [at for at in free if len(set(values[at])) < len(values[at]) and pairs(at) > len(set(spots))]
    return max(recurring, key=pairs, default=None)
