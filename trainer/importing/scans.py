"""A table of fingerprints: RSSI with the coordinates at which it was measured, wide or long."""

import logging
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from edge import arrays
from edge.arrays import Bool, Float, Int
from edge.errors import InputError
from edge.site.identities import choose_device, names_routers, number_devices, possible_receivers
from edge.site.logs import NO_RSSI, WEAKEST_RSSI_DBM, fillers, read_power
from edge.text import fold, listed, shown
from edge.text.cells import Rows, number, plain_name
from edge.text.headings import COLUMNS, METRES_IN, Column, Header, named
from edge.text.tables import Table
from edge.text.times import Times

log = logging.getLogger(__name__)

STRONGEST_USUAL_DBM = -20  # A column that is never weaker than this holds something else.

_ANGLES = {"x": ("longitude", "lon", "lng", "long"), "y": ("latitude", "lat")}
_FORMS = "pos_{0} pos{0} {0}_pos position_{0} {0}_position coord_{0} {0}_coord {0}_coordinate loc_{0} ref_{0} gt_{0}"
_X, _Y, _Z = (
    Column(axis, (*_FORMS.format(axis).split(), *others, *_ANGLES.get(axis, ())), "m", any_unit=True)
    for axis, others in zip("xyz", (("easting", "east", "ecoord"), ("northing", "north", "ncoord"), ()), strict=True)
)
_OPTIONAL = (_Z, Column("building", ("building_id", "buildingid")), *named(("floor", "time", "date", "device")))

# The rows of a block of readings [row, reading]. The time takes two, as `Times.read` gives it, and x, y and z three.
_TIME, _ROUTER, _FLOOR, _BUILDING, _DEVICE, _RSSI, _XYZ, _ROWS = 0, 2, 3, 4, 5, 6, 7, 10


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


def read_scans(path: Path, routers: Names, floors: Names, buildings: Names, device: int | None) -> Scans:
    """The readings that have coordinates. What is left out is logged."""
    columns = (_X, _Y, COLUMNS["router"], COLUMNS["rssi"])
    table = Table(path, columns, _OPTIONAL, receivers=_receivers, lenient=True)
    times, devices, wide = Times(table.wrong), dict[str, int](), _WideColumns()
    blocks, unplaced = [np.zeros((_ROWS, 0))], 0
    for rows in table:
        rssi, _, heard = wide.power(rows) if table.header.receivers else read_power(rows)
        rows.names("router")
        xyz = np.array([_metres(rows, axis) for axis in "xyz"])
        blank = np.isnan(xyz[:2]).all(axis=0) & rows.valid
        for axis, values in zip("xy", xyz, strict=False):
            rows.refuse(~blank & ~np.isfinite(values), axis, "is no position; give a number")
        if "floor" in rows.cells:
            no_floor = np.array([not cell.strip() for cell in rows.cells["floor"]], bool)
            rows.refuse(~blank & no_floor, "floor", "is empty")
        labels = [
            names.column(rows, key) for names, key in ((routers, "router"), (floors, "floor"), (buildings, "building"))
        ]
        block = np.vstack([times.read(rows), *labels, number_devices(rows, devices), rssi, xyz])
        unplaced += int(np.sum(blank & heard & rows.valid))
        blocks.append(block[:, rows.valid & heard & ~blank])
    kept, problems = np.concatenate(blocks, axis=1), list[str]()
    if table.header.receivers:
        receivers = [routers.number(plain_name(name)) for name in wide.conclude(table)]
        kept = kept[:, np.isin(kept[_ROUTER], receivers)]
        filler, problems = fillers(kept[_RSSI], len(receivers) * table.broken.total)
        kept = kept[:, ~filler]
    addressed = all(label.count(":") == 5 for label in devices if label)  # Other labels are the surveyors' phones.
    if devices and kept.size:
        senders, heard_by = kept[_DEVICE], kept[_ROUTER]
        if device is not None or (addressed and not names_routers(senders, heard_by, devices)):
            _, own, left_out = choose_device(senders, devices, device)
            kept, problems = kept[:, own], problems + left_out
    kept[_TIME] = times.seconds(kept[_TIME:_ROUTER], kept[_ROUTER])
    kept = kept[:, np.isfinite(kept[_TIME])]
    for problem in table.problems():
        log.warning("%s", problem)
    problems += times.problems if "time" in table.header.places else []
    problems += [f"{unplaced} readings have no coordinates, and are left out"] if unplaced else []
    for problem in problems:
        log.warning("%s: %s", path, problem)
    if not kept.size:
        raise InputError(f"{path}: holds no reading with coordinates; give x, y and RSSI in dBm, with the minus sign")
    router, floor, building = kept[[_ROUTER, _FLOOR, _BUILDING]].astype(int)
    geographic = table.units["x"].split("_")[0] in _ANGLES["x"]
    return Scans(kept[_TIME], router, kept[_RSSI], kept[_XYZ:].T, floor, building, geographic)


def _receivers(header: Header) -> dict[int, str]:
    return possible_receivers(header) if header.places.keys() >= {"x", "y"} else {}


def _metres(rows: Rows, axis: str) -> Float:
    if axis not in rows.cells:
        return np.full(len(rows.lines), np.nan)
    unit = next((word for word in reversed(rows.units[axis].split("_")) if word in METRES_IN), "m")
    return rows.numbers(axis) * METRES_IN[unit]


class _WideColumns:
    """Tells by their values which further columns of a wide table are receivers, and which hold other things."""

    def __init__(self) -> None:
        self._good, self._bad, self._weak = Counter[str](), Counter[str](), set[str]()
        self._first_bad: dict[str, str] = {}

    def power(self, rows: Rows) -> tuple[Float, None, Bool]:
        """Each cell's RSSI, and whether it is one. Only those stay `sound`."""
        values = {cell: number(fold(cell).removesuffix("dbm").strip()) for cell in set(rows.cells["rssi"])}
        rssi = np.array([np.inf if (value := values[cell]) is None else value for cell in rows.cells["rssi"]], float)
        silent = np.isnan(rssi) | np.isin(rssi, NO_RSSI)
        heard, names = (rssi >= WEAKEST_RSSI_DBM) & (rssi < 0) & ~silent, np.array(rows.cells["router"], object)
        self._good.update(names[heard].tolist())
        self._weak.update(names[heard & (rssi < STRONGEST_USUAL_DBM)].tolist())
        self._bad.update(names[~heard & ~silent].tolist())
        for row in np.flatnonzero(~heard & ~silent).tolist():
            if names[row] not in self._first_bad:
                self._first_bad[names[row]] = rows.describe(row, "rssi", f"of {shown(names[row])} is no received power")
        rows.faults.total -= int(np.sum(~heard))
        rows.valid[~heard] = False
        return rssi, None, heard

    def conclude(self, table: Table) -> list[str]:
        """The receivers' headings. Their bad cells count as faults."""
        receivers = [name for name in self._good if name in self._weak and self._good[name] > self._bad[name]]
        for name in receivers:
            if self._bad[name]:
                table.wrong.total += self._bad[name]
                table.wrong.add(self._bad[name], self._first_bad[name])
        if others := sorted((self._good | self._bad).keys() - set(receivers)):
            table.wrong.total -= sum(self._good[name] for name in others)
            log.info(
                "%s: these columns hold no RSSI, and are not used: %s", table.path, listed(list(map(shown, others)))
            )
        return receivers
