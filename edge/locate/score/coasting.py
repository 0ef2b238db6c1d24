"""A walker's windows are scored only a few times a second, since a call costs far more than a further window in it.

The windows between get their fixes by dead reckoning. The last of them is held, and then counts with the one that is
scored, as one observation at the time between the two.
"""

from typing import NamedTuple

import numpy as np

from edge.arrays import Bool, Float, Int, PerDevice, Rows
from edge.csi.fingerprints import Fingerprints

COAST_S = 0.25  # A walker coasts for at most this long after a scored window,
GAP_S = 0.15  # and only while its windows follow each other this closely.
ROUND_S = 0.3  # Between the scored windows that this leaves at the usual rate.


class Held(NamedTuple):
    """Earlier windows that belong to some of a round's."""

    windows: Int  # Which of the round's, in rising order.
    fingerprints: Fingerprints
    lead_s: Float  # How much earlier each was.


class Coasting(PerDevice):
    def __init__(self) -> None:
        self._until = self.column("_until", -np.inf, (), float)  # When each device's coasting ends.
        self._seen_at = self.column("_seen_at", -np.inf, (), float)  # The time of its last window.
        self._held_at = self.column("_held_at", -np.inf, (), float)
        self._held: Fingerprints | None = None  # A row for each device.

    def allow(self, rows: Rows, time: Float, fast: Bool) -> None:
        """These devices were surely walking in the windows that have just been scored.

        The windows of `fast` [device] senders end together, and so they are scored together too.
        """
        self._until[rows] = time + COAST_S - fast * (time % ROUND_S)

    def until(self, row: int) -> float:
        return float(self._until[row])

    def hold(self, rows: Rows, time: Float, fingerprints: Fingerprints) -> Bool:
        """Keep the windows that can wait, and say which [device] those are."""
        waits = time < np.minimum(self._until[rows], self._seen_at[rows] + GAP_S)
        self._seen_at[rows], self._until[rows[~waits]] = time, -np.inf
        if count := np.count_nonzero(waits):
            if count < len(rows):
                rows, time, fingerprints = rows[waits], time[waits], fingerprints[waits]
            self._held = (self._held or fingerprints[[0]]).grown(len(self._until))
            self._held.put(rows, fingerprints)
            self._held_at[rows] = time
        return waits

    def take(self, rows: Rows, time: Float) -> Held | None:
        lead_s = time - self._held_at[rows]
        windows = (lead_s < 2 * GAP_S).nonzero()[0]
        if not (len(windows) and self._held):
            return None
        self._held_at[rows] = -np.inf
        return Held(windows, self._held[rows[windows]], lead_s[windows])
