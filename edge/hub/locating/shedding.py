"""Under overload, locate the devices at rest less often; and then drop the oldest datagrams of the busiest."""

import math
from collections.abc import Mapping

import numpy as np

from edge.arrays import Bool, Float, Int

CYCLE_S = 0.2  # One cycle of the hub's loop should take no longer. It is a fifth of the default `max_age_s`.
MIN_DATAGRAMS = 256  # The least budget of a cycle, which holds one frame at 16 routers with 4 cores and 4 streams.
MAX_DATAGRAMS = 8192  # The greatest, which is about what the intake reads in a cycle at 80 MHz.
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
