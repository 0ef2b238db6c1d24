"""Bluetooth nodes, as ESPresense's firmware runs them. They publish far less than they hear.

The pace, the mean and the range are the firmware's defaults. The adverts' rate and power are assumed.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from edge.arrays import Float

ADVERT_OFFSETS_HZ = (-38e6, -14e6, 40e6)  # Bluetooth's three advertising channels, from the middle of its band.
ADVERT_DB = -25.0  # An advert's power as a node reads it, beside that of a Wi-Fi frame at a router.
ADVERT_S = 0.4  # Between the adverts that a node catches.

REPORT_S, MEAN_S = 5.0, 15.0
FENCE = 1.5  # Version 4's mean leaves out adverts that lie so many interquartile ranges beyond the quartiles.
WEAKEST_DBM = -92.0  # A node sends nothing of a weaker device, which it takes to be beyond 16 m.


@dataclass(frozen=True)
class Nodes:
    """Version 3 reports the last advert in whole dB, and version 4 a trimmed mean of the last MEAN_S."""

    version: int = 4

    def reports(self, time: Float, rssi_dbm: Float, rng: Generator) -> tuple[Float, Float]:
        """The times and values that one node publishes of the adverts that it heard, which are in order of time.

        Its clock is not in step with the other nodes', and it reports only a device that it has heard again since.
        """
        if not len(time):
            return time, rssi_dbm
        ticks = np.arange(time[0] + rng.uniform(0, REPORT_S), time[-1], REPORT_S)
        ends = time.searchsorted(ticks, "right")
        heard = np.diff(ends, prepend=0) > 0
        ticks, ends = ticks[heard], ends[heard]
        if self.version < 4:
            values = np.rint(rssi_dbm[ends - 1])
        else:
            starts = time.searchsorted(ticks - MEAN_S)
            values = np.round([_trimmed_mean(rssi_dbm[slice(*each)]) for each in zip(starts, ends, strict=True)], 2)
        return ticks[values >= WEAKEST_DBM], values[values >= WEAKEST_DBM]


def _trimmed_mean(values: Float) -> float:
    low, high = np.sort(values)[[len(values) // 4, 3 * len(values) // 4]]
    return float(values[abs(values - (low + high) / 2) <= (FENCE + 0.5) * (high - low) + 1e-6].mean())
