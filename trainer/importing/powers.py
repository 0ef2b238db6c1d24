"""The RSSI of a table of fingerprints: its scale, and which columns of a wide table hold any."""

import logging
import re
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from edge.arrays import Bool, Float
from edge.site.takes.logs import NO_RSSI, WEAKEST_RSSI_DBM, read_power
from edge.text import fold, listed, shown
from edge.text.cells import Rows, number
from edge.text.headings import plain
from edge.text.tables import Table
from trainer.importing.choices import Choices
from trainer.importing.columns import RSSI_HEADING, USUAL_DBM

log = logging.getLogger(__name__)

SCALES = {"unsigned": "dBm without the minus sign", "percent": "percent, from -100 to -50 dBm"}
_MOSTLY = 0.8  # Of a column's values.
_FEWEST = 6  # Values, in two columns or more, from which a sign is guessed without a heading to help.
_PERCENT = re.compile(r"%|percent|quality")


class Powers:
    """Reads a table's RSSI block by block. The first block decides which columns are not in dBm."""

    def __init__(self, table: Table, choices: Choices) -> None:
        self._table, self._choices = table, choices
        self.scales: dict[str, str] = {}  # By heading, of the columns that are not in dBm.
        self._begun = False
        self._good, self._bad, self._weak = Counter[str](), Counter[str](), set[str]()
        self._first_bad: dict[str, str] = {}

    def read(self, rows: Rows) -> tuple[Float, Bool]:
        """Each row's RSSI in dBm, and whether it is a reading."""
        header = self._table.header
        headings = rows.cells["router"] if header.receivers else [header.cells[header.places["rssi"]]] * len(rows.lines)
        cells = list(zip(headings, rows.cells["rssi"], strict=True))
        if not self._begun:
            self.scales, self._begun = self._guess_scales(cells), True
        if self.scales or self._choices.no_reading:
            in_dbm = {cell: self._in_dbm(*cell) for cell in set(cells)}
            rows = replace(rows, cells=rows.cells | {"rssi": [in_dbm[cell] for cell in cells]})
        rssi, _, heard = self._read_wide(rows) if header.receivers else read_power(rows)
        return rssi, heard

    def conclude(self) -> list[str]:
        """The headings of a wide table's receivers. Their bad cells count as faults. A guessed scale is logged."""
        table, asked = self._table, bool(self._choices.receivers)
        receivers = [
            name for name in self._good if asked or (name in self._weak and self._good[name] > self._bad[name])
        ]
        for name in receivers:
            if self._bad[name]:
                table.wrong.total += self._bad[name]
                table.wrong.add(self._bad[name], self._first_bad[name])
        table.wrong.total -= sum(self._good[name] for name in self._good.keys() - set(receivers))
        for scale in sorted(set(self.scales.values())) if not self._choices.scale else ():
            names = listed([shown(name) for name, each in self.scales.items() if each == scale], 4)
            log.warning("%s: the RSSI in %s is read as %s; if not, give --scale", table.path, names, SCALES[scale])
        return receivers

    def _guess_scales(self, cells: list[tuple[str, str]]) -> dict[str, str]:
        """A column of positive values is RSSI if its heading says so, or if no other column holds any."""
        header, scale = self._table.header, self._choices.scale
        if scale:
            every = header.receivers.values() or [header.cells[header.places["rssi"]]]
            return dict.fromkeys(every, scale) if scale in SCALES else {}
        values, percent = defaultdict[str, list[float]](list), set[str]()
        for (heading, cell), count in Counter(cells).items():
            if (value := _value(cell)) is None or not (np.isnan(value) or value in NO_RSSI):
                values[heading] += [np.nan if value is None else value] * count
            percent.update([heading] if _PERCENT.search(fold(heading + cell)) else [])

        def mostly(low: float, high: float) -> list[str]:
            return [name for name, own in values.items() if np.mean([low <= each <= high for each in own]) >= _MOSTLY]

        positive = [*mostly(-USUAL_DBM[1], -USUAL_DBM[0]), *percent.intersection(mostly(0, 100))]
        headed = [name for name in positive if RSSI_HEADING.search(plain(name)) or not header.receivers]
        if mostly(*USUAL_DBM):  # Beside columns in dBm, such as `Signal quality` is no further receiver.
            positive = [name for name in headed if "rss" in fold(name) and name not in percent]
        elif headed or len(positive) < 2 or sum(len(values[name]) for name in positive) < _FEWEST:
            positive = headed
        else:  # Such a column may be heard only later in the table.
            positive += [name for name in header.receivers.values() if name not in values]
        return {name: "percent" if name in percent else "unsigned" for name in positive}

    def _in_dbm(self, heading: str, cell: str) -> str:
        value, scale = _value(cell), self.scales.get(heading)
        if value in (self._choices.no_reading or ()):
            return ""
        if value is None or not scale or not value > 0:
            return cell
        return str(value / 2 - 100) if scale == "percent" else cell if value in NO_RSSI else str(-value)

    def _read_wide(self, rows: Rows) -> tuple[Float, None, Bool]:
        """Each cell's RSSI, and whether it is one. Only those stay valid."""
        values = {cell: _value(cell) for cell in set(rows.cells["rssi"])}
        rssi = np.array([np.inf if (value := values[cell]) is None else value for cell in rows.cells["rssi"]], float)
        silent = np.isnan(rssi) | np.isin(rssi, NO_RSSI)
        heard, names = (rssi >= WEAKEST_RSSI_DBM) & (rssi < 0) & ~silent, np.array(rows.cells["router"], object)
        self._good.update(names[heard].tolist())
        self._weak.update(names[heard & (rssi < USUAL_DBM[1])].tolist())
        self._bad.update(names[~heard & ~silent].tolist())
        for row in np.flatnonzero(~heard & ~silent).tolist():
            if names[row] not in self._first_bad:
                self._first_bad[names[row]] = rows.describe(row, "rssi", f"of {shown(names[row])} is no received power")
        rows.faults.total -= int(np.sum(~heard))
        rows.valid[~heard] = False
        return rssi, None, heard


def _value(cell: str) -> float | None:
    return number(fold(cell).removesuffix("dbm").removesuffix("%").strip())
