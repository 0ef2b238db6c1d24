"""Whether a device sounds as it did a moment ago. This needs no model, and costs far less than scoring.

A step of a few centimetres changes every router's CIR, and a passer-by changes a few. The power alone says less: it
fades too as the device moves, but some senders' power varies at rest.
"""

from typing import NamedTuple

import numpy as np

from edge.arrays import Bool, Complex, Float, Int, PerDevice, Rows
from edge.csi.cir import LEAD, TAPS
from edge.csi.fingerprints import Fingerprints
from edge.csi.readings import FeatureSettings
from edge.csi.subcarriers import CORES

KEPT_WINDOWS = 8  # A window is compared with so many that differ, since phones change their widths and antennas.
USED_TAPS = slice(LEAD - 1, LEAD + 8)  # Later ones hold little but noise.
WHITENING_FLOOR = 0.01  # A share of the energy. Taps above it count alike, or a clear first path would rule.
# By a frame's width in MHz, the correlation that is as likely from one spot as from two. Narrow frames resolve fewer
# paths, and so are more alike by chance.
EVEN_CORRELATIONS = ((20, 40, 80), (0.78, 0.63, 0.5))
NATS_A_CORRELATION = 25.0
ENOUGH_ROUTERS = 4  # Fewer are believed less.
MIN_NATS, MAX_NATS = -4.0, 4.0

STILL_DB, MOVED_DB = 1.2, 4.5  # The deviation of the difference between two powers, at one spot and at two.
LEVEL_WEIGHT = 0.5  # On that evidence, since each reading is in two differences.


class Likeness(NamedTuple):
    """Each part is [device]."""

    log_ratio: Float  # Of the likelihoods that the channel is an earlier one, and that it is a new one.
    lag_s: Float  # Since the last window that it could be compared with; infinite if there is none.
    new: Bool  # It is no mere repeat of an earlier window, although it may resemble one.


class RecentTaps(PerDevice):
    """For CSI: the correlation of whitened CIRs, averaged over the routers, with the most alike of the last windows."""

    def __init__(self, routers: int, features: FeatureSettings) -> None:
        size = CORES * features.looks * (USED_TAPS.stop - USED_TAPS.start)
        self._taps = self.column("_taps", 0, (KEPT_WINDOWS, routers, size), np.complex64)
        self._width = self.column("_width", -1, (KEPT_WINDOWS, routers), int)
        self._time = self.column("_time", -np.inf, (KEPT_WINDOWS,), float)

    def compare(self, rows: Rows, time: Float, fingerprints: Fingerprints) -> Likeness:
        """Compare one window of each device with its earlier ones of the same width, and remember it."""
        taps, width = _whitened(fingerprints)
        same, times, even = self._width[rows] == width[:, None], self._time[rows], np.interp(width, *EVEN_CORRELATIONS)
        correlation, routers = abs(np.vecdot(self._taps[rows], taps[:, None])), same.sum(2)
        excess = np.vecdot(correlation - even[:, None], same)
        excess = np.where(routers, excess / np.sqrt(np.maximum(routers, 1) * np.maximum(routers, ENOUGH_ROUTERS)), -1)
        best, each = excess.argmax(1), np.arange(len(rows))
        newest = times.max(1, where=routers > 0, initial=-np.inf)
        # A repeat is not kept, so that a slow drift shows against the window that it began at.
        new = np.vecdot(correlation[each, best] - (1 + even) / 2, same[each, best]) <= 0
        slot = np.where(new, times.argmin(1), best)
        self._time[rows, slot] = time
        if new.any():
            self._taps[rows[new], slot[new]], self._width[rows[new], slot[new]] = (
                taps[new],
                np.where(width, width, -1)[new],
            )
        log_ratio = np.minimum(np.maximum(NATS_A_CORRELATION * excess[each, best], MIN_NATS), MAX_NATS)
        return Likeness(log_ratio, abs(time - newest), new)


class RecentPowers(PerDevice):
    """For a signal without phases: the change in each router's power."""

    def __init__(self, routers: int) -> None:
        self._power_dbm = self.column("_power_dbm", np.nan, (routers,))
        self._time = self.column("_time", -np.inf, (routers,), float)

    def compare(self, rows: Rows, time: Float, fingerprints: Fingerprints) -> Likeness:
        """Compare one window of each device with the routers' last readings, and remember it."""
        power_dbm, lag_s = fingerprints.power_dbm, abs(time[:, None] - self._time[rows])
        new, squares = np.isfinite(power_dbm), np.square(power_dbm - self._power_dbm[rows])
        both = np.isfinite(squares)
        nats = np.log(MOVED_DB / STILL_DB) - squares * (STILL_DB**-2 - MOVED_DB**-2) / 2
        log_ratio = LEVEL_WEIGHT * np.maximum(nats, MIN_NATS).sum(1, where=both)

        self._power_dbm[rows] = np.where(new, power_dbm, self._power_dbm[rows])
        self._time[rows] = np.where(new, time[:, None], self._time[rows])
        return Likeness(log_ratio.clip(MIN_NATS, MAX_NATS), lag_s.min(1, where=both, initial=np.inf), log_ratio < 0)


def _whitened(fingerprints: Fingerprints) -> tuple[Complex, Int]:
    """The taps [window, router, entry], of unit energy; and their width [window, router], zero without taps."""
    taps = fingerprints.taps.reshape(*fingerprints.taps.shape[:3], -1, TAPS)[..., USED_TAPS]
    taps = taps.reshape(*taps.shape[:3], -1)
    power = (np.square(taps.real) + np.square(taps.imag)).sum(2, keepdims=True)
    weight = 1 / (power + WHITENING_FLOOR)
    energy = np.vecdot(power, weight)[..., None]
    taps = taps * np.sqrt(weight / np.maximum(energy, 1e-9))
    return taps.reshape(*taps.shape[:2], -1), fingerprints.width * (energy[..., 0, 0] > 0)
