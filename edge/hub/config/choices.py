"""What the operator chooses while the hub runs: devices, people, the broker, history, and how presence is judged.

Choices are kept in the state file, and are on disk when a method returns; one that the disk refuses is an InputError.
They fill in what the settings file and the flags leave open, and never overrule them. Making one twice does no harm.
"""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from edge.csi.mac import Identity, format_mac, parse_identity
from edge.errors import InputError
from edge.hub.config.addresses import HOLDS_PASSWORD, Address, broker_url, parse_broker, parse_device_address
from edge.hub.config.people import check_listed, check_people, make_person, merge_people
from edge.hub.config.settings import PREFIXES, RANGES, Device, Mqtt, Settings, check_devices
from edge.hub.config.state import StateFile
from edge.hub.config.stored import Place, State
from edge.text import check_name, fold, shown

MAX_LOGIN_LENGTH = 256  # Characters of a username or a password. It bounds what the page can store.


class Choices:
    """Any thread may change them. `settings` is replaced, never altered, so a reader needs no lock."""

    def __init__(self, given: Settings, state: StateFile, changed: Callable[[], None] = lambda: None) -> None:
        self.given, self._state, self._changed = given, state, changed
        self._lock = threading.Lock()
        self.settings, self._problem = _merged(given, state.current), state.problem

    def review(self) -> str | None:
        """What is wrong with the state file, after taking up what was corrected in it. It does not wait for a write."""
        self._state.review()
        if (problem := self._state.problem) != self._problem and self._lock.acquire(blocking=False):
            try:
                self._problem, self.settings = problem, _merged(self.given, self._state.current)
            finally:
                self._lock.release()
        return problem

    def add_device(self, name: str, mac: int | str) -> None:
        """`mac` is a key, or any text that `parse_identity` reads."""
        identity = parse_identity(mac) if isinstance(mac, str) else Identity(int(mac))
        device = Device.of(_device_name(name), identity)
        with self._lock:
            if (device.name, device.mac) not in [(known.name, known.mac) for known in self.settings.devices]:
                check_devices([*self.settings.devices, device], "the devices")
                self._store(("devices", device.name), devices=self._added() | {device.name: identity})

    def remove_device(self, name: str) -> None:
        self._check_added(name, "remove")
        with self._lock:
            added = self._added()
            mac = format_mac(added.pop(name).key) if name in added else ""
            details = {other: each for other, each in self._state.current.details.items() if other != mac}
            self._store(("devices", name), ("details", mac), devices=added, details=details, people=self._moved(name))

    def change_device(self, name: str, new_name: str, address: str | None, away_after_s: float | None) -> None:
        new_name = _device_name(new_name)
        if new_name != name:
            self._check_added(name, "rename")
        if address := address and address.strip():
            parse_device_address(address)
        low, high, unit = RANGES["away_after_s"]
        if away_after_s is not None and not low <= away_after_s <= high:
            raise InputError(f"the away time {away_after_s:g} is out of range; give {unit}, from {low:g} to {high:g}")
        with self._lock:
            devices = self.settings.devices
            if not (device := next((each for each in devices if each.name == name), None)):
                done = [(it.name, it.address, it.away_after_s) for it in devices[len(self.given.devices) :]]
                if (new_name, address or None, away_after_s) in done:
                    return
                raise InputError(f"{shown(name)} is not a listed device; reload the page")
            check_devices([replace(it, name=new_name) if it is device else it for it in devices], "the devices")
            own = {(mac := format_mac(device.mac)): {"address": address or None, "away_after_s": away_after_s}}
            added = {new_name if other == name else other: each for other, each in self._added().items()}
            details, people = self._state.current.details | own, self._moved(name, new_name)
            self._store(("details", mac), devices=added, details=details, people=people)

    def set_person(self, name: str, devices: Sequence[str], former_name: str | None = None) -> None:
        """Add a person, or change the one who has the `former_name`."""
        person = make_person(check_name(name, "the person's name"), devices, "the devices")
        with self._lock:
            if person in self.settings.people and former_name not in dict(self.settings.people).keys() - {person.name}:
                return
            people = self._chosen_people(former_name, "change")
            if former_name and former_name not in people:
                raise InputError(f"{shown(former_name)} is not a listed person; reload the page")
            check_listed([person], [device.name for device in self.settings.devices])
            check_people([*(it for it in self.settings.people if it.name != former_name), person], "the people")
            people = {person.name if other == former_name else other: own for other, own in people.items()}
            self._store(("people", person.name), people=people | {person.name: list(person.devices)})

    def remove_person(self, name: str) -> None:
        with self._lock:
            people = {other: own for other, own in self._chosen_people(name, "remove").items() if other != name}
            self._store(("people", name), people=people)

    def set_history_days(self, days: float) -> None:
        """0 stops the history, and erases it."""
        low, high, unit = RANGES["history_days"]
        if not low <= days <= high:
            raise InputError(f"the history's length {days:g} is out of range; give {unit}, from {low:g} to {high:g}")
        if self.given.history_days not in (None, days):
            raise InputError("history_days is set in the hub's settings; change it there")
        with self._lock:
            self._store(("history_days",), history_days=days)

    def set_broker(self, url: str, username: str, password: str | None, home_assistant: bool, omlox: bool) -> None:
        """An empty `url` means no broker. No `password` keeps the present one, which never goes to another broker."""
        for text in (username, password or ""):
            if len(text) > MAX_LOGIN_LENGTH or not text.isprintable():
                raise InputError(
                    f"a username or password is one line of up to {MAX_LOGIN_LENGTH} characters; type it again"
                )
        with self._lock:
            before, broker = self._state.current.broker, dict[str, Any](home_assistant=home_assistant, omlox=omlox)
            if url.strip() and not self.given.mqtt:
                address, tls, user = _typed_broker(url)
                broker |= {"url": broker_url(address, tls), "username": username.strip() or user or ""}
                if password is None and before.get("password") and broker["username"]:
                    if broker["url"] != before.get("url"):
                        raise InputError("the broker's address has changed; type its password again")
                    password = before["password"]
                if password and not broker["username"]:
                    raise InputError("a password needs a username; give both")
                broker["password"] = password or ""
            self._store(("broker",), broker=broker)

    def set_away_when_outside(self, away: bool) -> None:
        with self._lock:
            self._store(("away_when_outside",), away_when_outside=away)

    def set_learning(self, daily_use: bool, auto_adapt: bool) -> None:
        with self._lock:
            self._store(("daily_use",), ("auto_adapt",), daily_use=daily_use, auto_adapt=auto_adapt)

    def set_receivers(self, espresense: bool, rssi: bool) -> None:
        """With neither, they are routers with agents."""
        if self.given.from_nodes and (espresense, rssi) != (self.settings.espresense, self.settings.rssi):
            raise InputError("the kind of receiver is set in the hub's settings or flags; change it there")
        with self._lock:
            self._store(("espresense",), ("rssi",), espresense=espresense, rssi=rssi)

    def _added(self) -> dict[str, Identity]:
        """The devices that were added on the page, which follow the given ones in the list."""
        return {device.name: device.identity for device in self.settings.devices[len(self.given.devices) :]}

    def _check_added(self, name: str, verb: str) -> None:
        if any(device.name == name for device in self.given.devices):
            raise InputError(f"the device {name!r} is listed in the hub's settings or flags; {verb} it there")
        for person in self.given.people:
            if fold(name) in map(fold, person.devices):
                raise InputError(f"the hub's settings give {name!r} to {person.name!r}; take it out there first")

    def _chosen_people(self, name: str | None, verb: str) -> dict[str, list[str]]:
        """The people who were added on the page, in order to change the one of this name."""
        if any(person.name == name for person in self.given.people):
            raise InputError(f"{name!r} is listed in the hub's settings; {verb} them there")
        return self._state.current.people

    def _moved(self, device: str, *new_name: str) -> dict[str, list[str]]:
        """Those people, with a device under its new name, or without it."""
        return {
            person: [name for old in own for name in (new_name if fold(old) == fold(device) else [old])]
            for person, own in self._state.current.people.items()
        }

    def _store(self, *places: Place, **changes: Any) -> None:
        """`places` are those in the file that the operator has now set, so that a bad value there is done with."""
        self._state.commit(places, **changes)
        self.settings = _merged(self.given, self._state.current)
        self._changed()


def _device_name(name: str) -> str:
    if not name.strip():
        raise InputError("the device's name is blank; type one")
    return check_name(name, "the device's name")


def _typed_broker(url: str) -> tuple[Address, bool, str | None]:
    try:
        return parse_broker(url)
    except InputError as error:
        in_form = "holds a password; type the username and the password into their own fields"
        raise InputError(f"the address {in_form if str(error) == HOLDS_PASSWORD else error}") from None


def _merged(given: Settings, state: State) -> Settings:
    """The given settings, with the stored choices wherever those leave a value open."""
    names, macs = {fold(device.name) for device in given.devices}, {device.mac for device in given.devices}
    added = [
        Device.of(name, it) for name, it in state.devices.items() if fold(name) not in names and it.key not in macs
    ]
    devices = [_detailed(device, state.details.get(format_mac(device.mac), {})) for device in (*given.devices, *added)]
    return replace(
        given,
        devices=check_devices(devices, "the devices"),
        people=merge_people(given.people, state.people, [device.name for device in devices]),
        history_days=state.history_days if given.history_days is None else given.history_days,
        mqtt=_broker(given.mqtt, state.broker),
        away_when_outside=given.away_when_outside or state.away_when_outside,
        daily_use=given.daily_use or state.daily_use,
        auto_adapt=given.auto_adapt or state.auto_adapt,
        espresense=given.espresense or state.espresense,
        rssi=given.rssi or state.rssi,
    )


def _detailed(device: Device, details: Mapping[str, Any]) -> Device:
    address, away_after_s = device.address or details.get("address"), device.away_after_s or details.get("away_after_s")
    return replace(device, address=address, away_after_s=away_after_s)


def _broker(mqtt: Mqtt | None, chosen: Mapping[str, Any]) -> Mqtt | None:
    if not mqtt and chosen.get("url"):
        address, tls, _ = parse_broker(chosen["url"])
        mqtt = Mqtt(address, tls, chosen.get("username") or None, chosen.get("password") or None)
    if mqtt and mqtt.home_assistant is None and chosen.get("home_assistant"):
        mqtt = replace(mqtt, home_assistant=PREFIXES["home_assistant"])
    if mqtt and mqtt.omlox is None and chosen.get("omlox"):  # It is new, so no subscriber expects ids that are MACs.
        mqtt = replace(mqtt, omlox=PREFIXES["omlox"], omlox_eui64=True)
    return mqtt
