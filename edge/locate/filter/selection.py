"""What is scored: no window that can say nothing new, and no cell that cannot matter.

A sharp track needs the cells round it. A few probes elsewhere, and a scan of every cell now and then, show
if it is lost.
"""

import numpy as np

from edge.arrays import Bool, Float, Int, PerDevice, Rows
from edge.locate.filter.motion import REST, SLOW, WALK
from edge.locate.model.card import Card

AWAKE = 0.03  # With this chance of walking, every window is scored.
SOONEST_S, FIDGETING_S, RESTING_S = 0.3, 2.0, 10.0  # Otherwise the wait is the stay's age, from the first up to these.
RESTING_AGES = 3.0  # A device at rest repeats itself, so it waits for so many times that age.
SCAN_S, RESTING_SCAN_S = 4.0, 30.0  # Between scans.
PROBES = 16
DOUBT_NATS = 3.0  # If a probe scores this much above the track, the next window is scanned.
DOUBT_S = 1.0  # Such a scan looks for the jumps of at least this time.


class Selection(PerDevice):
    def __init__(self, card: Card) -> None:
        self._scans_always = not card.places
        self._shuffled = np.random.default_rng(0).permutation(len(card.grid))
        self._scored = self.column("_scored", -np.inf, (), float)  # When that last happened.
        self._scanned = self.column("_scanned", -np.inf, (), float)
        self._probed = self.column("_probed", 0, (), int)  # Where the last probes began, among the shuffled cells.
        self._asked = self.column("_asked", False, (), bool)
        self._doubted = self.column("_doubted", False, (), bool)

    def windows(self, rows: Rows, time: Float, modes: Float, age_s: Float) -> tuple[Int, Float]:
        """The indices of the windows to score, and the seconds since each one's device last was.

        `modes` [device, mode] are the chances of `motion.py`, and `age_s` [device] is how long each stay has lasted.
        """
        elapsed = abs(time - self._scored[rows])
        wait_s = np.where(
            modes[:, REST] > 0.5, np.minimum(RESTING_AGES * age_s, RESTING_S), age_s.clip(max=FIDGETING_S)
        )
        due = elapsed >= np.maximum(wait_s * (modes[:, SLOW] < AWAKE), SOONEST_S)
        windows = (due | (modes[:, WALK] > AWAKE)).nonzero()[0]
        return windows, elapsed[windows]

    def cells(self, rows: Rows, time: Float, wanted: Bool, resting: Bool, needs_all: Bool) -> tuple[Bool, Int, Float]:
        """Add probes to the `wanted` cells [device, cell].

        Gives which devices are scanned, the probes' flat indices [device, probe], and the seconds that a scan covers.
        """
        cells, unscanned_s, doubted = wanted.shape[1], abs(time - self._scanned[rows]), self._doubted[rows]
        self._probed[rows] = first = (self._probed[rows] + PROBES) % cells
        probes = self._shuffled.take(first[:, None] + np.arange(PROBES), mode="wrap")
        probes += np.arange(0, wanted.size, cells)[:, None]
        wanted.ravel()[probes] = True
        scan = (
            needs_all
            | doubted
            | self._asked[rows]
            | self._scans_always
            | (unscanned_s >= np.where(resting, RESTING_SCAN_S, SCAN_S))
        )
        scan |= 3 * np.count_nonzero(wanted, 1) > cells
        self._scored[rows], self._scanned[rows[scan]] = time, time[scan]
        return scan, probes, np.maximum(np.minimum(unscanned_s, SCAN_S), DOUBT_S * doubted).astype(np.float32) * scan

    def review(self, rows: Rows, probes_lead: Float, tracked: Bool) -> None:
        """Take in how far the best probe beat the belief [device], of those `tracked` without a scan."""
        self._doubted[rows], self._asked[rows] = tracked & (probes_lead > DOUBT_NATS), False

    def scan_next(self, rows: Rows) -> None:
        self._asked[rows] = True
