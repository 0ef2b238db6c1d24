"""Where each person is, and who is in each zone. A person is where the device that they carry is."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from edge.hub.config.people import Person
from edge.hub.household.carrying import Carrier
from edge.hub.household.presence import RESTING_S, SURELY_OUTSIDE, Presence, is_inside
from edge.locate import Fix


@dataclass(frozen=True)
class Whereabouts:
    home: bool | None = None  # None while the hub does not know: when it is blind, or has just started.
    zone: str = ""  # Empty when away, or in none.
    floor: str = ""
    confidence: float | None = None  # The chance that the device is in that zone, if it was heard in this run.
    last_zone: str = ""  # The last that they were in, which may be the present one.
    device: str = ""  # The one that they carry.
    since: float | None = None  # Unix seconds: when they came into the zone, or were last heard before they left.


Rooms = Mapping[str, tuple[str, ...] | None]
"""Who is in each zone, or None if that is not known."""


class People:
    """Calls `announce(people, rooms)` on every change. Devices go by their names, and times are Unix seconds.

    `newest(device)` is a device's last fix, and `confidence(fix, zone)` the chance that it was in that zone.
    """

    def __init__(
        self,
        presence: Presence,
        newest: Callable[[str], Fix | None],
        confidence: Callable[[Fix, str], float | None],
        announce: Callable[[Mapping[str, Whereabouts], Rooms], None],
    ) -> None:
        self.people: Mapping[str, Whereabouts] = {}  # It and `rooms` are replaced, and never altered.
        self.rooms: Rooms = {}
        self.owners: Mapping[str, str] = {}  # By device.
        self._presence, self._newest, self._confidence, self._announce = presence, newest, confidence, announce
        self._carriers: dict[str, Carrier] = {}
        self._known: dict[str, Whereabouts] = {}  # What was last known, also while the hub is blind.
        self._earlier: dict[str, Mapping[str, Any]] = {}  # By device: an earlier run's `last_seen_json`.
        self._zones: tuple[str, ...] = ()
        self._blind = True

    def arrange(self, people: Sequence[Person], zones: Iterable[str], now: float) -> None:
        """Follow these people and zones. One who was renamed keeps what is known of them."""
        names = {person.name for person in people}
        former = {device: owner for device, owner in self.owners.items() if owner not in names}
        carriers, known, self._carriers, self._known = self._carriers, self._known, {}, {}
        for name, devices in people:
            old = name if name in carriers else next((former[it] for it in devices if it in former), name)
            self._carriers[name], self._known[name] = carriers.pop(old, Carrier()), known.pop(old, Whereabouts())
            self._carriers[name].own(devices)
        self.owners = {device: name for name, devices in people for device in devices}
        self._zones = tuple(dict.fromkeys(zones))
        self.review(self._blind, now)

    def resume(self, device: str, seen: Mapping[str, Any]) -> None:
        """Take up an earlier run's `last_seen_json`, so that a restart brings nobody home to a watch on a charger."""
        self._earlier[device] = seen
        if (name := self.owners.get(device)) and (seen.get("carried") or not self._known[name].last_zone):
            self._known[name] = replace(self._known[name], last_zone=seen.get("zone", ""))
            if seen.get("carried"):
                self._carriers[name].resume(device, on_its_way=seen.get("patience_s") != RESTING_S)

    def forget(self, devices: Iterable[str]) -> None:
        """Forget where these devices have been."""
        for device in devices:
            self._earlier.pop(device, None)
            if name := self.owners.get(device):
                self._known[name] = replace(self._known[name], last_zone="", since=None)

    def review(self, blind: bool, now: float) -> None:
        """Look at everybody's devices. Call it about once a second."""
        self._blind = blind
        for name in self._carriers:
            self._follow(name, now)
        self._tell()

    def moved(self, device: str, now: float) -> None:
        """A device came, left or changed zone."""
        if name := self.owners.get(device):
            self._follow(name, now)
            self._tell()

    def _follow(self, name: str, now: float) -> None:
        statuses, newest = self._presence.devices, self._newest
        carrier, before = self._carriers[name], self._known[name]
        for device, gait in carrier.gaits.items():
            if (fix := newest(device)) and fix is not gait.newest:
                gait.look(fix)
        carrier.choose(statuses)
        device, fix, seen = carrier.device, newest(carrier.device), self._earlier.get(carrier.device, {})
        home, zone = (statuses[device].home, statuses[device].zone) if device else (False, "")
        floor, confidence = seen.get("floor", before.floor) if home else "", None
        if home and fix:
            floor = fix.floor if is_inside(fix) else "" if fix.inside < SURELY_OUTSIDE else before.floor
            confidence = self._confidence(fix, zone)
        since = before.since
        if (home, zone) != (before.home, before.zone):
            since = None if home is None else (now if home else fix.time) if fix else seen.get("time")
        last_zone = zone or (before.last_zone if before.last_zone in self._zones else "")
        self._known[name] = Whereabouts(home, zone, floor, confidence, last_zone, device, since)

    def _tell(self) -> None:
        people = dict(self._known)
        rooms: dict[str, tuple[str, ...] | None] = dict.fromkeys(self._zones, ())
        for name, it in people.items():
            if it.zone in rooms:
                rooms[it.zone] = (*(rooms[it.zone] or ()), name)
            elif it.home is None and rooms.get(it.last_zone) == ():  # They may still be there.
                rooms[it.last_zone] = None
        if self._blind:
            people = {name: Whereabouts(last_zone=it.last_zone, device=it.device) for name, it in people.items()}
            rooms = dict.fromkeys(rooms)
        if (people, rooms) != (self.people, self.rooms):
            self.people, self.rooms = people, rooms
            self._announce(people, rooms)
