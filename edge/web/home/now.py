"""Who is where, for Home and the wall map. It is put together only when a page asks."""

import time
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from edge.csi.mac import format_mac
from edge.hub.config.settings import Device
from edge.hub.daemon import Hub
from edge.hub.household.people import Whereabouts
from edge.hub.household.presence import is_inside
from edge.hub.outputs.listener import Listener
from edge.locate import Fix
from edge.web.work.snapshot import HubSnapshot


class Home(Listener):
    def __init__(self, hub: Hub, snapshot: HubSnapshot) -> None:
        self._hub, self._household, self._snapshot = hub, hub.household, snapshot
        self._devices: dict[str, Whereabouts] = {}

    def on_devices(self, devices: dict[str, int]) -> None:
        self._devices = {name: it for name, it in self._devices.items() if name in devices}

    def on_presence(self, device: str, home: bool, zone: str) -> None:
        """The first news of a device does not tell since when that has held."""
        self._devices[device] = Whereabouts(home, zone, since=time.time() if device in self._devices else None)

    def unowned(self) -> list[Device]:
        settings = self._hub.settings
        owned = {name for person in settings.people for name in person.devices}
        return [device for device in settings.devices if device.name not in owned]

    def describe(self) -> dict[str, Any]:
        """The `people`, and the devices of nobody's as `things`, each with a `spot` on the map while at home.

        A person's devices that lie in other zones are `left`.
        """
        fixes, seen, macs = self._snapshot.fixes(), self._household.last_seen(), self._hub.devices
        reports, owned = self._snapshot.health["devices"], dict(self._hub.settings.people)
        unknown = {name for name, report in reports.items() if report["home"] is None}  # All, while the hub is blind.
        known = {name: it for name, it in dict(self._devices).items() if name not in unknown}

        def entry(name: str, where: Whereabouts) -> dict[str, Any]:
            last = seen.get(format_mac(macs[where.device])) if where.device in macs else None
            return {"name": name, **asdict(where), "spot": _spot(fixes.get(where.device), last) if where.home else None}

        def thing(name: str) -> dict[str, Any]:
            return entry(name, replace(known[name], device=name) if name in known else Whereabouts())

        def person(name: str, where: Whereabouts) -> dict[str, Any]:
            zones = {it: known[it].zone for it in owned.get(name, ()) if it in known and it != where.device}
            left = [{"name": it, "zone": zone} for it, zone in zones.items() if zone not in ("", where.zone)]
            return entry(name, where) | {"left": left}

        return {
            "people": [person(name, where) for name, where in self._household.people.items()],
            "things": [thing(device.name) for device in self.unowned()],
            "rooms": [{"name": name, "people": people} for name, people in self._household.rooms.items()],
        }


def _spot(fix: Fix | None, last: Mapping[str, Any] | None) -> dict[str, Any] | None:
    """Where a device is, or else where it was last `heard`. None if that is outside."""
    if fix:
        spot = {"x": round(fix.x, 2), "y": round(fix.y, 2), "floor": fix.floor, "heard": True}
        return spot if is_inside(fix) else None
    if last and last.get("inside", 1) >= 0.5:
        return {"x": last["x"], "y": last["y"], "floor": last.get("floor", ""), "heard": False}
    return None
