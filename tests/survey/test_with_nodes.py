"""Takes and daily use at the pace of nodes, which report every 5 s and hear only what is near them."""

import shutil

import numpy as np
import pytest

from edge.hub.config.settings import Settings, parse_device
from edge.hub.outputs.heard import HeardReports
from edge.locate import Fix
from edge.site import Router, Site, open_survey
from edge.survey import Recorder, daily
from edge.survey.recording import Mark
from tests.support.waiting import wait_for

SITE = Site("den", ((0, 0), (30, 0), (30, 5), (0, 5)), (Router("=hall, east"), Router("b"), Router("far")))
WATCH = parse_device("watch=id:watch:ann")
SETTINGS = Settings(devices=(WATCH,), espresense=True, daily_use=True)


@pytest.fixture
def recorder(tmp_path, clock):
    recorder = Recorder(tmp_path / "survey", lambda: {"watch": WATCH.mac})
    recorder.on_settings(SETTINGS)
    yield recorder
    recorder.close()


def report(listener, clock, rounds, nodes=SITE.router_names[:2]):
    """Of the watch and a stranger."""
    for _ in range(rounds):
        clock.now += 5
        for node in nodes:
            listener.on_heard(
                HeardReports(node, np.full(2, clock.time()), np.array([WATCH.mac, 7]), np.array([-70.25, -50]))
            )


def test_gaps_between_reports_and_nodes_out_of_range_are_no_faults(recorder, clock):
    recorder.start(SITE, "watch", None)
    report(recorder, clock, 5)
    report(recorder, clock, 7, ["b"])
    recorder.mark(SITE, [Mark(7.5, (1, 1)), Mark(57.5, (20, 1))])
    recorder.stop()
    assert recorder.outcome[:3] == (True, "saved walk1: 17 reports.", False)
    survey = open_survey(recorder.folder.path, SITE, WATCH.mac)
    assert (survey.takes[0].routers, survey.takes[0].problems) == (SITE.router_names[:2], ())
    assert len(survey.marks["walk1"]) == 2
    assert "-50" not in (recorder.folder.path / "walk1/rssi.csv").read_text()


def test_a_short_take_is_told_how_long_is_enough(recorder, clock):
    assert recorder.start(SITE, "watch", (1, 1)).seconds == 30
    report(recorder, clock, 2)
    recorder.stop()
    assert recorder.outcome.flawed and "record for 20 s or more" in recorder.outcome.text


def test_a_poorer_redo_asks_and_an_interrupted_take_is_kept(recorder, clock, tmp_path):
    recorder.start(SITE, "watch", None)
    report(recorder, clock, 12)
    wait_for(lambda: sum(recorder.progress()["frames"].values()) == 24)
    crashed = Recorder(shutil.copytree(recorder.folder.path, tmp_path / "crashed"), dict)
    recorder.stop()
    crashed.recover(SITE)
    assert [(take["seconds"], take["faults"]) for take in crashed.folder.takes(SITE)] == [
        (55, ("It was interrupted.",))
    ]
    recorder.start(SITE, "watch", None, name="walk1")
    report(recorder, clock, 4)
    recorder.stop()
    assert recorder.outcome.asks and "for 15 s, against 55 s before" in recorder.outcome.text


def test_a_change_to_routers_ends_the_take(recorder, clock):
    recording = recorder.start(SITE, "watch", None)
    report(recorder, clock, 4)
    recorder.on_settings(Settings(devices=(WATCH,)))
    recording.finished.wait()
    assert recorder.folder.signals() == {"rssi"}


def test_daily_use_keeps_one_stretch_across_the_gaps(recorder, clock):
    store = daily.DailyUse(recorder)
    store.on_site(SITE, None)
    store.on_settings(SETTINGS)
    for step in range(6):
        store.on_fixes([("watch", Fix(WATCH.mac, clock.time(), step, 1, 1, 0, 1, "", ("b",), np.ones(1), moving=0.9))])
        report(store, clock, 1)
    clock.now += daily.LONGEST_S
    (take,) = wait_for(lambda: recorder.folder.takes(SITE))
    store.close()
    assert take["daily"] and len((recorder.folder.path / take["name"] / "rssi.csv").read_text().splitlines()) == 1 + 12
