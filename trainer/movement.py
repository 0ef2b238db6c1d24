"""A take's windows, and those in which the device was on its way. At rest it only repeats one spot's errors."""

import numpy as np
from scipy.ndimage import median_filter

from edge.arrays import Bool, Float, Int
from edge.csi.cir import LEAD, TAPS
from edge.csi.fingerprints import Fingerprints, pool
from edge.csi.readings import FeatureSettings, Readings
from edge.csi.subcarriers import CORES
from edge.locate.windows import Windows

WINDOW_HZ = {"csi": 10.0, "cir": 10.0, "rssi": 1.0}  # RSSI needs longer windows, to average its fading.
USED_TAPS = slice(LEAD - 1, LEAD + 8)  # Later ones hold little but noise.
WHITENING_FLOOR = 0.01  # A share of the energy. Taps above it count alike, or a clear first path would rule.
# By a frame's width in MHz, the correlation below which a device has moved. Narrow frames are more alike by chance, and
# so are those of fewer cores.
MOVED_CORRELATIONS = ((20, 40, 80), (0.72, 0.57, 0.44))
NEIGHBOURS = 6  # On each side.
VOTES = 7  # Windows whose median decides, so that a change of the phone's antenna is no step.


def in_windows(
    readings: Readings, routers: int, settings: FeatureSettings
) -> tuple[Readings, Int, Float, Fingerprints]:
    """The readings as the hub would cut them; each one's window; and the windows' times and fingerprints."""
    windows = Windows(WINDOW_HZ[settings.signal])
    windows.push(readings)
    closed = windows.close(np.finfo(float).max)
    readings, window = closed[1:] if closed else (readings, np.zeros(len(readings), int))
    time = np.bincount(window, readings.time) / np.bincount(window)
    return readings, window, time, pool(readings, window, len(time), routers, settings)


def moving(time: Float, fingerprints: Fingerprints, settings: FeatureSettings) -> Bool:
    """[window]: its CIRs are unlike those of all its neighbours, before and after. Without CSI, every window is.

    Only frames of the width that carries the most spectrum are compared, and they speak for those between them.
    """
    if settings.signal != "csi":
        return np.ones(len(time), bool)
    width = np.bincount(fingerprints.width.ravel(), fingerprints.width.ravel()).argmax()
    taps = fingerprints.taps.reshape(*fingerprints.taps.shape[:3], -1, TAPS)[..., USED_TAPS]
    taps = taps / np.sqrt(np.square(abs(taps)).sum(2, keepdims=True) + WHITENING_FLOOR)
    cores, taps = taps.any((0, 3, 4)).sum(1).max(initial=1), taps.reshape(*taps.shape[:2], -1)
    taps = taps * (fingerprints.width == width)[..., None] / np.linalg.norm(taps, axis=2, keepdims=True).clip(1e-9)
    best = np.zeros(len(time))
    for lag in range(1, NEIGHBOURS + 1):
        correlation = abs(np.vecdot(taps[lag:], taps[:-lag]))
        mean = correlation.sum(1) / np.count_nonzero(correlation, axis=1).clip(1)
        best[lag:], best[:-lag] = np.maximum(best[lag:], mean), np.maximum(best[:-lag], mean)
    if not (judged := best > 0).any():
        return ~judged
    limit = np.interp(width, *MOVED_CORRELATIONS) ** np.sqrt(cores / CORES)
    return np.interp(time, time[judged], median_filter(best[judged], VOTES)) < limit
