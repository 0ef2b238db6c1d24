"""What a take used to lose or muddle without a word: the hour that autumn repeats, and a phone's other address."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from edge.csi.readings import FeatureSettings
from edge.csi.summary import summarise
from edge.errors import InputError
from edge.site import open_take, read_site
from tests.support.logs import SITE, log_of, read
from tests.support.radio.nexmon import START, pcap, recording

PHONE, NEW = 0x02_00_00_00_00_01, 0xDA_01_02_03_04_05


def test_the_shared_cases(shared):
    folder = shared / "inputs/unsaid"
    site = read_site(folder / "site.toml")
    autumn, changed = (open_take(folder / name, site) for name in ("summer-time-ends", "address-changes"))
    time = autumn.readings(FeatureSettings("rssi")).time
    assert (len(time), np.ptp(time), len(autumn.problems)) == (520, 7770, 1)
    assert any("02:00:00:00:00:01" in problem and "da:01:02:03:04:05" in problem for problem in changed.problems)
    assert not summarise(folder / "three-cores.pcap")["problems"]


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%H:%M:%S"])
@pytest.mark.parametrize("order", ["mixed", "newest first", "router by router"])
@pytest.mark.parametrize("minutes", [range(0, 200, 1), range(70, 130, 1), range(0, 200, 13)], ids=str)
def test_the_repeated_hour_is_unfolded(tmp_path, caplog, form, order, minutes):
    local = [datetime(2026, 10, 25, 0, 30) + timedelta(minutes=each - 60 * (each >= 90)) for each in minutes]
    rows = [(time.strftime(form), name, -40 - k % 50) for k, time in enumerate(local) for name in ("hall", "study")]
    rows = {"mixed": rows, "newest first": rows[::-1], "router by router": rows[::2] + rows[1::2]}[order]
    found = read(tmp_path, log_of(rows))
    assert (found[:, 0] - found[0, 0]).tolist() == np.repeat(60 * (np.array(minutes) - minutes[0]), 2).tolist()
    assert found[::2, 2].tolist() == [-40 - k % 50 for k in range(len(local))]
    assert "summer time" in caplog.text


@pytest.mark.parametrize(("day", "hour", "shuffled"), [("10-25", 14, False), ("07-25", 2, False), ("10-25", 2, True)])
def test_other_disorder_adds_no_hour(tmp_path, caplog, day, hour, shuffled):
    minutes = np.random.default_rng(0).permutation(60) if shuffled else np.roll(np.arange(60), 20)
    rows = [(f"2026-{day} {hour:02}:{minute:02}:00", "hall", -60) for minute in minutes]
    assert np.ptp(read(tmp_path, log_of(rows))[:, 0]) == 59 * 60
    assert "summer time" not in caplog.text


@pytest.mark.parametrize(("start", "frames", "warns"), [(5, 30, True), (-4, 30, True), (1, 30, False), (5, 1, False)])
def test_a_sender_that_takes_over_from_the_device_is_named(tmp_path, start, frames, warns):
    records = recording(frames=40, sender=PHONE) + recording(frames=frames, start=START + start + 0.05, sender=NEW)
    (tmp_path / "hall.pcap").write_bytes(pcap(sorted(records)))
    problems = [problem for problem in open_take(tmp_path, SITE).problems if "da:01:02:03:04:05" in problem]
    assert len(problems) == warns and all("02:00:00:00:00:01" in problem for problem in problems)


def test_a_logs_filler_is_found_although_a_real_reading_is_lower(tmp_path):
    rows = [(START + k, -60, -110) for k in range(10)] + [(START + 10, -60, -112)]
    assert read(tmp_path, log_of(rows, "time,hall,study"))[:, 2].tolist() == [-60] * 11 + [-112]


def test_a_log_of_json_lines_is_called_that(tmp_path):
    with pytest.raises(InputError, match="is JSON Lines, not CSV"):
        read(tmp_path, '{"time": 1, "router": "hall", "rssi": -60}\n')
