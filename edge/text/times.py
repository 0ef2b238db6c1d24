"""A table's column of times, as seconds.

One cell does not show what unit a number is in, or which part of a date is the day. Both are inferred from the whole
column and its heading.
"""

import math
import re
from dataclasses import dataclass

import numpy as np

from edge.arrays import Bool, Float, Int
from edge.errors import InputError
from edge.text import fold
from edge.text.cells import Faults, Rows, number
from edge.text.dates import DAY_S, ORDERS, iso_seconds, midnights, split_moment
from edge.text.headings import SECONDS_IN
from edge.text.summertime import HOUR_S, after_summer_time

PRESENT_S = (946_684_800, 4_102_444_800)  # The years 2000 to 2099, in Unix time.
LATEST_S = 1e11  # The year 5138.
# Assumed intervals between one router's readings, from which a unit is inferred: the possible ones, and the usual ones,
# which decide if two units are possible.
FASTEST_S, SLOWEST_S = 0.002, 600.0
USUAL_FROM_S, USUAL_TO_S = 0.08, 5.0

_FEW_GAPS = 4  # Fewer show no usual interval.
_SHORTEST_TAKE_S = 1.0  # A unit that would make the whole take shorter is ruled out.
_MAX_ROWS = 0.8  # The share of the rows that must fit a reading of the column as dates. It allows for wrong rows.
_LOGGER_MINUTES = (2, 3, 5, 10, 15, 20, 30, 60)  # Intervals that a slow logger would be set to.
# The kinds of cell: a number of unknown unit, seconds, a time without a date, and a row's number in place of a time.
# A kind from 0 up is a time of day, on the ambiguous date of that index.
_NUMBER, _UNIX, _TIME_OF_DAY, _ROW = -1, -2, -3, -4
_WITH_UNIT = re.compile(r"([-+\d.,' ]+?) ?([^\W\d]+)")
_ROUNDED = re.compile(r"\s*\d[.,]\d{0,5}e\+?(09|9|1\d)\s*")  # Such as 1.76987E+09.
_NO_TIME = "is no sure time; give Unix seconds or ISO 8601: 2026-01-31T14:05:09.1Z"


@dataclass(frozen=True)
class Unit:
    """What a clock counts, and from when."""

    name: str
    size_s: float
    origin_s: float = 0.0

    def seconds(self, count: Float) -> Float:
        return (count * self.size_s if self.size_s >= 1 else count / round(1 / self.size_s)) + self.origin_s

    def is_present(self, count: Float) -> Bool:
        seconds = self.seconds(count)
        return (PRESENT_S[0] <= seconds) & (seconds < PRESENT_S[1])


UNITS = Unit("seconds", 1), Unit("milliseconds", 1e-3), Unit("microseconds", 1e-6), Unit("nanoseconds", 1e-9)
_CALENDARS = (  # Each origin is given in days from 1970.
    Unit("a spreadsheet's days", DAY_S, -25_569 * DAY_S),
    Unit("MATLAB's days", DAY_S, -719_529 * DAY_S),
    Unit("Windows' file times", 1e-7, -134_774 * DAY_S),
    Unit(".NET's ticks", 1e-7, -719_162 * DAY_S),
)


class Times:
    """Reads the column `time`, with `date` if there is one, block by block; `seconds` then says what it all means."""

    def __init__(self, faults: Faults) -> None:
        self.problems: list[str] = []
        self._faults, self._heading = faults, ""
        self._dates: dict[str, int] = {}  # Those whose meaning depends on the order of day, month and year.
        self._examples: list[str] = []

    def read(self, rows: Rows) -> Float:
        """Each row's value and kind [2, row]. Rows with no time are refused."""
        if "time" not in rows.cells:
            self.problems = ["has no column of times, so its rows are taken to be a second apart; add one for a walk"]
            return np.stack([np.array(rows.lines, float), np.full(len(rows.lines), _ROW)])
        cells, self._heading = rows.cells["time"], f"{rows.units['time']}_{rows.units.get('date', '')}"
        try:
            written = np.stack([np.array(cells, float), np.full(len(cells), _NUMBER)])
        except ValueError:
            written = self._parse(rows)
        if "e" in "".join(cells).lower():
            rounded = np.array([bool(_ROUNDED.fullmatch(cell.lower())) for cell in cells])
            rows.refuse(rounded, "time", "was rounded by a spreadsheet; format the column as a number with decimals")
        if (
            len(cells)
            and re.fullmatch(r"20\d{6}_?\d{6}(_?\d{3})?(\.\d*)?", cells[0].strip())
            and not self._stated_unit()
        ):
            dated = np.array([self._moment(cell.strip(), rows, row) for row, cell in enumerate(cells)]).T
            written = dated if np.isfinite(dated[0]).mean() > _MAX_ROWS else written  # Digits such as 20260131140509.
        rows.refuse(~np.isfinite(written[0]), "time", _NO_TIME)
        return written

    def seconds(self, written: Float, series: Float, span: tuple[float, float] | None = None) -> Float:
        """Seconds for all that `read` gave; NaN for the few that make no sense, which count as faults.

        Rows of one `series` are one router's readings of one device. A known `span` decides the unit and the day.
        """
        time, kind = written[0].copy(), written[1].astype(int)
        if (counted := kind == _NUMBER).any():
            count = time[counted]
            if span:
                time[counted] = self._numbers_in_span(count, span)
            else:
                time[counted] = self._numbers_as_seconds(count, series[counted])
        if (kind == _ROW).any():
            time = np.unique(time, return_inverse=True)[1].astype(float)
        if (dated := kind >= 0).any():
            time[dated] += self._midnights(kind[dated])
        if (undated := kind == _TIME_OF_DAY).any():
            time[undated] = _past_midnight(time[undated])
            time[undated] += DAY_S * math.ceil((span[0] - time[undated].max()) / DAY_S) if span else 0
        if not (counted | (kind == _ROW)).all() and (later := after_summer_time(time, series)).any():
            time[later] += HOUR_S
            self.problems.append(
                "the clock goes back, as when summer time ends, so an hour is added from there; log UTC"
            )
        if (wrong := ~(abs(time) <= LATEST_S)).any():
            self._faults.add(
                int(wrong.sum()), f"time {written[0, wrong.argmax()]:g} is out of range; give Unix seconds"
            )
        return np.where(wrong, np.nan, time)

    def _parse(self, rows: Rows) -> Float:
        known: dict[tuple[str, str], tuple[float, int]] = {}
        cells = list(zip(rows.cells["time"], rows.cells.get("date", [""] * len(rows.lines)), strict=True))
        for row, (time, date) in enumerate(cells):
            if (time, date) not in known:
                known[time, date] = self._cell(fold(time), fold(date), rows, row)
        return np.array([known[cell] for cell in cells]).T

    def _cell(self, text: str, date: str, rows: Rows, row: int) -> tuple[float, int]:
        if (count := number(text)) is not None:
            return count, _NUMBER
        if (found := _WITH_UNIT.fullmatch(text[:64])) and found[2] in SECONDS_IN:
            count = number(found[1])
            return math.nan if count is None else count * SECONDS_IN[found[2]], _UNIX
        if date and (moment := split_moment(text)) and not moment[0]:
            text = f"{date} {text}"
        return self._moment(text.removeprefix("'"), rows, row)

    def _moment(self, text: str, rows: Rows, row: int) -> tuple[float, int]:
        if text[10:14:3] in ("t:", " :") and not math.isnan(seconds := iso_seconds(text)):  # The fast path: ISO 8601.
            return seconds, _UNIX
        if not (moment := split_moment(text)):
            return math.nan if text.isdecimal() else iso_seconds(text), _UNIX
        date, seconds = moment
        if not date:
            return seconds, _TIME_OF_DAY
        meanings = midnights(date)
        if all(map(math.isnan, meanings)) or len(set(meanings)) == 1 == len({*map(math.isnan, meanings)}):
            return meanings[0] + seconds, _UNIX
        if date not in self._dates:
            self._examples.append(rows.describe(row, "date" if "date" in rows.cells else "time", "is no sure time"))
        return seconds, self._dates.setdefault(date, len(self._dates))

    def _midnights(self, dates: Int) -> Float:
        """The Unix time at which each of these ambiguous dates begins.

        The order of day, month and year is the heading's, or else the one in which most dates are valid. If several
        remain, one must put the dates in a span under a seventh as long as any other does.
        """
        meanings, used = np.array([midnights(date) for date in self._dates]), np.bincount(dates, None, len(self._dates))
        letters = "".join(re.findall(r"(?<![a-z])([dmy])\1*(?![a-z])", self._heading))[:3]
        allowed = used @ np.isfinite(meanings)
        orders = [ORDERS.index(letters)] if letters in ORDERS else np.flatnonzero(allowed == allowed.max()).tolist()
        choices = np.unique(np.nan_to_num(meanings[used > 0][:, orders]), axis=1, return_index=True)
        days = np.ptp(choices[0], axis=0) / DAY_S
        if len(days) > 1 and not 0 < 7 * days.min() < np.sort(days)[1]:
            problem = "as the order of day, month and year is not plain; head the column like `time (dd/mm/yyyy)`"
            raise InputError(f"{self._faults.source}: {self._examples[int(dates[0])]}, {problem}")
        return meanings[dates, orders[choices[1][days.argmin()]]]

    def _stated_unit(self) -> Unit | None:
        """The unit that the heading or a row of units names, if any."""
        words = re.sub(r"(time|stamp)(?=[mun]s(_|$))", r"\1_", self._heading).split("_")
        sizes = {SECONDS_IN[word]: word for word in words if word in SECONDS_IN}
        if len(sizes) > 1:
            raise InputError(
                f"{self._faults.source}: time is said to be in {' and in '.join(sizes.values())}; keep one"
            )
        return next((Unit(word, size) for size, word in sizes.items()), None)

    def _numbers_in_span(self, count: Float, span: tuple[float, float]) -> Float:
        """Numbers as seconds: in the stated unit, or in the one that brings them nearest to the span."""
        stated = self._stated_unit()

        def off_s(unit: Unit) -> float:
            time = unit.seconds(count)
            return float(np.median(abs(time - time.clip(*span))))

        calendars = [calendar for calendar in _CALENDARS if off_s(calendar) == 0]
        return (stated or min([*UNITS, *calendars], key=off_s)).seconds(count)

    def _numbers_as_seconds(self, count: Float, series: Float) -> Float:
        """Numbers as seconds: in the stated unit, or as a present date, or at a pace that a log can have."""
        stated, epochs = self._stated_unit(), [unit for unit in UNITS if unit.is_present(count).any()]
        if len(epochs) > 1 and sum(unit.is_present(count).mean() for unit in epochs) > 0.99:  # Loggers that differ.
            return np.select([unit.is_present(count) for unit in epochs], [u.seconds(count) for u in epochs], np.nan)
        interval, gaps = usual_interval(count, series)
        epoch = max(epochs, key=lambda unit: unit.is_present(count).sum(), default=None)
        if stated and stated.size_s == DAY_S and _CALENDARS[0].is_present(count).all():
            return _CALENDARS[0].seconds(count)
        if stated:
            too_late = np.median(stated.seconds(count)) > LATEST_S
            contradicted = too_late or (gaps and interval * stated.size_s < FASTEST_S)
            if not epoch or epoch.size_s == stated.size_s or not contradicted:
                return stated.seconds(count)
            self.problems.append(f"time is said to be in {stated.name}, but is read as Unix {epoch.name}; check it")
            return epoch.seconds(count)
        if epoch:
            interval_s = interval * epoch.size_s
            if gaps < _FEW_GAPS or interval_s <= SLOWEST_S or _is_logger_setting(interval_s):
                return epoch.seconds(count)
        for calendar in _CALENDARS:
            if calendar.is_present(count).mean() > _MAX_ROWS and 0 < interval * calendar.size_s <= 60:
                self.problems.append(f"time is read as {calendar.name}; if that is wrong, head it like `time (s)`")
                return calendar.seconds(count)
        unit = self._by_interval(interval, gaps, np.abs(count).max(), epoch)
        if unit.size_s != 1:
            reason = "the only unit in which the readings come at a likely pace"
            self.problems.append(f"time is read as {unit.name}, {reason}; to be sure, head it like `time (ms)`")
        return unit.seconds(count)

    def _by_interval(self, interval: float, gaps: int, largest: float, epoch: Unit | None) -> Unit:
        """The unit of a clock that counts from a start or a boot."""
        if not gaps:
            return next((unit for unit in UNITS if largest * unit.size_s <= LATEST_S), UNITS[0])
        if interval < FASTEST_S or (gaps < _FEW_GAPS and interval <= SLOWEST_S):
            return UNITS[0]
        possible = [unit for unit in UNITS if FASTEST_S <= interval * unit.size_s <= SLOWEST_S]
        if epoch and interval * epoch.size_s < DAY_S / 24:  # A slow log, or a long uptime.
            possible = [epoch, *possible[-1:]]
        elif len(possible) == 2:
            coarse, fine = possible
            if interval * fine.size_s >= USUAL_FROM_S and not (coarse.size_s == 1 and _is_logger_setting(interval)):
                return fine
            if interval * coarse.size_s <= USUAL_TO_S or gaps * interval * fine.size_s < _SHORTEST_TAKE_S:
                return coarse
        if len(possible) == 1:
            return possible[0]
        units = " or ".join(unit.name for unit in possible) or "any unit"
        raise InputError(
            f"{self._faults.source}: time has no unit, and readings that come {interval:.6g} apart may be in {units}; "
            "head the column like `time (s)` or `time (ms)`"
        )


def usual_interval(time: Float, series: Float) -> tuple[float, int]:
    """The usual gap between a series' readings, and how many gaps the longest series has.

    It is the upper quartile, since readings may come in bursts.
    """
    order = np.lexsort((time, series))
    gaps, own = np.diff(time[order]), series[order]
    counted = (gaps > 0) & (own[1:] == own[:-1])
    if not counted.any():
        return 0.0, 0
    most = np.unique(own[1:][counted], return_counts=True)[1].max()
    return float(np.quantile(gaps[counted], 0.75, method="lower")), int(most)


def _is_logger_setting(interval_s: float) -> bool:
    return interval_s <= DAY_S and any(abs(interval_s / 60 - minutes) < 0.02 for minutes in _LOGGER_MINUTES)


def _past_midnight(time: Float) -> Float:
    """Times of day, with a day added to those after a midnight. The take is assumed to begin after the longest gap."""
    ordered = np.unique(time)
    gaps = np.diff(ordered, append=ordered[0] + DAY_S)
    return time + DAY_S * (time < ordered[(gaps.argmax() + 1) % len(ordered)])
