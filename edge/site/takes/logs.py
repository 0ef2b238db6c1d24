"""Takes that are one table: `rssi.csv` from receivers without CSI, and `cir.csv` from a channel sounder."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edge.arrays import Bool, Float, Int
from edge.csi.readings import NO_RSSI, WEAKEST_RSSI_DBM, FeatureSettings, Readings, read_rssi, read_sounder
from edge.site.plan import Site
from edge.site.takes.folders import table_signal
from edge.site.takes.identities import RouterNames, choose_device, label_of, names_routers, number_devices
from edge.site.takes.logclocks import correct_clocks, strays
from edge.text import fold
from edge.text.cells import Rows, number
from edge.text.headings import named
from edge.text.tables import Table
from edge.text.times import Times

# These bounds lie well beyond what a sounder measures, and only catch a wrong column or unit.
MAX_TAP_DB = 300  # Either side of 0 dBm. A weaker tap counts as absent.
MAX_DELAY_NS = 1e7

_COLUMNS = {"rssi": ("time", "router", "rssi"), "cir": ("time", "router", "delay_ns", "power_dbm")}
_TIME, _TIME_KIND, _ROUTER, _DEVICE, _POWER, _DELAY = _FIELDS = range(6)  # Of the array [field, row] that is read.
_ROWS_AT_ONCE = 1 << 12  # It bounds the memory of one block of readings.
_STRONGEST_LIKELY_DBM = -10  # An unknown column is taken for a receiver's if it has a value below this.
_FILLER_DBM = -99  # Some tables write this or less for a receiver that heard nothing.


@dataclass(frozen=True)
class Log:
    """The device's rows, in order of time on one clock."""

    time: Float
    router: Int
    power_dbm: Float
    delay_ns: Float | None  # A sounder's.
    device: str
    unknown: frozenset[str]  # Routers that the site lacks.
    corrections_s: dict[int, float]  # What was added to the times of each router that has rows.
    problems: tuple[str, ...]

    @property
    def span(self) -> tuple[float, float]:
        return (float(self.time[0]), float(self.time[-1])) if len(self.time) else (0.0, 0.0)

    def stream(self, settings: FeatureSettings) -> Iterator[Readings]:
        first = 0
        while first < len(self.time):
            last = self.time[first : first + _ROWS_AT_ONCE][-1]
            rows = slice(first, self.time.searchsorted(last, "right"))  # A reading's taps stay together.
            time, router, power_dbm = self.time[rows], self.router[rows], self.power_dbm[rows]
            if self.delay_ns is None:
                yield read_rssi(time, router, power_dbm, settings)
            else:
                yield read_sounder(time, router, self.delay_ns[rows], power_dbm, settings)
            first = rows.stop


def read_log(path: Path, site: Site, device: int | None) -> Log:
    """Rows may be in any order. If a column names devices, this one's are kept, or else those of the most heard."""
    signal, routers = table_signal(path), RouterNames(site.router_names)
    wide = routers.receivers if signal == "rssi" else None
    table = Table(path, named(_COLUMNS[signal]), named(("device", "date")), site.router_names, wide, lenient=True)
    times, devices, unknown = Times(table.wrong), dict[str, int](), set[str]()
    blocks = [np.zeros((len(_FIELDS), 0))]
    for rows in table:
        names = rows.names("router")
        indices = {name: routers.index(name) for name in set(names)}
        router = np.array([indices[name] for name in names], int)
        if table.header.receivers:
            rows.valid[:] &= _of_receivers(rows, router >= 0, unknown)
        power_dbm, delay_ns, heard = read_power(rows) if signal == "rssi" else _read_taps(rows)
        block = np.vstack([times.read(rows), router, number_devices(rows, devices), power_dbm, delay_ns])
        unknown.update(names[row] for row in np.flatnonzero(rows.valid & (router < 0)))
        blocks.append(block[:, rows.valid & heard & (router >= 0)])
    kept = np.concatenate(blocks, axis=1)
    blocks.clear()

    label, problems = "", list[str]()
    if table.header.receivers:
        filler, problems = fillers(kept[_POWER], len(np.unique(kept[_ROUTER])) * table.broken.total)
        kept = kept[:, ~filler]
    if devices and kept.size:
        asked = device is not None and label_of(device, devices) in devices
        if asked or table.units["device"] == "device" or not names_routers(kept[_DEVICE], kept[_ROUTER], devices):
            label, own, left_out = choose_device(kept[_DEVICE], devices, device)
            kept, problems = kept[:, own], problems + left_out
    kept[_TIME] = times.seconds(kept[_TIME : _TIME_KIND + 1], kept[_ROUTER])
    kept = kept[:, np.isfinite(kept[_TIME])]
    if (stray := strays(kept[_TIME], kept[_ROUTER])).any():
        example = kept[_TIME, stray.argmax()]
        table.wrong.add(int(stray.sum()), f"the time {example:.0f}, which is months from the others")
        kept = kept[:, ~stray]
    problems = table.problems() + times.problems + problems
    corrections_s = correct_clocks(kept[_TIME], kept[_ROUTER], site.router_names, problems)
    order = np.lexsort((kept[_ROUTER], kept[_TIME]))
    time, router, power_dbm = kept[_TIME, order], kept[_ROUTER, order].astype(int), kept[_POWER, order]
    delays = kept[_DELAY, order] if signal == "cir" else None
    return Log(time, router, power_dbm, delays, label, frozenset(unknown), corrections_s, tuple(problems))


def read_power(rows: Rows) -> tuple[Float, Float, Bool]:
    """Each row's RSSI, its delay of zero, and whether anything was heard."""
    if rows.cut == "rssi" and re.fullmatch(r"(-\d?)?", rows.cells["rssi"][-1].strip()):
        last = np.arange(len(rows.lines)) == len(rows.lines) - 1
        rows.refuse(last, "rssi", "ends the file, and seems half written; end the line if it is whole", excused=True)
    rssi = rows.numbers("rssi")
    heard = ~(np.isnan(rssi) | np.isneginf(rssi) | np.isin(rssi, NO_RSSI))
    wrong = heard & ((rssi > 0) | (rssi < WEAKEST_RSSI_DBM))
    rows.refuse(wrong, "rssi", f"is no received power; give dBm, between {WEAKEST_RSSI_DBM} and 0, with the minus sign")
    return rssi, np.zeros(len(rssi)), heard


def fillers(rssi_dbm: Float, cells: int) -> tuple[Bool, list[str]]:
    """Which readings of a wide table stand for "not heard", and a warning if any do.

    They are those of a weak value that is far commoner than a measured one would be: in more than four cells and a
    twentieth of all, and over twice as common as the values within 3 dB of it together.
    """
    values, counts = np.unique(rssi_dbm, return_counts=True)
    below = np.append(0, counts.cumsum())
    near = below[values.searchsorted(values + 3)] - below[values.searchsorted(values - 3, "right")] - counts
    crowded = (values <= _FILLER_DBM) & (counts > np.maximum(max(4, cells / 20), 2 * near)) & (len(values) > 1)
    found = zip(values[crowded], counts[crowded], strict=True)
    problems = [f"{value:g} dBm is taken for no reading, in {count} cells; leave such blank" for value, count in found]
    return np.isin(rssi_dbm, values[crowded]), problems


def _of_receivers(rows: Rows, known: Bool, unknown: set[str]) -> Bool:
    """Which cells of a wide table are the site's routers'. Other columns that hold RSSI are noted in `unknown`."""
    for name, cell in {(rows.cells["router"][row], rows.cells["rssi"][row]) for row in np.flatnonzero(~known).tolist()}:
        if name not in unknown and WEAKEST_RSSI_DBM <= (number(fold(cell)) or 0) < _STRONGEST_LIKELY_DBM:
            unknown.add(name)
    rows.faults.total -= int(np.sum(~known))
    return known


def _read_taps(rows: Rows) -> tuple[Float, Float, Bool]:
    """As `read_power`, for a sounder's rows."""
    power_dbm, delay_ns = rows.numbers("power_dbm"), rows.numbers("delay_ns")
    heard = power_dbm > -MAX_TAP_DB
    rows.refuse(power_dbm > MAX_TAP_DB, "power_dbm", "is out of range; give dBm")
    rows.refuse(heard & ~(abs(delay_ns) <= MAX_DELAY_NS), "delay_ns", "is no tap's delay; give nanoseconds")
    return power_dbm, delay_ns, heard
