"""A walker's windows are scored only a few times a second, since a call costs far more than a further window in it.

The windows between get their fixes by dead reckoning. Two of them are held, and then count with the one that is scored,
as one observation at their mean time. Of a fast sender only the last is held, since each pools many frames.
"""

from typing import NamedTuple

import numpy as np

from edge.arrays import Bool, Float, Int, PerDevice, Rows
from edge.csi.fingerprints import Fingerprints

COAST_S = 0.25  # A walker coasts for at most this long after a scored window,
GAP_S = 0.15  # and only while its windows follow each other this closely.
SHARP_CELLS = 1.4  # A track with a smaller usual RMS error is nearly as sharp as its grid, and is not worth spoiling.
RENEWED = 0.1  # The share of that usual error which each scored window renews.
ROUND_S = 0.3  # Between the scored windows that this leaves at the usual rate.


class Held(NamedTuple):
    """Earlier windows that belong to some of a round's."""

    windows: Int  # Which of the round's each belongs to.
    fingerprints: Fingerprints
    lead_s: Float  # How much earlier each was.

    def mean_lead_s(self, count: int) -> Float:
        """For each of the round's `count` windows, the mean lead of itself and its held ones."""
        return np.bincount(self.windows, self.lead_s, count) / (1 + np.bincount(self.windows, minlength=count))

    def mean_dbm(self, power_dbm: Float) -> Float:
        """The mean of the round's powers [window, router] and their held ones."""
        every = np.concatenate([power_dbm, self.fingerprints.power_dbm])
        own = np.arange(len(power_dbm))
        member, heard = (own[:, None] == np.concatenate([own, self.windows])).astype(np.float32), np.isfinite(every)
        count = member @ heard
        return member @ np.where(heard, every, 0) / np.where(count, count, np.nan)


class Coasting(PerDevice):
    def __init__(self, spacing_m: float) -> None:
        self._sharp_m = SHARP_CELLS * spacing_m
        self._until = self.column("_until", -np.inf, (), float)  # When each device's coasting ends.
        self._seen_at = self.column("_seen_at", -np.inf, (), float)  # The time of its last window.
        self._radius_m = self.column("_radius_m", self._sharp_m)
        self._fast = self.column("_fast", False, (), bool)
        self._held_at = self.column("_held_at", -np.inf, (2,), float)
        self._held: Fingerprints | None = None  # Two rows for each device.

    def allow(self, rows: Rows, time: Float, radius_m: Float, fast: Bool) -> None:
        """These devices were surely walking in the windows that have just been scored.

        Dead reckoning overshoots a turn, so one whose RMS error, `radius_m`, is usually small does not coast.
        The windows of `fast` [device] senders end together, and so they are scored together too.
        """
        self._radius_m[rows] += RENEWED * (radius_m.clip(max=2 * self._sharp_m) - self._radius_m[rows])
        own_s = COAST_S * (self._radius_m[rows] > self._sharp_m)
        self._until[rows], self._fast[rows] = time + np.where(fast, COAST_S - time % ROUND_S, own_s), fast

    def until(self, row: int) -> float:
        return float(self._until[row])

    def hold(self, rows: Rows, time: Float, fingerprints: Fingerprints) -> Bool:
        """Keep the windows that can wait, and say which [device] those are."""
        waits = time < np.minimum(self._until[rows], self._seen_at[rows] + GAP_S)
        self._seen_at[rows], self._until[rows[~waits]] = time, -np.inf
        if count := np.count_nonzero(waits):
            if count < len(rows):
                rows, time, fingerprints = rows[waits], time[waits], fingerprints[waits]
            slots = (np.isfinite(self._held_at[rows, 0]) & ~self._fast[rows]).astype(int)
            self._held = (self._held or fingerprints[[0]]).grown(self._held_at.size)
            self._held.put(2 * rows + slots, fingerprints)
            self._held_at[rows, slots] = time
        return waits

    def take(self, rows: Rows, time: Float) -> Held | None:
        lead_s, self._held_at[rows] = time[:, None] - self._held_at[rows], -np.inf
        windows, slots = (lead_s < ROUND_S + GAP_S).nonzero()
        if not (len(windows) and self._held):
            return None
        return Held(windows, self._held[2 * rows[windows] + slots], lead_s[windows, slots])
