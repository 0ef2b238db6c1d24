"""A take's windows, and those in which the device was on its way. At rest it only repeats one spot's errors."""

import numpy as np
from scipy.ndimage import median_filter

from edge.arrays import Bool, Float, Int
from edge.csi.cir import LEAD, TAPS
from edge.csi.fingerprints import Fingerprints, pool
from edge.csi.readings import FeatureSettings, Readings
from edge.locate.windows import Windows

WINDOW_HZ = {"csi": 10.0, "cir": 10.0, "rssi": 1.0}  # RSSI needs longer windows, to average its fading.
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
    """[window]. Only CSI can tell, so any other signal counts as moving."""
    if settings.signal != "csi":
        return np.ones(len(time), bool)
    taps = fingerprints.taps.reshape(*fingerprints.taps.shape[:3], -1, TAPS)[..., LEAD - 1 : LEAD + 8]
    taps = taps / np.sqrt(np.square(abs(taps)).sum(2, keepdims=True) + 0.01)
    taps = taps.reshape(*taps.shape[:2], -1)
    taps, width = taps / np.linalg.norm(taps, axis=2, keepdims=True).clip(1e-9), fingerprints.width
    likeness = np.full(len(time), -np.inf)
    for lag in range(1, VOTES + 2):
        same = (width[lag:] == width[:-lag]) & (width[lag:] > 0)
        excess = abs(np.vecdot(taps[lag:], taps[:-lag])) - np.interp(width[lag:], (20, 40, 80), (0.78, 0.63, 0.5))
        likeness[lag:] = np.fmax(likeness[lag:], np.where(same.any(1), np.vecdot(excess, same), -np.inf))
    return median_filter(likeness, VOTES) < 0
