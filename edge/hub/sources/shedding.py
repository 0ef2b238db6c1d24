"""Under overload, locate the devices at rest less often; and then drop the oldest datagrams of the busiest."""

import math
from collections.abc import Collection, Iterable, Mapping

import numpy as np

from edge.arrays import Bool, Float, Int
from edge.csi.datagrams import Datagrams
from edge.hub.health.problems import Ledger
from edge.locate import Fix
from edge.locate.filter.motion import AT_REST

CYCLE_S = 0.2  # One cycle of the hub's loop should take no longer. It is a fifth of the default `max_age_s`.
MIN_DATAGRAMS = 256  # The least budget of a cycle, which holds one frame at 16 routers with 4 cores and 4 streams.
MAX_DATAGRAMS = 8192  # The greatest, which is about what the receiver reads in a cycle at 80 MHz.
GROWTH = 1.1  # The budget's factor after a quick cycle. About seven such cycles undo one halving.
STRAINED_SHARE, STRAIN_S = 0.7, 2.0  # A hub that is busy for this share of about this time is strained.
RESTING_S = 1.0  # It then takes one window in this time from each device at rest.
FRAME_S = 0.02  # All routers' datagrams of one frame are assumed to be stamped within this time.


class Budget:
    """How many datagrams a cycle may take on.

    It halves after a slow cycle and grows after a quick one, and so finds this computer's capacity.
    """

    def __init__(self) -> None:
        self.datagrams = MAX_DATAGRAMS
        self._busy_s, self._at = 0.0, 0.0  # The time spent lately, which fades, and when it was last added to.
        self._strained_until = -math.inf

    @property
    def strained(self) -> bool:
        return self._at < self._strained_until

    def spent(self, seconds: float, behind: bool = False, now: float = 0.0) -> None:
        """`behind` says that more waited than the cycle could read, so that reading needs more of the time."""
        self._busy_s, self._at = self._busy_s * math.exp((self._at - now) / STRAIN_S) + seconds, now
        if behind or self._busy_s > STRAINED_SHARE * STRAIN_S:
            self._strained_until = now + 5 * STRAIN_S  # Or the relief would end at once what has brought it.
        wanted = self.datagrams / 2 if behind or seconds > CYCLE_S else self.datagrams * GROWTH
        self.datagrams = int(min(max(wanted, MIN_DATAGRAMS), MAX_DATAGRAMS))


class Shedder:
    """Passes as many of each cycle's datagrams as this computer can take on."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._budget = ledger, Budget()
        self._served_at: dict[int, float] = {}  # When each device last had a share, under overload.
        self._resting: dict[int, float] = {}  # The time of the last fix of each device at rest.

    def note(self, fixes: Iterable[Fix], spent_s: float, behind: bool, now: float) -> None:
        """Learn from a cycle: its fixes, how long it took, and whether more waited than it could read."""
        self._budget.spent(spent_s, behind, now)
        for fix in fixes:
            self._resting[fix.device] = fix.time if fix.moving < AT_REST else -math.inf

    def keep(self, devices: Collection[int]) -> None:
        """Forget all other devices."""
        self._resting, self._served_at = (
            {device: at for device, at in times.items() if device in devices}
            for times in (self._resting, self._served_at)
        )

    def shed(self, tables: list[Datagrams], now: float) -> list[Datagrams]:
        if self._budget.strained or sum(map(len, tables)) > self._budget.datagrams:
            tables = self._without_resting(tables, now)
        sizes = [len(table.time) for table in tables]
        if sum(sizes) <= self._budget.datagrams:
            return tables
        sender, captured = (np.concatenate([getattr(table, key) for table in tables]) for key in ("sender", "time"))
        keep = fair_share(sender, captured, self._budget.datagrams, self._served_at)
        self._served_at |= dict.fromkeys(np.unique(sender[keep]).tolist(), now)
        remedy = "lower rate_hz, cap the agents with --max-rate, or share the devices among several hubs"
        self._count(int((~keep).sum()), f"the busiest devices' oldest frames are shed; {remedy}", now)
        return [table[rows] for table, rows in zip(tables, np.split(keep, np.cumsum(sizes)[:-1]), strict=True)]

    def _without_resting(self, tables: list[Datagrams], now: float) -> list[Datagrams]:
        waiting = [device for device, at in self._resting.items() if now - at < RESTING_S]
        kept = [table[~np.isin(table.sender, waiting)] for table in tables]
        message = "devices at rest are located only once a second; lower rate_hz, or list fewer devices"
        self._count(sum(map(len, tables)) - sum(map(len, kept)), message, now)
        return [table for table in kept if len(table)]

    def _count(self, shed: int, message: str, now: float) -> None:
        if shed:
            self._ledger.dropped["shed"] += shed
            self._ledger.note("overload", f"overloaded: {message}", now)


def fair_share(sender: Int, time: Float, budget: int, served_at: Mapping[int, float]) -> Bool:
    """Which datagrams to keep [datagram], when there are more than `budget`. The shares are max-min fair.

    Devices that sent less than an equal share keep everything, and the others share the rest equally, newest first.
    If that would cut into their newest frames, they take turns with those: the longer since `served_at`, the sooner.
    """
    order = np.lexsort((-time, sender))
    devices, first, counts = np.unique(sender[order], return_index=True, return_counts=True)
    newest = np.repeat(first, counts)
    rank, age = np.arange(len(order)) - newest, time[order[newest]] - time[order]
    # Each device's newest frame, which is the least that is worth keeping.
    least = np.minimum(np.add.reduceat(age <= FRAME_S, first, dtype=int), min(budget, MIN_DATAGRAMS))
    if least.sum() > budget:
        queue = np.argsort([served_at.get(device, -np.inf) for device in devices.tolist()], kind="stable")
        shares = np.zeros_like(least)
        shares[queue] = least[queue] * (least[queue].cumsum() <= budget)
    else:
        ascending = np.sort(counts)
        equal = (budget - (np.cumsum(ascending) - ascending)) // np.arange(len(counts), 0, -1)
        shares = np.maximum(least, equal.max())  # Shares rise for as long as the devices passed over needed less.
    keep = np.empty(len(order), bool)
    keep[order] = rank < np.repeat(shares, counts)
    return keep
