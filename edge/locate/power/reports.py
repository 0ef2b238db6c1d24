"""What all routers say of a device at one moment, although each reports in its own time.

A router's last word stands until it has missed some reports. If the others still hear the device, its silence is then
evidence: a router reports nothing below some level, which can be no higher than the weakest power ever reported.
"""

import math
from dataclasses import replace
from statistics import median
from typing import NamedTuple

import numpy as np

from edge.arrays import Bool, Float, Rows
from edge.csi.fingerprints import Fingerprints
from edge.locate.power.pace import MISSED, SLOW_S, USUAL_S, Pace


class Present(NamedTuple):
    fingerprints: Fingerprints  # With the power now at every router that hears the device.
    most_dbm: Float  # [device, router]: the most that the power can be at a silent router, and NaN at any other.
    slow: Bool  # [device]: most routers report it slowly.


class Reports:
    def __init__(self, routers: int) -> None:
        self.offline = np.zeros(routers, bool)  # Those known to be down. Their silence says nothing.
        self._devices: dict[int, _Device] = {}

    def clear(self, row: int) -> None:
        self._devices[row] = _Device(len(self.offline))

    def add(self, rows: Rows, time: Float, windows: Fingerprints) -> Present:
        """Take in one window of each device."""
        devices = [self._devices[row] for row in rows.tolist()]
        power_dbm, most_dbm = np.stack(list(map(_Device.add, devices, time.tolist(), windows.power_dbm.tolist())), 1)
        most_dbm[:, self.offline] = np.nan
        now = replace(windows, frames=np.isfinite(power_dbm).astype(int), power_dbm=power_dbm)
        return Present(now, most_dbm, np.array([device.slow for device in devices]))


class _Device:
    def __init__(self, routers: int) -> None:
        self._paces = [Pace() for _ in range(routers)]
        self._since = self._last = -math.inf  # When the device was first and last heard, without a break.
        self._weakest_dbm, self.slow = math.inf, False

    def add(self, time: float, powers_dbm: list[float]) -> Float:
        """Gives the power now and the most that it can be, as [part, router]."""
        for pace, power_dbm in zip(self._paces, powers_dbm, strict=True):
            if math.isfinite(power_dbm):
                pace.add(time, power_dbm)
                self._weakest_dbm = min(self._weakest_dbm, power_dbm)
        heard, interval_s, now_dbm = np.array([(it.time, it.interval_s, it.power_dbm) for it in self._paces]).T
        known_s = interval_s[interval_s >= 0].tolist()
        usual_s = max(median(known_s or [USUAL_S]), SLOW_S)
        if abs(time - self._last) > MISSED * usual_s:
            self._since = time
        self._last, patience_s = time, MISSED * np.fmax(interval_s, usual_s)
        self.slow = usual_s > SLOW_S if known_s else abs(time - self._since) > SLOW_S
        holds = abs(time - heard) < patience_s
        silent = ~holds & (abs(time - self._since) >= patience_s)
        return np.where([holds, silent], [now_dbm, np.full(len(heard), self._weakest_dbm)], np.nan)
