"""Who is at home, and in which zone. Time is an argument.

Silence alone says little, since a phone that lies on a table sleeps. So unless the operator has set a time, a device's
last fix decides how long it may go unheard.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from edge.locate import Fix

# How long a device stays at home unheard: last seen outside or heading out, on its way within, and at rest.
LEAVING_S, MOVING_S, RESTING_S = 30.0, 600.0, 12 * 3600.0
LEAVING_CHANCE = 0.4
SURELY_OUTSIDE = 0.2  # Well below the chance that counts as inside, so that the floor does not flicker at a window.
BLIND_S = 2.5  # Routers send a heartbeat each second. A longer gap in all their messages counts against nobody.


def is_inside(fix: Fix) -> bool:
    """Whether the device is more likely within the building than not."""
    return fix.inside >= 0.5


def patience_s(fix: Fix) -> float:
    """How long a device stays at home if this is its last fix."""
    if fix.leaving >= LEAVING_CHANCE or not is_inside(fix):
        return LEAVING_S
    return MOVING_S if fix.moving >= 0.5 else RESTING_S


def last_seen_json(fix: Fix) -> dict[str, Any]:
    """When and where a device was, as JSON values."""
    place = {"x": round(fix.x, 2), "y": round(fix.y, 2), "zone": fix.zone, "floor": fix.floor}
    return {"time": round(fix.time), **place, "inside": round(float(fix.inside), 2), "patience_s": patience_s(fix)}


@dataclass
class DeviceStatus:
    away_after_s: float | None  # The operator's.
    heard_at: float  # The time of its last fix; before the first, when it was listed.
    home: bool | None = None  # Unknown until the device is heard or its time is up, so a restart announces nothing.
    zone: str = ""
    patience_s: float = LEAVING_S


class Presence:
    """Calls `announce(device, home, zone)` on every change, and only then."""

    def __init__(self, announce: Callable[[str, bool, str], None]) -> None:
        self._announce = announce
        self.devices: dict[str, DeviceStatus] = {}
        self._listened_until = math.inf

    def watch(self, away_after_s: Mapping[str, float | None], now: float) -> None:
        """Follow these devices, and no others."""
        self.devices = {
            name: self.devices.get(name) or DeviceStatus(seconds, now) for name, seconds in away_after_s.items()
        }
        for name, status in self.devices.items():
            status.away_after_s = away_after_s[name]

    def resume(self, device: str, seen: Mapping[str, Any], age_s: float) -> None:
        """Take up an earlier run's `last_seen_json`, so that a restart does not send a sleeping phone away."""
        status, left_s = self.devices[device], seen.get("patience_s")
        left_s = min(left_s, RESTING_S) - max(age_s, 0) if isinstance(left_s, float | int) else 0
        if status.home is None and not status.away_after_s and left_s > MOVING_S:
            status.patience_s = left_s
            self._change(device, True, seen.get("zone", ""))

    def record_fix(self, device: str, fix: Fix) -> None:
        self.devices[device].heard_at, self.devices[device].patience_s = fix.time, patience_s(fix)
        self._change(device, True, fix.zone)

    def record_outside(self, device: str) -> None:
        """A fix that does not count as being at home. The device leaves its zone now, and home when its time is up."""
        self.devices[device].patience_s = LEAVING_S
        if self.devices[device].home:
            self._change(device, True, "")

    def expire(self, listened_until: float) -> None:
        """Send away the devices whose time is up. The hub last heard from any router at `listened_until`."""
        blind_s, self._listened_until = listened_until - self._listened_until, listened_until
        for device, status in self.devices.items():
            if blind_s > BLIND_S:
                status.heard_at = max(status.heard_at, min(status.heard_at + blind_s, listened_until))
            if listened_until - status.heard_at >= (status.away_after_s or status.patience_s):
                self._change(device, False, "")

    def _change(self, device: str, home: bool, zone: str) -> None:
        status = self.devices[device]
        if (status.home, status.zone) != (home, zone):
            status.home, status.zone = home, zone
            self._announce(device, home, zone)
