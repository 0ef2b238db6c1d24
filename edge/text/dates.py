"""Dates and times of day in text. Nothing is guessed: a date that has several meanings is given with them all."""

import math
import re
from datetime import UTC, datetime
from functools import lru_cache

ORDERS = ("dmy", "mdy", "ymd")  # Of day, month and year.
DAY_S = 86_400.0

_MONTH_NAMES = (  # Their beginnings in English, German, French, Spanish, Italian and Dutch.
    "jan ene gen, feb fév fev, mar mär mrz mrt maa, apr avr abr, may mai mag mei, jun juin giu, jul juil lug, "
    "aug aoû aou ago, sep set, oct okt ott, nov, dec dez déc dic"
)
_MONTHS = {start: month for month, starts in enumerate(_MONTH_NAMES.split(","), 1) for start in starts.split()}
_ZONES_H = {  # Hours ahead of UTC. CST, IST and BST are left out, since each names several zones.
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    **{"west": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3, "jst": 9, "kst": 9},
    **{"aest": 10, "aedt": 11, "edt": -4, "est": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8},
}
_CLOCK = (  # Hours and minutes, and perhaps seconds, their fraction, am or pm, a zone's name and an offset.
    r"(?P<h>\d\d?)(?P<mark>[:.h-])(?P<m>\d\d)(?:(?:(?P=mark)|m)(?P<s>\d\d)(?:[.,](?P<part>\d+)|[:_-](?P<ms>\d{3}))?)?"
    r" ?(?P<half>[ap])?(?(half)\.?m\.?) ?(?P<zone>[a-z]{1,4})? ?(?:(?P<sign>[-+])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?"
)
# Numbers with separators, eight digits, a month's name and a year, the East Asian form, or such as 31-jan-26.
_DATE = r"\d{1,4}[-/.] ?\d\d?[-/.] ?\d{1,4}\.?|\d{8}|.*?[^\W\d].*?\d{4}(?!\d)|\d{4}\D+\d+\D*\d*日?|\d\d?\W\w+\W\d\d"
_DATE_AND_CLOCK = re.compile(rf"(?P<date>{_DATE})(?:(?:,? (?:at |- )?|[t_:-]){_CLOCK})?")
_YEAR_LAST = re.compile(r"(.* \d\d?) (\d\d:\d\d:\d\d.*) (\d{4})")  # As `date` and C's ctime print it.
_ONLY_CLOCK = re.compile(_CLOCK)
_MINUTES = re.compile(r"(\d\d?):(\d\d[.,]\d+)")  # A stopwatch's.
_DIGITS = re.compile(r"((?:19|20)\d{6})[ _t-]?(\d\d)(\d\d)(\d\d)[.,_]?(\d*)")  # Such as 20260131140509.
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_MAX_CHARACTERS = 64  # Of a cell. It bounds the patterns' backtracking.


def split_moment(text: str) -> tuple[str, float] | None:
    """A trimmed, lower-case cell as its date, which may be empty, and the seconds from that date's start in UTC."""
    if len(text) > _MAX_CHARACTERS:
        return None
    if match := _MINUTES.fullmatch(text):
        return "", 60 * int(match[1]) + float(match[2].replace(",", "."))
    if match := _DIGITS.fullmatch(text):
        text = "{} {}:{}:{}.{}0".format(*match.groups())
    elif match := _YEAR_LAST.fullmatch(text):
        text = f"{match[1]} {match[3]} {match[2]}"
    if (match := _ONLY_CLOCK.fullmatch(text)) and match["s"] and match["mark"] == ":":
        date = ""
    elif match := _DATE_AND_CLOCK.fullmatch(_WEEKDAY.sub("", text)):
        date = match["date"]
    else:
        return None
    seconds = _seconds(match) if match["h"] else 0.0
    return None if math.isnan(seconds) else (date, seconds)


@lru_cache(1024)
def midnights(date: str) -> tuple[float, ...]:
    """The Unix time at which a date begins, for each of `ORDERS`; NaN where it is no date."""
    numbers = [date[:4], date[4:6], date[6:]] if date.isdecimal() else re.findall(r"\d+", date)
    words = re.findall(r"[^\W\d]{3,}", date)
    if len(numbers) == 2 and len(words) == 1:
        month = _MONTHS.get(words[0][:4]) or _MONTHS.get(words[0][:3], 0)
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return (_midnight(year, str(month), day),) * len(ORDERS)
    if len(numbers) != 3 or words:
        return (math.nan,) * len(ORDERS)
    a, b, c = numbers
    meanings = _midnight(c, b, a), _midnight(c, a, b), _midnight(a, b, c)
    if len(a) == 4:
        return (meanings[2],) * len(ORDERS)
    if "." in date and not math.isnan(meanings[0]):  # Locales that write dots put the day first.
        return meanings[0], math.nan, math.nan
    return meanings


def iso_seconds(text: str) -> float:
    """Unix seconds from ISO 8601, in UTC if it has no zone; NaN for other text."""
    try:
        moment = datetime.fromisoformat(text.upper())
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return math.nan


def _midnight(year: str, month: str, day: str) -> float:
    try:
        form = "%y %m %d" if len(year) == 2 else "%Y %m %d"
        return datetime.strptime(f"{year} {month} {day}", form).replace(tzinfo=UTC).timestamp()
    except ValueError:
        return math.nan


def _seconds(clock: re.Match[str]) -> float:
    hour, minute, second, zone_h, zone_min = (int(clock[part] or 0) for part in ("h", "m", "s", "zh", "zm"))
    if hour > (12 if clock["half"] else 23) or minute > 59 or second > 60 or zone_h > 14:
        return math.nan
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    offset_h = (zone_h + zone_min / 60) * (-1 if clock["sign"] == "-" else 1)
    if not clock["sign"]:
        offset_h = _ZONES_H.get(clock["zone"] or "z", math.nan)
    return 3600 * (hour - offset_h) + 60 * minute + second + float(f"0.{clock['part'] or clock['ms'] or 0}")
