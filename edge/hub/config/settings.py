"""The hub's settings: a TOML file, and the values that flags share with it. docs/hub.md lists the keys."""

import os
import re
import shlex
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from edge.csi.mac import Identity, identify, parse_identity
from edge.errors import InputError
from edge.hub.config.addresses import (
    DEFAULT_LISTEN,
    HOLDS_PASSWORD,
    PASSWORD_VARIABLE,
    Address,
    parse_address,
    parse_broker,
    parse_device_address,
    parse_listen,
)
from edge.hub.config.people import Person, check_people, read_person
from edge.text import check_name, fold, parse_toml, read_text, shown
from edge.text.sections import Section, check_format

FORMAT = 1  # The version of the settings file.
MAX_PASSWORD_BYTES = 4096  # This bounds the password's file, against a path that names the wrong file.
MAX_PREFIX_LENGTH = 200  # Characters of a topics' prefix.
MAX_DEVICES = 500  # About as many as one core can locate once a second (docs/speed.md).


@dataclass(frozen=True)
class Device:
    name: str
    mac: int  # Its key: its MAC, or the one that is made from its `id`.
    address: str | None = None  # Where to prompt it, so that it answers.
    position: tuple[float, float] | None = None  # Of a fixed reference device.
    away_after_s: float | None = None
    id: str = ""  # What the nodes call it, with any secret hidden.

    @classmethod
    def of(cls, name: str, identity: Identity) -> "Device":
        return cls(name, identity.key, id=identity.id)

    @property
    def identity(self) -> Identity:
        return Identity(self.mac, self.id)


@dataclass(frozen=True)
class Mqtt:
    address: Address
    tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    home_assistant: str | None = None  # The discovery prefix.
    omlox: str | None = None  # The topics' prefix.
    omlox_eui64: bool = False


@dataclass(frozen=True)
class Settings:
    """docs/hub.md gives each field's meaning."""

    listen: str = DEFAULT_LISTEN
    keys: Path | None = None
    insecure: bool = False
    rate_hz: float = 10.0
    max_age_s: float = 1.0
    away_after_s: float | None = None  # Without it, how a device was last seen decides.
    prompt_hz: float = 2.0
    state: Path | None = None
    site: Path | None = None
    survey: Path | None = None
    web: Address | None = None
    web_token_file: Path | None = None
    metrics: Address | None = None
    mqtt: Mqtt | None = None
    devices: tuple[Device, ...] = ()
    away_when_outside: bool = False
    daily_use: bool = False
    auto_adapt: bool = False
    https: bool | None = None
    web_cert_file: Path | None = None
    web_key_file: Path | None = None
    ingress: str | None = None  # The Supervisor's address, whose requests are signed in. Only `csiloc app` sets it.
    fit_options: tuple[str, ...] = ()  # More words for `trainer fit`, when the page runs it.
    espresense: bool = False
    rssi: bool = False
    people: tuple[Person, ...] = ()
    history_days: float | None = None  # Without it, nothing is added to a history. With 0, what there is is erased too.

    @property
    def from_nodes(self) -> bool:
        """Whether the site's receivers are nodes that publish RSSI to the broker, and not routers with agents."""
        return self.espresense or self.rssi


# The lowest value, the highest and the unit. The bounds are wide, and only catch a slip or a wrong unit.
RANGES = {
    "rate_hz": (0.01, 100, "fixes a second"),
    "max_age_s": (0.2, 60, "seconds"),
    "away_after_s": (0.5, 86400, "seconds"),
    "prompt_hz": (0.01, 50, "prompts a second"),
    "history_days": (0, 3660, "days"),
}
PATHS = ("keys", "state", "site", "survey", "web_token_file", "web_cert_file", "web_key_file")
SWITCHES = ("insecure", "https", "away_when_outside", "daily_use", "auto_adapt", "espresense", "rssi")
_KEYS = ("format", "listen", *SWITCHES, *RANGES, *PATHS, "web", "metrics", "fit_options", "mqtt", "device", "person")
TLS_FILES = ("ca_file", "cert_file", "key_file")
PREFIXES = {"home_assistant": "homeassistant", "omlox": "/omlox"}
_MQTT_KEYS = ("url", "username", "password_file", *TLS_FILES, *PREFIXES, "omlox_eui64")


def read_settings(path: Path | None, mqtt_url: str | None = None, defaults: Settings | None = None) -> Settings:
    """The settings in a file, or the defaults. `mqtt_url` stands in for the file's own. Paths start at the file."""
    data = _read_toml(path) if path else {}
    check_format(data, str(path), FORMAT)
    top = _Table(data, _KEYS, str(path), path.parent if path else Path())
    given = {
        "listen": top.parsed("listen", parse_listen),
        **{key: top.switch(key) for key in SWITCHES},
        "fit_options": top.parsed("fit_options", _words),
        **{key: top.measure(key) for key in RANGES},
        **{key: top.path(key) for key in PATHS},
        **{key: top.parsed(key, parse_address) for key in ("web", "metrics")},
        "mqtt": _mqtt(top.table(top.values.get("mqtt", {}), _MQTT_KEYS, "[mqtt]"), mqtt_url),
        "devices": check_devices(_devices(top), str(path)),
        "people": check_people(map(read_person, top.tables("person", Person._fields)), str(path)),
    }
    return replace(defaults or Settings(), **{key: value for key, value in given.items() if value is not None})


def parse_rate(text: str) -> float:
    low, high, unit = RANGES["rate_hz"]
    with suppress(ValueError):
        if low <= float(text) <= high:
            return float(text)
    raise InputError(f"{shown(text)} is out of range; give {unit}, from {low:g} to {high:g}")


def parse_device(text: str) -> Device:
    """`NAME=MAC` or `NAME=id:ITS_ID`. A name or an id may itself hold `=`."""
    if not (match := re.fullmatch(r"(?is)(.*?)=(\s*(?:id|irk):.*|[^=]*)", text)):
        example = "phone=02:1a:2b:3c:4d:5e, or watch=id:ITS_ID"
        raise InputError(f"{shown(text)} is not NAME=MAC; write it like {example}")
    return Device.of(check_name(match[1], "the name"), parse_identity(match[2]))


def check_devices(devices: Iterable[Device], source: str) -> tuple[Device, ...]:
    """The devices, if they are not too many and no name or identity is there twice."""
    names: set[str] = set()
    macs: dict[int, Device] = {}
    for device in devices:
        if fold(device.name) in names:
            raise InputError(f"{source}: two devices are named {device.name!r}; rename one")
        if device.mac in macs:
            both = f"{macs[device.mac].name!r} and {device.name!r}"
            same = f"id, {device.id}" if device.id else f"MAC, {device.identity}"
            raise InputError(f"{source}: {both} have the same {same}; remove one")
        if len(macs) == MAX_DEVICES:
            raise InputError(f"{source}: more than the limit of {MAX_DEVICES} devices; share them among several hubs")
        names.add(fold(device.name))
        macs[device.mac] = device
    return tuple(macs.values())


def parse_at(where: str, parse: Callable[[str], Any], text: str) -> Any:
    """What `parse` makes of the text. The message of an InputError is made to begin with `where`."""
    try:
        return parse(text)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


class _Table(Section):
    """A table of the settings file. Each method gives None for a key that is not there."""

    def __init__(self, table: Any, keys: Collection[str], where: str, folder: Path) -> None:
        super().__init__(table, keys, where)
        self._folder = folder

    def table(self, table: Any, keys: Collection[str], place: str) -> "_Table":
        return _Table(table, keys, f"{self.where}: {place}", self._folder)

    def tables(self, key: str, keys: Collection[str]) -> Iterable["_Table"]:
        tables = self.values.get(key, [])
        for number, values in enumerate(tables if isinstance(tables, list) else [tables], 1):
            yield self.table(values, keys, f"{key} {number}")

    def parsed(self, key: str, parse: Callable[[str], Any] = str) -> Any:
        if key not in self.values:
            return None
        value = self.values[key]
        if type(value) not in (str, int) or not str(value).strip() or not str(value).strip().isprintable():
            raise self.error(key, f"{shown(value)} is not text; write it in quotes")
        return parse_at(f"{self.where}: {key}", parse, str(value).strip())

    def path(self, key: str) -> Path | None:
        return self.parsed(key, lambda text: self._folder / os.path.expanduser(text))

    def measure(self, key: str) -> float | None:
        low, high, unit = RANGES[key]
        return self.number(key, low, high, None, unit)

    def switch(self, key: str) -> bool | None:
        value = self.values.get(key)
        if value is not None and fold(str(value)) not in ("true", "false"):
            raise self.error(key, f"{shown(value)} is neither true nor false; write one of them")
        return None if value is None else fold(str(value)) == "true"

    def prefix(self, key: str) -> str | None:
        """A topics' prefix; `true` stands for the usual one."""
        if fold(str(self.values.get(key, False))) in ("true", "false"):
            return PREFIXES[key] if self.switch(key) else None
        prefix = self.parsed(key).rstrip("/")
        if set(prefix) & set("+#$") or len(prefix) > MAX_PREFIX_LENGTH:
            raise self.error(key, f"{shown(prefix)} cannot start a topic; write true, or a short prefix without + # $")
        return prefix


def _words(text: str) -> tuple[str, ...]:
    try:
        return tuple(shlex.split(text))
    except ValueError:
        raise InputError(f"{shown(text)} has a quote that is not closed; close it") from None


def _read_toml(path: Path) -> dict[str, Any]:
    """Messages quote the file, so a password in it is refused before anything else."""
    text = read_text(path)
    if match := re.search(r"(?im)^[^#\n]*(\bpassword[\"']?[ \t]{0,9}[=:]|://[^\s/:@]{0,99}:[^\s@]{0,999}@)", text):
        line = text.count("\n", 0, match.start()) + 1
        raise InputError(f"{path}: line {line}: {HOLDS_PASSWORD}")
    return parse_toml(text, str(path))


def _mqtt(table: _Table, flag: str | None) -> Mqtt | None:
    if flag is None and not table.values:
        return None
    if flag is None:
        table.required("url", '"mqtt://127.0.0.1:1883"')
    address, tls, username = (
        table.parsed("url", parse_broker) if flag is None else parse_at("--mqtt", parse_broker, flag)
    )
    files = {key: table.path(key) for key in TLS_FILES}
    for key, path in files.items():
        if path and not tls:
            raise table.error(key, "is for TLS, but the broker's address starts with mqtt://; write mqtts://")
        if path and not os.path.isfile(path):
            raise table.error(key, f"there is no file {path}; give its path from the settings file")
    if files["key_file"] and not files["cert_file"]:
        raise table.error("key_file", "has no certificate; give cert_file too")
    username, password = username or table.parsed("username"), os.environ.get(PASSWORD_VARIABLE)
    if password_file := table.path("password_file"):
        if not username:
            raise table.error("password_file", 'needs a user; add username = "..."')
        password = read_text(password_file, MAX_PASSWORD_BYTES).strip("\n")
    prefixes = {key: table.prefix(key) for key in PREFIXES} | {"omlox_eui64": bool(table.switch("omlox_eui64"))}
    return Mqtt(address, tls, username, password if username else None, **files, **prefixes)  # type: ignore[arg-type]


def _devices(top: _Table) -> Iterable[Device]:
    for table in top.tables("device", [key.name for key in fields(Device)]):
        name = table.name()
        if "id" not in table.values:
            table.required("mac", '"02:1a:2b:3c:4d:5e", or id = "ITS_ID"')
        elif "mac" in table.values:
            raise table.error("id", "is given beside mac; keep one of them")
        identity = table.parsed("mac", parse_identity) or table.parsed(
            "id", lambda id: identify(id.removeprefix("id:"))
        )
        table.parsed("address", parse_device_address)
        position = table.values.get("position")
        if position is not None:
            position = table.point("position", position, "[x, y]", "[x, y, z]")[:2]
        yield Device(name, identity.key, table.parsed("address"), position, table.measure("away_after_s"), identity.id)
