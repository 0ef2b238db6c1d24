"""The test for reboots, on made-up pairs."""

import numpy as np
import pytest

from edge.locate.model.calibration import KNOWN, Calibration
from edge.locate.monitor.monitors import NEW_WINDOW_S
from edge.locate.monitor.phases import PhaseMonitor


def pairs(offsets):
    """For a clear first path, heard by cores with these errors of phase."""
    wave = np.exp(1j * np.array(offsets))
    own = np.eye(4) - 0.9 * np.outer(wave, wave.conj()) / 4
    return (own / own.trace()).astype(np.complex64)


def seconds_to_alarm(routers):
    """After a while in which all fit, the first router stops fitting."""
    monitor = PhaseMonitor(Calibration(80, np.ones((routers, 4)), (KNOWN,) * routers), tuple(map(str, range(routers))))
    heard = np.stack(routers * [pairs([0, 0, 0, 0])])
    for _ in range(50):
        monitor.observe(heard, heard, 1)
    assert not monitor.uneasy
    heard[0] = pairs([0, np.pi / 2, np.pi, -np.pi / 2])
    for window in range(400):
        if monitor.stale():
            assert monitor.stale() == ("0",)
            return window * NEW_WINDOW_S
        monitor.observe(heard, heard, 1)
    return np.inf


@pytest.mark.parametrize("routers", [3, 6])
def test_a_reboot_is_found_within_seconds(routers):
    assert 1 < seconds_to_alarm(routers) < 5


def test_among_many_routers_a_few_metres_of_misfit_are_no_reboot_but_a_lasting_one_is():
    assert 6 < seconds_to_alarm(16) < 20
