"""Which of a person's devices they carry: the one that has walked last. Time is that of the fixes.

A device has taken a step when it has stayed for HELD_S beyond STEP_M, plus its own uncertainty, from where its last
step ended. So neither a wild fix nor a belief that wanders about a charger is a step.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from edge.hub.household.presence import LEAVING_S, MOVING_S, DeviceStatus, patience_s
from edge.locate import Fix

STEP_M, HELD_S = 1.5, 1.5
SETTING_OFF_S = (
    60.0  # A device that is last heard on its way out must have walked this recently to take its owner along.
)


def are_apart(one: Fix, other: Fix) -> bool:
    spread_m = math.sqrt(max(one.var_x + one.var_y, other.var_x + other.var_y))
    return one.floor != other.floor or math.hypot(one.x - other.x, one.y - other.y) > STEP_M + spread_m


@dataclass
class Gait:
    """One device's steps."""

    newest: Fix | None = None
    anchor: Fix | None = None  # Where its last step ended.
    strayed_at: float | None = None  # Since when it has been apart from there.
    stepped_at: float = -math.inf

    def look(self, fix: Fix) -> None:
        self.newest, self.anchor = fix, self.anchor or fix
        if not are_apart(fix, self.anchor):
            self.strayed_at = None
            if self.anchor.var_x + self.anchor.var_y > 4 * (fix.var_x + fix.var_y):  # As a first fix is vague.
                self.anchor = fix
        elif self.strayed_at is None:
            self.strayed_at = fix.time
        elif fix.time - self.strayed_at >= HELD_S:
            self.anchor, self.stepped_at, self.strayed_at = fix, self.strayed_at, None

    def is_beside(self, other: "Gait") -> bool:
        return bool(self.newest and other.newest and not are_apart(self.newest, other.newest))


class Carrier:
    """One person's devices. `device` is the one that they carry, or empty if they have none."""

    def __init__(self) -> None:
        self.device = ""
        self.gaits: dict[str, Gait] = {}
        self._left_with = ""  # In an earlier run.

    def own(self, devices: tuple[str, ...]) -> None:
        self.gaits = {name: self.gaits.get(name) or Gait() for name in devices}
        self.device = self.device if self.device in devices else next(iter(devices), "")

    def resume(self, device: str, on_its_way: bool) -> None:
        """Take up what an earlier run knew: which device was carried, and how it was last seen."""
        self.device, self._left_with = device, device if on_its_way else ""
        self.gaits[device].stepped_at = 0.0  # Before any step of this run.

    def choose(self, statuses: Mapping[str, DeviceStatus]) -> None:
        """A device that is away counts only if its owner left with it, and not if it ran flat where it lay."""
        at_home = [name for name in self.gaits if statuses[name].home]
        claims = {}
        for name, gait in self.gaits.items():
            if statuses[name].home is not False or (name == self._left_with and not gait.newest):
                claims[name] = gait.stepped_at
            elif gait.newest and self._has_set_off(gait, gait.newest, at_home):
                claims[name] = gait.newest.time
        latest = max(claims, key=lambda it: (claims[it], it in at_home, it == self.device), default=self.device)
        both_at_home = self.device in at_home and latest in at_home
        if not (both_at_home and self.gaits[latest].is_beside(self.gaits[self.device])):
            self.device = latest

    def _has_set_off(self, gait: Gait, last: Fix, at_home: list[str]) -> bool:
        if last.time - (gait.strayed_at or gait.stepped_at) > SETTING_OFF_S:
            return False
        alone = not any(gait.is_beside(self.gaits[name]) for name in at_home)
        return patience_s(last) == LEAVING_S or (patience_s(last) == MOVING_S and alone)
