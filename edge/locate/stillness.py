"""Whether a device has moved. A step of a few centimetres changes every router's CIR; a passer-by changes a few."""

import numpy as np

from edge.arrays import Bool
from edge.csi.fingerprints import Fingerprints

SAME_CORRELATION = 0.93  # The correlation of two CIRs from one spot, despite the receiver's faults.
SAME_POWER_DB, SAME_DELAY_NS = 2.0, 3.0  # Within these the power, and a sounder's delay, count as unchanged.


def alike(one: Fingerprints, other: Fingerprints) -> Bool:
    """[window]: at least half the routers that heard both heard the same. Never so for power alone."""
    correlation = abs(np.vecdot(other.taps, one.taps).sum(2))
    both = (correlation > 0) & (one.width == other.width)
    power_db, delay_ns = abs(one.power_dbm - other.power_dbm), abs(one.delay_ns - other.delay_ns)
    same = both & (correlation > SAME_CORRELATION) & ~((power_db > SAME_POWER_DB) | (delay_ns > SAME_DELAY_NS))
    return 2 * same.sum(1) >= np.maximum(both.sum(1), 1)
