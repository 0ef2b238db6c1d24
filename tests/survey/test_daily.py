"""Daily use: nothing is kept until it is turned on, then only motion, and never more than the bounds."""

import shutil
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from edge.csi import assemble_frames, read_capture
from edge.hub.config.settings import Device, Settings
from edge.hub.outputs.heard import HeardDatagrams
from edge.locate import Fix
from edge.site import Router, Site, open_survey
from edge.site.takes.notes import TakeNote
from edge.survey import Recorder, daily
from edge.survey.daily import DailyUse
from tests.support.radio.nexmon import DEVICE, payload, stacked
from tests.support.waiting import wait_for

SITE = Site("den", ((0, 0), (8, 0), (8, 5), (0, 5)), (Router("a"), Router("b")), bandwidth=20)
STRANGER = 0x00AABBCCDDEE
ON = Settings(devices=(Device("phone", DEVICE),), daily_use=True)


class Home:
    def __init__(self, folder, clock):
        self.clock, self.fitting, self._count = clock, False, 0
        self.recorder = Recorder(folder, lambda: {"phone": DEVICE})
        self.store = DailyUse(self.recorder, lambda: self.fitting)
        self.store.on_site(SITE, None)
        self.store.on_settings(ON)

    def live(self, seconds, moving, x=1.0, rate_hz=4):
        """The phone and a stranger send frames of two cores."""
        for _ in range(seconds):
            fix = Fix(DEVICE, self.clock.time(), x, 1, 1, 0, 1, "", ("a",), np.ones(1), moving=moving)
            self.store.on_fixes([("phone", fix)])
            sent = [(k, sender, core) for k in range(rate_hz) for sender in (DEVICE, STRANGER) for core in (0, 1)]
            rows = stacked([payload(core, 0, self._count + k + 1, sender, bandwidth=20) for k, sender, core in sent])
            frame, senders, core = np.array(sent).T
            for router in SITE.router_names:
                for part in np.array_split(np.arange(len(rows)), 3):
                    times = self.clock.time() + (frame / rate_hz + core / 500 + 0.009)[part]
                    self.store.on_heard(HeardDatagrams(router, times, senders[part], rows[part]))
            self.clock.now, self._count = self.clock.now + 1, self._count + rate_hz

    def settle(self):
        self.clock.now += daily.LONGEST_S
        wait_for(lambda: self.store.on_health({}) or not self.store._stretches)
        return self.recorder.folder.takes(SITE)

    def stroll(self, x=1.0, **more):
        self.live(4, 0.9, x, **more)
        return self.settle()


@pytest.fixture
def home(tmp_path, clock):
    home = Home(tmp_path / "survey", clock)
    yield home
    home.store.close()
    home.recorder.close()


def test_nothing_is_written_until_it_is_turned_on_or_after_it_is_turned_off(home):
    home.store.on_settings(replace(ON, daily_use=False))
    assert home.stroll() == [] and not home.recorder.folder.path.exists()
    home.store.on_settings(ON)
    home.live(4, 0.9)
    home.store.on_settings(replace(ON, daily_use=False))
    assert home.settle() == [] and not list(home.recorder.folder.path.iterdir())


def test_a_walk_and_the_start_of_its_stay_become_an_ordinary_take_of_that_device_alone(home, caplog):
    home.live(5, 0.1)
    began = home.clock.time()
    home.live(6, 0.9)
    home.live(20, 0.1)
    [take] = home.settle()
    assert (take["daily"], take["time"], take["seconds"]) == (True, began, 9)
    [opened] = open_survey(home.recorder.folder.path, SITE).takes
    assert np.array(opened.span) - began == pytest.approx([0, 8.8], abs=0.1) and not caplog.messages
    assert set(read_capture(opened.path / "a.pcap").sender) == {DEVICE}


def test_a_fidget_or_a_way_that_was_walked_often_today_is_not_kept(home, monkeypatch):
    monkeypatch.setattr(daily, "ENOUGH_VISITS", 2)
    home.live(1, 0.9)
    assert home.settle() == []
    assert [len(home.stroll(x)) for x in (1, 1, 1, 5)] == [1, 2, 2, 3]


def test_a_busy_sender_is_thinned_to_the_same_whole_frames_at_every_router(home):
    [take] = home.stroll(rate_hz=100)
    a, b = (assemble_frames(read_capture(home.recorder.folder.path / take["name"] / f"{it}.pcap")) for it in "ab")
    assert len(a.time) == pytest.approx(4 * daily.FRAMES_A_SECOND, abs=1)
    assert (a.cores.sum(axis=1) == 2).all() and np.array_equal(a.time, b.time)


@pytest.mark.parametrize("bound", ["MOST_TAKES", "MOST_BYTES"])
def test_the_oldest_stretches_go_but_never_the_operators_takes(home, monkeypatch, bound):
    [first] = home.stroll()
    path = home.recorder.folder.path
    TakeNote(time=1.0).write(shutil.copytree(path / first["name"], path / "daily-walk"))
    TakeNote(time=time.time() - 91 * 86_400, daily=True).write(shutil.copytree(path / first["name"], path / "aged"))
    monkeypatch.setattr(daily, bound, 2 if bound == "MOST_TAKES" else 2.5 * first["size"])
    times = [home.stroll()[-1]["time"] for _ in range(3)]
    assert sorted(take["time"] for take in home.settle()) == [1, *times[1:]]
    home.recorder.remove(SITE, home.settle()[-1]["name"])
    home.store.empty()
    assert home.recorder.folder.names() == ["daily-walk"] and home.recorder.folder.bin.items() == []


def test_nothing_is_added_during_a_fit_or_the_operators_own_take(home):
    home.fitting = True
    assert home.stroll() == []
    home.fitting = False
    home.recorder.start(SITE, "phone", None)
    assert home.stroll() == []


def test_a_nearly_full_disk_is_left_to_the_operator_and_health_says_so(home, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=1 << 34, free=100 << 20))
    assert home.stroll() == []
    wait_for(lambda: home.store.add_health(health := {"problems": []}) or "nearly full" in str(health))
