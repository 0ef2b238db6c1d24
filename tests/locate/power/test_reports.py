"""The pace, the lag and the silence of routers are found from their reports."""

import numpy as np
import pytest

from edge.csi.fingerprints import pool
from edge.csi.readings import FeatureSettings, read_rssi
from edge.locate.power.pace import Pace
from edge.locate.power.reports import Reports
from trainer.twin import Nodes

RSSI = FeatureSettings("rssi")


def present(reports, heard):
    """After each (time, router, dBm) in turn."""
    reports.clear(0)
    for time, router, dbm in sorted(heard):
        window = pool(read_rssi([time], [router], [dbm], RSSI), np.zeros(1, int), 1, 3, RSSI)
        now = reports.add(np.zeros(1, int), np.array([time], float), window)
    return now


def test_a_running_mean_is_brought_up_to_date():
    time = np.arange(0, 60, 0.1)
    pace = Pace()
    for at, dbm in zip(*Nodes(4).reports(time, -50 - time / 3, np.random.default_rng(0)), strict=True):
        pace.add(at, dbm)
    true = -50 - at / 3
    assert pace.interval_s == pytest.approx(5) and dbm - true == pytest.approx(2.5, abs=0.1)
    assert abs(pace.power_dbm - true) < 1


@pytest.mark.parametrize(("interval_s", "fraction"), [(5, 0), (0.5, 0.25)])
def test_whole_numbers_and_fast_reports_are_not_extrapolated(interval_s, fraction):
    pace = Pace()
    for number, dbm in enumerate([-80] * 5 + [-60]):
        pace.add(number * interval_s, dbm + fraction)
    assert -70 < pace.power_dbm < -60


def test_a_report_stands_until_its_router_has_missed_some_and_then_bounds_the_power():
    others = [(time, 1, -85) for time in range(1, 60, 5)] + [(time, 2, -60) for time in range(2, 60, 5)]
    heard, reports = [(0, 0, -70), (5, 0, -70), *others], Reports(3)
    held, most_dbm, slow = present(reports, [each for each in heard if each[0] < 15])
    assert held.power_dbm[0] == pytest.approx([-70, -85, -60]) and np.isnan(most_dbm).all() and slow.all()
    held, most_dbm, _ = present(reports, heard)
    assert held.heard[0].tolist() == [False, True, True] and most_dbm[0, 0] == -85
    reports.offline[0] = True
    assert np.isnan(present(reports, heard).most_dbm).all()


def test_a_device_that_was_silent_makes_no_router_silent():
    heard = [(time + router, router, -70) for time in (0, 5, 10) for router in range(3)] + [(300, 0, -70)]
    held, most_dbm, _ = present(Reports(3), heard)
    assert held.heard[0].tolist() == [True, False, False] and np.isnan(most_dbm).all()


def test_gateways_that_report_twice_a_minute_all_count():
    heard = [(time + 10 * router, router, -70) for time in (0, 30, 60) for router in range(3)]
    held, _, slow = present(Reports(3), heard)
    assert held.heard.all() and slow.all()


def test_a_fast_sender_is_not_slow():
    assert not present(Reports(3), [(time, router, -70) for time in range(9) for router in range(3)]).slow.any()
