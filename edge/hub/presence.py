"""Who is at home, and in which zone. Time is an argument."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from edge.locate import Fix


def is_inside(fix: Fix) -> bool:
    """Whether the device is more likely within the building than not."""
    return fix.inside >= 0.5


def last_seen_json(fix: Fix) -> dict[str, Any]:
    """When and where a device was, as JSON values."""
    place = {"x": round(fix.x, 2), "y": round(fix.y, 2), "zone": fix.zone, "floor": fix.floor}
    return {"time": round(fix.time), **place, "inside": round(float(fix.inside), 2)}


@dataclass
class DeviceStatus:
    away_after_s: float
    heard_at: float  # The time of its last fix; before the first, when it was listed.
    home: bool | None = None  # Unknown until the device is heard or its time is up, so a restart announces nothing.
    zone: str = ""


class Presence:
    """Calls `announce(device, home, zone)` on every change, and only then."""

    def __init__(self, announce: Callable[[str, bool, str], None]) -> None:
        self._announce = announce
        self.devices: dict[str, DeviceStatus] = {}

    def watch(self, away_after_s: Mapping[str, float], now: float) -> None:
        """Follow these devices, and no others."""
        self.devices = {
            name: self.devices.get(name) or DeviceStatus(seconds, now) for name, seconds in away_after_s.items()
        }
        for name, status in self.devices.items():
            status.away_after_s = away_after_s[name]

    def record_fix(self, device: str, time: float, zone: str) -> None:
        self.devices[device].heard_at = time
        self._change(device, True, zone)

    def record_outside(self, device: str) -> None:
        """A fix that does not count as being at home. The device leaves its zone now, and home when its time is up."""
        if self.devices[device].home:
            self._change(device, True, "")

    def oldest_fix_time(self) -> float:
        """The earliest of the last fixes of the devices at home."""
        return min((status.heard_at for status in self.devices.values() if status.home), default=-math.inf)

    def discount_stall(self, seconds: float) -> None:
        """The hub itself stood still for this long, which is no sign that anybody left."""
        for status in self.devices.values():
            status.heard_at += seconds

    def expire(self, now: float) -> None:
        for device, status in self.devices.items():
            if now - status.heard_at >= status.away_after_s:
                self._change(device, False, "")

    def _change(self, device: str, home: bool, zone: str) -> None:
        status = self.devices[device]
        if (status.home, status.zone) != (home, zone):
            status.home, status.zone = home, zone
            self._announce(device, home, zone)
