"""A table of fingerprints: RSSI with the coordinates at which it was measured, wide or long."""

import logging
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from edge import arrays
from edge.arrays import Float, Int
from edge.errors import InputError
from edge.site.takes.identities import choose_device, names_routers, number_devices
from edge.site.takes.logs import fillers
from edge.text import fold, listed, shown
from edge.text.cells import Faults, Rows, number, plain_name
from edge.text.headings import METRES_IN
from edge.text.tables import Table
from edge.text.times import Times
from trainer.importing.choices import Choices, Say
from trainer.importing.columns import ROLES, guess_header, is_angle
from trainer.importing.powers import Powers

log = logging.getLogger(__name__)

# The rows of a block of readings [row, reading]. The time takes two, as `Times.read` gives it, and x, y and z three.
_TIME, _LINE, _ROUTER, _FLOOR, _BUILDING, _DEVICE, _RSSI, _XYZ, _ROWS = 0, 2, 3, 4, 5, 6, 7, 8, 11


@dataclass
class Names:
    """A number for each name of a kind that the tables hold, whatever its letter case."""

    spelt: list[str] = field(default_factory=list)
    _numbers: dict[str, int] = field(default_factory=dict)

    def number(self, name: str) -> int:
        value = number(fold(name))  # A spreadsheet may write floor 1 as 1.0.
        key = f"{value:.15g}" if value is not None and value.is_integer() and "." in name else fold(name)
        if key not in self._numbers:
            self._numbers[key] = len(self.spelt)
            self.spelt.append(name if key == fold(name) else key)
        return self._numbers[key]

    def column(self, rows: Rows, column: str) -> Int:
        cells = rows.cells.get(column, [""] * len(rows.lines))
        numbers = {cell: self.number(plain_name(cell)) for cell in dict.fromkeys(cells)}
        return np.array([numbers[cell] for cell in cells], int)


@dataclass(frozen=True)
class Scans(arrays.Table):
    """A table's readings. Routers, floors and buildings are numbers from `Names`."""

    time: Float
    router: Int
    rssi_dbm: Float
    xyz: Float  # [reading, axis]: metres, or perhaps degrees if `geographic`. z is NaN if it is not given.
    floor: Int
    building: Int
    geographic: bool


def read_scans(path: Path, routers: Names, floors: Names, buildings: Names, choices: Choices, say: Say) -> Scans:
    """The readings that have coordinates. What is left out is logged, and `say` is told each column's role."""
    table = Table(path, list(ROLES.values()), lenient=True, find=lambda top: guess_header(top, path, choices))
    clock, devices, powers = _Clock(path), dict[str, int](), Powers(table, choices)
    blocks, unplaced = [np.zeros((_ROWS, 0))], 0
    for rows in table:
        rssi, heard = powers.read(rows)
        rows.names("router")
        xyz = np.array([_metres(rows, axis, choices.unit) for axis in "xyz"])
        blank = np.isnan(xyz[:2]).all(axis=0) & rows.valid
        for axis, values in zip("xy", xyz, strict=False):
            rows.refuse(~blank & ~np.isfinite(values), axis, "is no position; give a number")
        if "floor" in rows.cells:
            no_floor = np.array([not cell.strip() for cell in rows.cells["floor"]], bool)
            rows.refuse(~blank & no_floor, "floor", "is empty")
        labels = [
            names.column(rows, key) for names, key in ((routers, "router"), (floors, "floor"), (buildings, "building"))
        ]
        block = np.vstack([clock.read(rows), rows.lines, *labels, number_devices(rows, devices), rssi, xyz])
        unplaced += int(np.sum(blank & heard & rows.valid))
        blocks.append(block[:, rows.valid & heard & ~blank])
    kept, problems = np.concatenate(blocks, axis=1), list[str]()
    receivers = [routers.number(plain_name(name)) for name in powers.conclude()]
    if not table.header.receivers:
        receivers = [index for index, name in enumerate(routers.spelt) if choices.keeps(name)]
    wanted_floors = [index for index, name in enumerate(floors.spelt) if not (name and choices.ignores(name))]
    kept = kept[:, np.isin(kept[_ROUTER], receivers) & np.isin(kept[_FLOOR], wanted_floors)]
    if choices.no_reading is None:
        filler, found = fillers(kept[_RSSI], table.broken.total * (len(receivers) if table.header.receivers else 1))
        kept, problems = kept[:, ~filler], [f"{each.partition(';')[0]}; if not, give --no-reading" for each in found]
    addressed = all(label.count(":") == 5 for label in devices if label)  # Other labels are the surveyors' phones.
    if devices and kept.size:
        senders, heard_by = kept[_DEVICE], kept[_ROUTER]
        if choices.device is not None or (addressed and not names_routers(senders, heard_by, devices)):
            _, own, left_out = choose_device(senders, devices, choices.device)
            kept, problems = kept[:, own], problems + left_out
    kept[_TIME] = clock.seconds(kept[_TIME:_LINE], kept[_ROUTER], kept[_LINE])
    if table.header.places:
        _describe(table, kept, {fold(routers.spelt[int(k)]) for k in np.unique(kept[_ROUTER])}, clock.remark, say)
    for problem in table.problems():
        log.warning("%s", problem)
    problems += [f"{unplaced} readings have no coordinates, and are left out"] if unplaced else []
    for problem in problems:
        log.warning("%s: %s", path, problem)
    if not kept.size:
        remedy = "give x, y and RSSI in dBm, or say what the columns hold with --column, --receivers and --scale"
        raise InputError(f"{path}: holds no reading with coordinates; {remedy}")
    router, floor, building = kept[[_ROUTER, _FLOOR, _BUILDING]].astype(int)
    geographic = choices.unit == "degrees" or (not choices.unit and is_angle(table.units["x"]))
    return Scans(kept[_TIME], router, kept[_RSSI], kept[_XYZ:].T, floor, building, geographic)


def _describe(table: Table, kept: Float, heard: set[str], time_remark: str, say: Say) -> None:
    """Say what each column was taken for, with its count of distinct values among the `kept` readings."""
    header, rows = table.header, {"x": _XYZ, "y": _XYZ + 1, "z": _XYZ + 2, "time": _TIME, "date": _TIME, "rssi": _RSSI}
    rows |= {"router": _ROUTER, "floor": _FLOOR, "building": _BUILDING, "device": _DEVICE}
    shape = "a column for each receiver" if header.receivers else "a row for each reading"
    say(f"{table.path}: {kept.shape[1]} readings in {table.broken.total} rows, with {shape}")
    for role, at in header.places.items():
        values = np.unique(kept[rows[role]])
        found = f"{len(values)} distinct"
        if role in ("x", "y", "z", "rssi") and len(values := values[np.isfinite(values)]):
            found += f", from {values[0]:.10g} to {values[-1]:.10g}"
        say(f"  {role:10}{shown(header.cells[at].strip())}: {time_remark if role == 'time' and time_remark else found}")
    used = [at for at, name in header.receivers.items() if fold(plain_name(name)) in heard]
    unused = sorted(set(range(len(header.cells))) - {*used, *header.places.values()})
    for label, places in {"receivers": used, "not used": [at for at in unused if header.cells[at].strip()]}.items():
        if places:
            say(f"  {label:10}{len(places)}: {listed([shown(header.cells[at].strip()) for at in places])}")


def _metres(rows: Rows, axis: str, unit: str) -> Float:
    if axis not in rows.cells:
        return np.full(len(rows.lines), np.nan)
    stated = next((word for word in reversed(rows.units[axis].split("_")) if word in METRES_IN), "m")
    if axis == "z":  # A reading does without a height, so no cell is refused.
        values = np.array([number(fold(cell).removesuffix("m").strip()) for cell in rows.cells[axis]], float)
    else:
        values = rows.numbers(axis)
    return values * METRES_IN.get(unit, METRES_IN[stated])


class _Clock:
    """A table's times. They only order each spot's readings, so if any is not understood, the rows' order serves."""

    def __init__(self, path: Path) -> None:
        self._faults, self._understood, self.remark = Faults(path, "times", lenient=False), True, ""
        self._times = Times(self._faults)

    def read(self, rows: Rows) -> Float:
        if self._understood:
            with suppress(InputError):
                return self._times.read(replace(rows, faults=self._faults, valid=rows.valid.copy()))
        self._understood = False
        return np.zeros((2, len(rows.lines)))

    def seconds(self, written: Float, router: Float, line: Float) -> Float:
        if self._understood:
            with suppress(InputError):
                seconds = self._times.seconds(written, router)
                self.remark = self._times.problems[0] if self._times.problems else ""
                return seconds
        self.remark = "not all understood, and not needed, so the rows are taken to be a second apart"
        return np.unique(line, return_inverse=True)[1].astype(float)
