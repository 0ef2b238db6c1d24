"""What Bluetooth nodes publish of the adverts that they hear."""

from importlib.resources import files

import numpy as np
import pytest

from edge.csi import FeatureSettings
from edge.site import open_survey, open_take, read_site
from trainer.cli import main
from trainer.twin import Nodes

HOUSE = files("trainer.demo") / "house.toml"
TIME = np.arange(0, 120, 0.1)
rng = np.random.default_rng


@pytest.mark.parametrize(("version", "lag_s"), [(3, 0), (4, 7.5)])
def test_a_ramp_is_reported_every_five_seconds_and_late_by_half_of_the_mean(version, lag_s):
    time, rssi_dbm = Nodes(version).reports(TIME, -TIME / 2, rng(0))
    assert np.diff(time) == pytest.approx(5)
    assert (time + 2 * rssi_dbm)[3:] == pytest.approx(lag_s, abs=1.1 if version == 3 else 0.1)
    assert (rssi_dbm % 1).any() == (version == 4)


def test_nodes_are_out_of_step_and_the_mean_ignores_a_deep_fade():
    adverts = np.where(np.arange(len(TIME)) % 10 == 9, -90.0, -60.0)
    (one, values), (other, _) = (Nodes().reports(TIME, adverts, rng(seed)) for seed in (0, 1))
    assert abs(one[0] - other[0]) > 0.1 and (values == -60).all()


@pytest.mark.parametrize("version", [3, 4])
def test_nothing_is_sent_of_a_device_that_is_too_weak_or_no_longer_heard(version):
    heard = (TIME < 20) | (TIME > 60)
    time, _ = Nodes(version).reports(TIME[heard], np.where(TIME < 90, -70.0, -99.0)[heard], rng(0))
    assert not ((time > 25) & (time < 60)).any() and 85 < time[-1] < 105
    assert not len(Nodes(version).reports(TIME[:0], TIME[:0], rng(0))[0])


def test_simulate_writes_surveys_and_evenings_at_the_nodes_pace(tmp_path, capsys):
    flags = ["--nodes=4", "--labels=2", "--walk=30", f"--evening={tmp_path / 'later'}", "--minutes=1"]
    assert main(["simulate", str(HOUSE), f"--out={tmp_path / 'survey'}", *flags]) == 0
    site = read_site(HOUSE)
    for take in [*open_survey(tmp_path / "survey", site).takes, open_take(tmp_path / "later/evening", site)]:
        readings = take.readings(FeatureSettings("rssi"))
        assert not take.problems and (readings.power_dbm[:, 0] % 1).any()
        loudest = readings.time[readings.router == readings.router[readings.power_dbm[:, 0].argmax()]]
        assert len(loudest) >= 3 and np.median(np.diff(loudest)) == pytest.approx(5, abs=0.01)
    assert main(["simulate", str(HOUSE), f"--out={tmp_path / 'other'}", "--nodes=4", "--signal=csi"]) != 0
    assert "only RSSI" in capsys.readouterr().err
