"""Slow receivers' reports as a fit needs them: at the time that they are of, and from all receivers at once."""

import numpy as np

from edge.arrays import Float
from edge.csi.readings import FeatureSettings, Readings, read_rssi
from edge.locate.power.pace import MEAN_S, MISSED, SLOW_S, is_mean
from trainer.movement import WINDOW_HZ


def in_step(readings: Readings, settings: FeatureSettings, standing: bool) -> Readings:
    """One take's readings. Those of fast receivers stay as they are."""
    if settings.signal != "rssi":
        return readings
    parts, start, slow = [], readings.time.min(), False
    for router in np.unique(readings.router):
        own = readings[readings.router == router]
        time, power_dbm = own.time, own.power_dbm[:, 0]
        if len(own) > 1 and np.median(np.diff(time)) > SLOW_S:
            mean_s, slow = MEAN_S * (is_mean(power_dbm).mean() > 0.5), True
            if standing:  # An early mean still holds the way there.
                own = own[time >= min(start + mean_s, time[-1])]
            elif len(evenly := _evenly(time - mean_s / 2)):
                power_dbm = np.interp(evenly, time - mean_s / 2, power_dbm)
                own = read_rssi(evenly, np.full(len(evenly), router), power_dbm, settings)
        parts.append(own)
    joined = Readings.join(parts)
    return joined[joined.time.argsort(kind="stable")] if slow else readings


def _evenly(time: Float) -> Float:
    """The times of the windows between these reports, but not in a silence."""
    gaps_s, rate_hz = np.diff(time), WINDOW_HZ["rssi"]
    ticks = np.arange(np.floor(time[0] * rate_hz) + 1, time[-1] * rate_hz) / rate_hz
    return ticks[gaps_s[(time.searchsorted(ticks) - 1).clip(0, len(gaps_s) - 1)] < MISSED * np.median(gaps_s)]
