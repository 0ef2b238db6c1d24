"""The values of the state file. Each is checked by itself, so that a bad one costs no other."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from edge.csi.mac import Identity, format_mac, parse_identity
from edge.errors import InputError
from edge.hub.config.addresses import parse_broker, parse_device_address
from edge.hub.config.settings import MAX_DEVICES, RANGES
from edge.text import check_name, fold, shown

FORMAT = 1  # The version of the state file.
LEARNED = ("calibration", "radio_boots", "last_seen", "topics")  # The fields that the hub fills again by itself.

Place = tuple[str, ...]  # The keys that lead to a value.


@dataclass(frozen=True)
class State:
    calibration: dict[str, Any] = field(default_factory=dict)  # What the localizer has learned live.
    radio_boots: dict[str, str] = field(default_factory=dict)  # By router: to see a reboot that the hub missed.
    devices: dict[str, Identity] = field(default_factory=dict)  # Those added on the web page, by name.
    details: dict[str, dict[str, Any]] = field(default_factory=dict)  # By MAC: an address and an away time.
    broker: dict[str, Any] = field(default_factory=dict, repr=False)  # As chosen on the page, with its password.
    away_when_outside: bool = False
    daily_use: bool = False
    auto_adapt: bool = False
    espresense: bool = False
    rssi: bool = False
    people: dict[str, list[str]] = field(default_factory=dict)  # Those added on the page, with their devices' names.
    history_days: float | None = None
    renamed: dict[str, str] = field(default_factory=dict)  # Routers' new names by their old.
    renamed_floors: dict[str, str] = field(default_factory=dict)  # Likewise, until the survey has followed.
    last_seen: dict[str, dict[str, Any]] = field(default_factory=dict)  # By MAC: the newest fix.
    topics: list[str] = field(default_factory=list)  # Those that the hub may have left retained on the broker.


@dataclass(frozen=True)
class Flaw:
    """A value that was left out. Its text never shows it, since it may be a password."""

    place: Place
    value: Any = field(repr=False)
    wanted: str
    in_key: bool = False  # Whether it is the last key that is wrong.

    def __str__(self) -> str:
        keys = (key if key.isprintable() and 0 < len(key) < 40 else shown(key) for key in self.place)
        return f"{'.'.join(keys)} (needs {self.wanted})"


class _Value(NamedTuple):
    wanted: str
    kind: Any
    read: Callable[[Any], Any] = lambda value: value  # Raises ValueError if the value is unfit.


class _Each(NamedTuple):
    """An object whose keys the operator chooses."""

    key: _Value
    rule: Any


def _optional(rule: _Value) -> _Value:
    return _Value(rule.wanted, rule.kind | None, lambda value: None if value in (None, "") else rule.read(value))


def _such_that(holds: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def read(value: Any) -> Any:
        if not holds(value):
            raise InputError("unfit")
        return value

    return read


def _is_topic(topic: Any) -> bool:
    return isinstance(topic, str) and topic.isprintable() and bool(topic) and not set(topic) & set("+#")


def _is_fix(fix: dict[str, Any]) -> bool:
    numbers: list[Any] = [fix.get("time"), fix.get("x"), fix.get("y"), fix.get("inside", 1)]
    names = [fix.get("zone", ""), fix.get("floor", "")]
    return all(type(it) in (int, float) and math.isfinite(it) for it in numbers) and all(
        type(it) is str for it in names
    )


_SHORTEST_S, _LONGEST_S, _ = RANGES["away_after_s"]
_SWITCH = _Value("true or false", bool)
_TEXT = _Value("one line of text, in quotes", str, _such_that(str.isprintable))
_NAME = _Value("a name without / \\ + #", str, lambda name: check_name(name, ""))
_MAC = _Value("a MAC address", str, lambda mac: format_mac(parse_identity(mac).key))
_AWAY = _Value(
    f"a number of seconds from {_SHORTEST_S:g} to {_LONGEST_S:g}, without quotes",
    int | float,
    _such_that(lambda seconds: seconds is not True and _SHORTEST_S <= seconds <= _LONGEST_S),
)
_DAYS = _Value(
    "a number of days, without quotes",
    int | float,
    _such_that(lambda days: not isinstance(days, bool) and 0 <= days <= RANGES["history_days"][1]),
)
_ADDRESS = _Value("an IP address", str, _such_that(parse_device_address))
_URL = _Value("mqtt://HOST:PORT", str, _such_that(lambda url: not url or parse_broker(url)))
_RULES = {
    "calibration": _Value("an object", dict),
    "radio_boots": _Each(_TEXT, _Value("text", str)),
    "devices": _Each(_NAME, _Value("a MAC address or an id", str, parse_identity)),
    "details": _Each(_MAC, {"address": _optional(_ADDRESS), "away_after_s": _optional(_AWAY)}),
    "broker": {"url": _URL, "username": _TEXT, "password": _TEXT, "home_assistant": _SWITCH, "omlox": _SWITCH},
    **dict.fromkeys(("away_when_outside", "daily_use", "auto_adapt", "espresense", "rssi"), _SWITCH),
    "people": _Each(_NAME, _Value("a list of devices' names", list, lambda names: list(map(_NAME.read, names)))),
    "history_days": _optional(_DAYS),
    "renamed": _Each(_NAME, _NAME),
    "renamed_floors": _Each(_TEXT, _Value("a name", str, lambda name: check_name(name, "", addressable=False))),
    "last_seen": _Each(_MAC, _Value("a time and a position", dict, _such_that(_is_fix))),
    "topics": _Value("a list", list, lambda topics: list(filter(_is_topic, topics))),
}
_UNFIT = object()


def from_json(data: dict[str, Any]) -> tuple[State, list[Flaw]]:
    """The state with every good value, and the others. Keys that are not known are passed over."""
    flaws: list[Flaw] = []
    values = _sift(data, _RULES, (), flaws)
    devices: dict[str, Identity] = {}
    names, keys = set[str](), set[int]()
    for name, identity in values.pop("devices", {}).items():
        if fold(name) in names or identity.key in keys or len(devices) == MAX_DEVICES:
            wanted = f"a name and a MAC of its own, among at most {MAX_DEVICES} devices"
            flaws.append(Flaw(("devices", name), str(identity), wanted, in_key=True))
        else:
            devices[name] = identity
            keys.add(identity.key)
            names.add(fold(name))
    return State(devices=devices, **values), flaws


def to_json(state: State) -> dict[str, Any]:
    """JSON values that share nothing with the state."""
    devices = {name: str(identity) for name, identity in state.devices.items()}
    return copy.deepcopy({"format": FORMAT, **vars(state), "devices": devices})


def value_at(data: Any, place: Place) -> Any:
    for key in place:
        data = data[key]
    return data


def put(data: dict[str, Any], place: Place, value: Any, keep: bool = False) -> None:
    """Set a value. With `keep`, one that is there stays, unless it is empty."""
    for key in place[:-1]:
        data = data.setdefault(key, {})
    if not (keep and data.get(place[-1])):
        data[place[-1]] = value


def _sift(value: Any, rule: Any, place: Place, flaws: list[Flaw]) -> Any:
    """What is good of a value, or _UNFIT. The rest is added to `flaws`."""
    if isinstance(rule, _Value):
        if (good := _checked(value, rule)) is _UNFIT:
            flaws.append(Flaw(place, value, rule.wanted))
        return good
    if not isinstance(value, dict):
        flaws.append(Flaw(place, value, "an object"))
        return _UNFIT
    kept = {}
    for written, inner in value.items():
        if not isinstance(rule, _Each):
            kept[written] = _sift(inner, rule[written], (*place, written), flaws) if written in rule else _UNFIT
        elif (key := _checked(written, rule.key)) is _UNFIT:
            flaws.append(Flaw((*place, written), inner, f"{rule.key.wanted} as its key", in_key=True))
        else:
            kept[key] = _sift(inner, rule.rule, (*place, key), flaws)
    return {key: inner for key, inner in kept.items() if inner is not _UNFIT}


def _checked(value: Any, rule: _Value) -> Any:
    try:
        return rule.read(value) if isinstance(value, rule.kind) else _UNFIT
    except (ValueError, OverflowError):
        return _UNFIT
