"""What the hub makes of its fixes: it names and dates them, and knows where each device and person is."""

import threading
import time
from collections import Counter, deque
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from edge.csi.mac import format_mac
from edge.hub.config.settings import Settings
from edge.hub.config.state import StateFile
from edge.hub.health.problems import RECENT_S, Tally
from edge.hub.health.report import HealthReport
from edge.hub.household.people import People, Rooms, Whereabouts
from edge.hub.household.presence import Presence, is_inside, last_seen_json
from edge.hub.outputs.listener import Listeners
from edge.locate import Fix, Model
from edge.locate.decide.zones import Zones
from edge.site import Site


class Household:
    """Times are by the hub's monotonic clock. The listeners are told Unix times."""

    def __init__(self, state: StateFile, listeners: Listeners) -> None:
        self._state, self._listeners = state, listeners
        self._settings: Settings | None = None
        self._presence = Presence(self._announce)
        self._people = People(self._presence, self._newest_of, self._confidence, self._announce_people)
        self._zone_names: list[str] = []
        self._model: Model | None = None
        self._zones: Zones | None = None  # The model's, once a person needs them.
        self._names: dict[int, str] = {}  # The listed devices, by MAC.
        self._macs: dict[str, int] = {}
        self._forgotten: deque[str] = deque()  # Devices, for the hub's thread to tell `People` of.
        self._forgetting = threading.Lock()
        self._newest: dict[int, Fix] = {}  # By MAC, in Unix time.
        self._fixes: Counter[str] = Counter()
        self._total_fixes, self._tally = 0, Tally()
        self._ages_s = deque([0.0], maxlen=round(RECENT_S))  # That of the oldest fix, between each two reports.

    @property
    def people(self) -> Mapping[str, Whereabouts]:
        """Any thread may read it, and `rooms` and `owners`."""
        return self._people.people

    @property
    def rooms(self) -> Rooms:
        return self._people.rooms

    @property
    def owners(self) -> Mapping[str, str]:
        """Each person's name, by the names of their devices."""
        return self._people.owners

    def follow(self, settings: Settings, now: float) -> None:
        """Take up the lists of devices and people."""
        before, self._settings = self._settings, settings
        if not before or before.devices != settings.devices:
            self._names = {device.mac: device.name for device in settings.devices}
            self._macs = {name: mac for mac, name in self._names.items()}
            self._fixes = Counter({name: self._fixes[name] for name in self._macs})
            for mac in set(self._newest) - set(self._names):
                self._newest.pop(mac, None)
            self._presence.watch({it.name: it.away_after_s or settings.away_after_s for it in settings.devices}, now)
            self._listeners.tell(lambda it: it.on_devices(dict(self._macs)))
        self._people.arrange(settings.people, self._zone_names, time.time())

    def settle(self, site: Site, model: Model | None) -> None:
        """Take up the site's zones. With the first model, also take up where the devices were in an earlier run."""
        first, self._model, self._zones = model and not self._model, model, None
        self._zone_names = [zone.name for zone in site.zones]
        self._people.arrange(self._settings.people if self._settings else (), self._zone_names, time.time())
        for mac, name in self._names.items() if first else ():
            seen = self._state.current.last_seen.get(format_mac(mac))
            if seen and seen.get("zone", "") in ("", *self._zone_names):
                self._people.resume(name, seen)
                self._presence.resume(name, seen, time.time() - seen["time"])

    def zones(self) -> dict[int, str]:
        """The zone of each device that is at home."""
        return {mac: it.zone for mac, name in self._names.items() if (it := self._presence.devices[name]).home}

    def last_seen(self) -> dict[str, dict[str, Any]]:
        """When and where each listed device was last located, also in an earlier run. By MAC. Any thread may ask."""
        newest = {format_mac(fix.device): last_seen_json(fix) for fix in [*self._newest.values()]}
        seen = self._state.current.last_seen | newest
        return {mac: seen[mac] for mac in map(format_mac, self._names) if mac in seen}

    def save(self) -> None:
        """Note the last positions in the state, and which devices are carried."""
        carried = {format_mac(self._macs[it.device]) for it in self.people.values() if it.device}
        with self._forgetting:
            seen = {mac: place | {"carried": mac in carried} for mac, place in self.last_seen().items()}
            self._state.note(last_seen=seen)

    def forget(self, macs: Collection[int]) -> None:
        """Erase these devices' last positions. It waits for the disk, so it is for other threads."""
        doomed = set(map(format_mac, macs))
        with self._forgetting:
            for mac in macs:
                self._newest.pop(mac, None)
            kept = {mac: place for mac, place in self.last_seen().items() if mac not in doomed}
            self._state.note(last_seen=kept)
        self._forgotten.extend(self._names.get(mac, "") for mac in macs)
        self._state.commit()

    def publish(self, fixes: Sequence[Fix]) -> None:
        named = [(self._names[fix.device], fix) for fix in fixes if fix.device in self._names]
        unix_offset = time.time() - time.monotonic()
        dated = [(name, fix.later(unix_offset)) for name, fix in named]
        self._newest.update({fix.device: fix for _, fix in dated})
        self._listeners.tell(lambda it: it.on_fixes(dated))
        self._total_fixes += len(named)
        self._ages_s[-1] = max(self._ages_s[-1], time.monotonic() - min(fix.time for fix in fixes))
        for name, fix in named:
            self._fixes[name] += 1
            if is_inside(fix) or not (self._settings and self._settings.away_when_outside):
                self._presence.record_fix(name, fix)
            else:
                self._presence.record_outside(name)

    def expire(self, listened_until: float) -> None:
        """Send away the devices whose time is up. The hub last heard from any router at `listened_until`."""
        self._presence.expire(listened_until)

    def add_health(self, health: HealthReport, now: float) -> None:
        self._people.forget([self._forgotten.popleft() for _ in range(len(self._forgotten))])
        self._people.review(health["blind"], time.time())
        grown, seconds = self._tally.growth({name: [count] for name, count in self._fixes.items()}, now)
        self._ages_s.append(0.0)
        health["fixes"], health["fix_age"] = self._total_fixes, round(max(self._ages_s), 3)
        for name, device in self._presence.devices.items():
            home, zone = (None, "") if health["blind"] else (device.home, device.zone)
            health["devices"][name] = {"home": home, "zone": zone, "rate": round(grown[name][0] / seconds, 1)}

    def _announce(self, device: str, home: bool, zone: str) -> None:
        self._listeners.tell(lambda it: it.on_presence(device, home, zone))
        self._people.moved(device, time.time())

    def _announce_people(self, people: Mapping[str, Whereabouts], rooms: Rooms) -> None:
        self._listeners.tell(lambda it: it.on_household(people, rooms))

    def _newest_of(self, device: str) -> Fix | None:
        return self._newest.get(self._macs.get(device, -1))

    def _confidence(self, fix: Fix, zone: str) -> float | None:
        """The share of the belief that lies in the zone. None for a fix of another model's grid."""
        if not (self._model and len(self._model.grid) == len(fix.posterior)):
            return None
        zones = self._zones = self._zones or Zones(self._model.site, self._model.grid.xy, self._model.grid.storey)
        if zone not in zones.names:
            return None
        return round(float(fix.posterior[zones.index == zones.names.index(zone)].sum() / fix.posterior.sum()), 2)
