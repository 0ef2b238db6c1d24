"""Fixes that are published before their frames are read, since reading two windows costs little more than one.

The localizer gives the first of a walker's pair of windows its fix by dead reckoning, and a device at rest stays where
it is. So if a device sends steadily, every second fix is known a period ahead.
"""

import math
from collections.abc import Callable, Sequence

from edge.locate import Fix
from edge.locate.score.coasting import COAST_S
from edge.locate.windows import CLOSED_S

AT_REST = 0.05  # A device with a smaller chance of moving is taken to stay.
LATE_S = CLOSED_S + 0.015  # From a foreseen fix's time to its publishing. A cycle that comes anyway can make it first.


class Foresight:
    """`coasts(device, time)` says whether the localizer would give a window of that time by dead reckoning."""

    def __init__(self, rate_hz: float, coasts: Callable[[int, float], bool]) -> None:
        self._period, self._coasts = 1 / rate_hz, coasts
        self._made_at: dict[int, float] = {}  # The time of each device's last fix from the localizer.
        self._ready: dict[int, Fix] = {}
        self.ahead: dict[int, float] = {}  # The time of the foreseen fix, of each device whose next window has one.

    def due(self) -> float:
        return min((fix.time for fix in self._ready.values()), default=math.inf) + LATE_S

    def merge(self, made: Sequence[Fix], now: float) -> list[Fix]:
        """The localizer's fixes without those that were published ahead, and the foreseen ones that are due."""
        fixes = []
        for fix in made:
            gap_s, self._made_at[fix.device] = fix.time - self._made_at.get(fix.device, -math.inf), fix.time
            foreseen_at, unpublished = self.ahead.pop(fix.device, -math.inf), self._ready.pop(fix.device, None)
            if unpublished or fix.time > foreseen_at + self._period / 2:
                fixes.append(fix)
                if abs(gap_s - self._period) < self._period / 2 and self._is_known(fix):
                    self._ready[fix.device] = reckoned = fix.reckoned(self._period)
                    self.ahead[fix.device] = reckoned.time
        return fixes + [self._ready.pop(it.device) for it in [*self._ready.values()] if it.time + LATE_S <= now]

    def forget(self, device: int) -> None:
        for each in (self._made_at, self._ready, self.ahead):
            each.pop(device, None)

    def _is_known(self, fix: Fix) -> bool:
        """Whether the fix after this one is."""
        return self._period < COAST_S and (fix.moving < AT_REST or self._coasts(fix.device, fix.time + self._period))
