"""Which of a person's devices they carry: the one that has walked last. Time is that of the fixes.

A device has taken a step when it has walked away from where its last step ended, or has been found far from there for
a while, as one is that sleeps on its way. Distances count only beyond the fixes' uncertainty. So neither a wild fix
nor a belief that wanders about a charger is a step.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from edge.hub.household.presence import LEAVING_S, MOVING_S, DeviceStatus, patience_s
from edge.locate import Fix

STEP_M, WALK_S = 1.5, 1.5  # A walk is under way for this long, and then stays beyond this distance for as long.
JUMP_M, JUMP_S = 2.5, 5.0  # A device that was not seen to walk must be this far away for this long.
SETTING_OFF_S = (
    60.0  # A device that is last heard on its way out must have walked this recently to take its owner along.
)


def apart_m(one: Fix, other: Fix) -> float:
    """The distance between two fixes, less the spread of the vaguer."""
    metres = math.hypot(one.x - other.x, one.y - other.y) if one.floor == other.floor else math.inf
    return metres - math.sqrt(max(one.var_x + one.var_y, other.var_x + other.var_y))


@dataclass
class Gait:
    """One device's steps."""

    newest: Fix | None = None
    anchor: Fix | None = None  # Where its last step ended.
    strayed_at: float | None = None  # Since when it has been beyond STEP_M from there.
    moving_since: float = math.inf
    walked: bool = False  # Whether it was seen to walk as it strayed.
    stepped_at: float = -math.inf

    def look(self, fix: Fix) -> None:
        self.newest, self.anchor = fix, self.anchor or fix
        self.moving_since = min(self.moving_since, fix.time) if fix.moving >= 0.5 else math.inf
        if (metres := apart_m(fix, self.anchor)) <= STEP_M:
            self.strayed_at, self.walked = None, False
            if self.anchor.var_x + self.anchor.var_y > 4 * (fix.var_x + fix.var_y):  # As a first fix is vague.
                self.anchor = fix
            return
        self.strayed_at = fix.time if self.strayed_at is None else self.strayed_at
        self.walked |= fix.time - self.moving_since >= WALK_S
        held_s = fix.time - self.strayed_at
        if (self.walked and held_s >= WALK_S) or (metres > JUMP_M and held_s >= JUMP_S):
            self.anchor, self.stepped_at, self.strayed_at, self.walked = fix, self.strayed_at, None, False

    def is_beside(self, other: "Gait") -> bool:
        return bool(self.newest and other.newest and apart_m(self.newest, other.newest) <= STEP_M)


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
