"""Fixes that are published before their frames are read, since reading a few windows costs little more than one.

The localizer gives a walker's fixes by dead reckoning between those that it scores, and a device at rest stays where it
is. So while a device sends steadily, its next fix or two are known ahead.
"""

import math
from collections.abc import Callable, Sequence

from edge.locate import Fix
from edge.locate.filter.motion import AT_REST
from edge.locate.score.coasting import GAP_S
from edge.locate.windows import CLOSED_S

LATE_S = CLOSED_S + 0.015  # From a foreseen fix's time to its publishing. A cycle that comes anyway can make it first.


class Foresight:
    """`coasts_until(device)` is the localizer's."""

    def __init__(self, rate_hz: float, coasts_until: Callable[[int], float]) -> None:
        self.needed_at: dict[int, float] = {}  # The time of each device's next window whose fix is not known.
        self._period, self._coasts_until = 1 / rate_hz, coasts_until
        self._made_at: dict[int, float] = {}  # The time of each device's last fix from the localizer.
        self._given_at: dict[int, float] = {}  # And of its last foreseen one that was published.
        self._ready: list[Fix] = []

    def due(self) -> float:
        return min((fix.time for fix in self._ready), default=math.inf) + LATE_S

    def merge(self, made: Sequence[Fix], now: float) -> list[Fix]:
        """The localizer's fixes without those that were published ahead, and the foreseen ones that are due."""
        fixes = [fix for fix in made if fix.time > self._given_at.get(fix.device, -math.inf) + self._period / 2]
        newest, steady = {fix.device: fix for fix in fixes}, {}
        for fix in made:
            gap_s, self._made_at[fix.device] = fix.time - self._made_at.get(fix.device, -math.inf), fix.time
            steady[fix.device] = self._period / 2 < gap_s < min(1.5 * self._period, GAP_S)
        self._ready = [fix for fix in self._ready if fix.device not in newest]
        for device, fix in newest.items():
            until = fix.time + GAP_S if fix.moving < AT_REST else self._coasts_until(device)
            known = int(max(until - fix.time, 0) / self._period) if steady[device] else 0
            self._ready += [fix.reckoned(self._period * (1 + step)) for step in range(known)]
            self.needed_at[device] = fix.time + self._period * (1 + known) if known else -math.inf
        due = [fix for fix in self._ready if fix.time + LATE_S <= now]
        self._ready = [fix for fix in self._ready if fix.time + LATE_S > now]
        self._given_at |= {fix.device: fix.time for fix in due}
        return fixes + due

    def forget(self, device: int) -> None:
        self._ready = [fix for fix in self._ready if fix.device != device]
        for times in (self.needed_at, self._made_at, self._given_at):
            times.pop(device, None)
