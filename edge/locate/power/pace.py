"""One router's reports of one device: how often they come, whether they are means, and the power now.

A radio measures whole dB. So a slow router that gives fractions has averaged, and is taken to do so over MEAN_S, as
ESPresense 4 does. Nothing has to be stated, and a take says as much as the hub heard.

Such a mean lags by half its span. Kriging undoes part of that: if the power is a Brownian motion in white noise, the
best estimate of it now is sum w y over the last means y, where

    K w + m 1 = k,  sum w = 1

with the means' generalised covariances K among themselves, and k with the present.
"""

import math
from collections import deque
from functools import lru_cache
from itertools import pairwise
from statistics import median_low

import numpy as np

from edge.arrays import Bool, Float

SLOW_S, SLOWEST_S = 2.0, 65.0  # A router whose reports are further apart is slow. Beyond the second, it has no pace.
USUAL_S = 5.0  # The time between reports, until two have shown it.
MISSED = 2.5  # After so many times that, a router has fallen silent.
MEAN_S, KEPT = 15, 5  # So many reports are remembered.
NOISE_S = 3.0  # In this time the Brownian motion's variance grows by as much as one second's noise has.
FADING_S = 2.0  # Other reports are averaged against fading, over this time.


def is_mean(power_dbm: Float | float) -> Bool:
    return abs(power_dbm - np.rint(power_dbm)) > 0.004


class Pace:
    def __init__(self) -> None:
        self.time, self.interval_s, self.power_dbm = -math.inf, math.nan, math.nan
        self._reports: deque[tuple[float, float]] = deque(maxlen=KEPT)  # The newest first.
        self._milliwatts = self._count = 0.0  # This sum and its count fade with time.

    def add(self, time: float, power_dbm: float) -> None:
        gap_s, self.time = abs(time - self.time), time
        if gap_s > MEAN_S:
            self._reports.clear()
        self._reports.appendleft((time, power_dbm))
        times, values = zip(*self._reports, strict=True)
        if len(times) > 1:
            self.interval_s = median_low(abs(later - earlier) for later, earlier in pairwise(times))
        elif math.isnan(self.interval_s) and gap_s < SLOWEST_S:
            self.interval_s = gap_s
        kept = math.exp(-gap_s / FADING_S)
        self._milliwatts, self._count = (
            kept * self._milliwatts + float(np.power(10, np.float32(power_dbm) / 10)),
            kept * self._count + 1,
        )
        if self.interval_s > SLOW_S and is_mean(np.array(values)).any():
            self.power_dbm = float(_kriging(tuple(round(abs(time - each)) for each in times)) @ values)
        else:
            self.power_dbm = 10 * math.log10(self._milliwatts / self._count)


@lru_cache(1024)
def _kriging(ages_s: tuple[int, ...]) -> Float:
    """The weights [report] of means that ended so long ago."""
    second, age, count = np.arange(max(ages_s) + MEAN_S), np.array(ages_s)[:, None], len(ages_s)
    means = ((second >= age) & (second < age + MEAN_S)) / MEAN_S
    system = np.ones((count + 1, count + 1))
    system[:-1, :-1] = means @ (NOISE_S * np.eye(len(second)) - abs(second[:, None] - second)) @ means.T
    system[np.diag_indices(count + 1)] += [0.01] * count + [-1]  # Two reports may be of the same seconds.
    return np.linalg.solve(system, np.append(means @ -(second + 0.5), 1))[:-1]
