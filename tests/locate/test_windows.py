"""Readings are cut into windows by their own times."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from edge.csi.readings import FeatureSettings, read_rssi
from edge.locate.windows import Windows


@given(
    st.lists(st.floats(0.0005, 0.3), min_size=1, max_size=60),
    st.integers(1, 20),
    st.sampled_from([1, 10, 50]),
    st.booleans(),
)
def test_windows_keep_the_rate_and_do_not_depend_on_batching(gaps, pieces, rate_hz, sparse):
    time = np.cumsum(gaps)
    readings = read_rssi(time, np.arange(len(time)) % 3, np.full(len(time), -50), FeatureSettings("rssi"))

    def cut(pieces):
        windows, found = Windows(rate_hz, sparse), []
        for rows in [*np.array_split(np.arange(len(time)), min(pieces, len(time))), None]:
            if rows is not None:
                windows.push(readings[rows])
            if closed := windows.close(1e9 if rows is None else np.nextafter(time[rows[-1]], 0)):
                found += [closed[1].time[closed[2] == number].tolist() for number in range(len(closed[0]))]
        return found

    whole = cut(1)
    assert cut(pieces) == whole
    assert 1 <= len(whole) <= np.ptp(time) * rate_hz + 2
    used = [each for window in whole for each in window]
    assert used == sorted(set(used))
