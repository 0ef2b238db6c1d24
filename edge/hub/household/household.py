"""What the hub makes of its fixes: it names and dates them, and knows who is at home and where each was last seen."""

import time
from collections import Counter, deque
from collections.abc import Sequence
from typing import Any

from edge.csi.mac import format_mac
from edge.hub.config.settings import Settings
from edge.hub.config.state import StateFile
from edge.hub.health.problems import RECENT_S, Tally
from edge.hub.health.report import HealthReport
from edge.hub.household.presence import Presence, is_inside, last_seen_json
from edge.hub.outputs.listener import Listeners
from edge.locate import Fix
from edge.site import Site


class Household:
    """Times are by the hub's monotonic clock. The listeners are told Unix times."""

    def __init__(self, state: StateFile, listeners: Listeners) -> None:
        self._state, self._listeners = state, listeners
        self._settings: Settings | None = None
        self._presence = Presence(self._announce)
        self._names: dict[int, str] = {}  # The listed devices, by MAC.
        self._newest: dict[int, Fix] = {}  # By MAC, in Unix time.
        self._fixes: Counter[str] = Counter()
        self._total_fixes, self._tally = 0, Tally()
        self._ages_s = deque([0.0], maxlen=round(RECENT_S))  # That of the oldest fix, between each two reports.

    def follow(self, settings: Settings, now: float) -> None:
        """Take up the list of devices, if it has changed."""
        before, self._settings = self._settings, settings
        if before and before.devices == settings.devices:
            return
        self._names = {device.mac: device.name for device in settings.devices}
        self._fixes = Counter({name: self._fixes[name] for name in self._names.values()})
        self._newest = {mac: fix for mac, fix in self._newest.items() if mac in self._names}
        self._presence.watch({it.name: it.away_after_s or settings.away_after_s for it in settings.devices}, now)
        self._listeners.tell(lambda it: it.on_devices({name: mac for mac, name in self._names.items()}))

    def resume(self, site: Site) -> None:
        """Take up where the devices were in an earlier run."""
        zones = {"", *(zone.name for zone in site.zones)}
        for mac, name in self._names.items():
            if (seen := self._state.current.last_seen.get(format_mac(mac))) and seen.get("zone", "") in zones:
                self._presence.resume(name, seen, time.time() - seen["time"])

    def zones(self) -> dict[int, str]:
        """The zone of each device that is at home."""
        return {mac: it.zone for mac, name in self._names.items() if (it := self._presence.devices[name]).home}

    def last_seen(self, macs: Sequence[int]) -> dict[str, dict[str, Any]]:
        """When and where these devices were last located, also in an earlier run. Any thread may ask."""
        newest = {format_mac(fix.device): last_seen_json(fix) for fix in [*self._newest.values()]}
        seen = self._state.current.last_seen | newest
        return {mac: seen[mac] for mac in map(format_mac, macs) if mac in seen}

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
        grown, seconds = self._tally.growth({name: [count] for name, count in self._fixes.items()}, now)
        self._ages_s.append(0.0)
        health["fixes"], health["fix_age"] = self._total_fixes, round(max(self._ages_s), 3)
        for name, device in self._presence.devices.items():
            home, zone = (None, "") if health["blind"] else (device.home, device.zone)
            health["devices"][name] = {"home": home, "zone": zone, "rate": round(grown[name][0] / seconds, 1)}

    def _announce(self, device: str, home: bool, zone: str) -> None:
        self._listeners.tell(lambda it: it.on_presence(device, home, zone))
