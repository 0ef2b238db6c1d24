"""Redos, dropouts, clocks, names and full disks."""

import errno
import os
import shutil
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from edge.errors import InputError
from edge.hub.outputs.heard import HeardDatagrams
from edge.site import Router, Site, Zone, open_survey
from edge.survey import Recorder
from edge.survey.recording import Mark
from tests.support.crashes import crashes
from tests.support.house import HOUSE
from tests.support.radio.nexmon import DEVICE, payload, stacked
from tests.support.waiting import wait_for

OUTLINE = ((0, 0), (8, 0), (8, 5), (0, 5))
SITE = Site("den", OUTLINE, (Router("a"), Router("b")), zones=(Zone("study", OUTLINE),), bandwidth=20)
TABLET = 0x00AABBCCDDEE
WHOLE = {"a": (0, 10), "b": (0, 10)}


@pytest.fixture
def recorder(tmp_path, clock):
    recorder = Recorder(tmp_path / "survey", lambda: {"phone": DEVICE, "tablet": TABLET})
    recorder.clock = clock
    yield recorder
    recorder.close()


def hear(recorder, router, start, end, sender=DEVICE, origin=None):
    """Five frames a second, between two times of the recording."""
    steps = np.arange(5 * start, 5 * end)
    rows = stacked([payload(0, 0, step + 1, sender, bandwidth=20) for step in steps])
    origin = origin or recorder.recording.began_unix
    recorder.on_heard(HeardDatagrams(router, origin + steps / 5, np.full(len(rows), sender), rows))


def begin(recorder, xy=(1.0, 2.0), name=None, heard=WHOLE, site=SITE, seconds=10, **more):
    """A recording that has run for `seconds`, in which each router heard the phone from one time to another."""
    recording = recorder.start(site, "phone", xy, 600, name, **more)
    recorder.clock.now += seconds
    for router, times in heard.items():
        hear(recorder, router, *times)
    wait_for(lambda: all(recording.hearing.routers[router].runs for router in heard))
    return recording


def record(recorder, *arguments, **more):
    begin(recorder, *arguments, **more)
    recorder.stop()
    return recorder.outcome


def content(take):
    return b"".join(path.read_bytes() for path in sorted(take.glob("*.pcap")))


def survey_of(folder):
    points = folder.points(SITE)
    return {name: (content(folder.path / name), points.get(name)) for name in folder.names()}


def binned(folder):
    return [(content(item.path), item.facts["xy"] and tuple(item.facts["xy"])) for item in folder.bin.items()]


@pytest.mark.parametrize("heard", [{"a": (0, 3), "b": (0, 3)}, {"a": (0, 10), "b": (0, 3)}, {"a": (0, 10)}])
def test_a_redo_in_which_routers_drop_out_waits_for_the_operator(recorder, heard):
    record(recorder)
    before = survey_of(recorder.folder)
    outcome = record(recorder, (3.0, 3.0), "p001", heard)
    assert (outcome.kept, outcome.asks, survey_of(recorder.folder)) == (False, True, before)
    assert "against 10 s before" in outcome.text
    [stub] = binned(recorder.folder)
    recorder.restore(SITE, outcome.binned)
    assert (survey_of(recorder.folder), binned(recorder.folder)) == ({"p001": stub}, [before["p001"]])
    with pytest.raises(InputError, match="no longer in the bin"):
        recorder.restore(SITE, outcome.binned)


def test_a_sound_redo_replaces_its_take_which_can_be_brought_back(recorder):
    record(recorder)
    before = survey_of(recorder.folder)
    assert record(recorder, (3.0, 3.0), "p001", {"a": (0, 9), "b": (1, 10)})[:3] == (
        True,
        "saved p001: 90 frames.",
        False,
    )
    recorder.restore(SITE, recorder.folder.bin.newest().id)
    assert survey_of(recorder.folder) == before


def test_a_redo_of_a_walk_without_its_taps_is_poorer(recorder):
    begin(recorder, None)
    recorder.mark(SITE, [Mark(at, (at, 1)) for at in (1, 4, 7)])
    recorder.stop()
    assert "0 taps, against 3" in record(recorder, None, "walk1").text


def test_a_take_is_redone_only_with_its_own_device_while_that_is_listed(recorder):
    record(recorder)
    (recorder.folder.path / "p001" / "take.json").unlink(missing_ok=True)  # As an earlier release left it.
    with pytest.raises(InputError, match="p001 was recorded with phone"):
        recorder.start(SITE, "tablet", (1.0, 2.0), 60, "p001")
    assert recorder.folder.takes(SITE)[0]["device"] == "02:00:00:00:00:01"
    recorder._devices = lambda: {"tablet": TABLET}
    assert recorder.start(SITE, "tablet", (1.0, 2.0), 60, "p001").name == "p001"


def test_a_discarded_walk_comes_back_beside_a_later_one_of_its_name(recorder):
    begin(recorder, None)
    recorder.mark(SITE, [Mark(1, (1, 1))])
    recorder.stop(keep=False)
    discarded = recorder.outcome.binned
    assert recorder.folder.names() == [] and record(recorder, None).kept
    assert recorder.restore(SITE, discarded) == "walk2"
    assert list(open_survey(recorder.folder.path, SITE).marks) == ["walk2"]


def test_two_pages_tap_in_one_walk_and_may_repeat_themselves(recorder):
    begin(recorder, None)
    for mark in [Mark(1, (1, 1), "", "a1"), Mark(3, (3, 1), "", "a2"), Mark(2, (2, 1), "", "b1")] * 2:
        recorder.add_mark(SITE, mark)
    recorder.remove_mark(SITE, "a2")
    recorder.stop()
    assert open_survey(recorder.folder.path, SITE).marks["walk1"][:, 1].tolist() == [1, 2]


def test_taps_count_only_while_the_phone_is_heard(recorder, tmp_path, caplog):
    begin(recorder, None, seconds=30)
    recorder.mark(SITE, [Mark(at, (at / 4, 1)) for at in (4, 16, 20, 28)])
    progress = recorder.progress()
    assert ([mark["heard"] for mark in progress["marks"]], progress["silent"]) == ([True] + [False] * 3, ["a", "b"])
    crashed = Recorder(shutil.copytree(recorder.folder.path, tmp_path / "crashed"), dict)
    crashed.recover(SITE)
    recorder.stop()
    assert recorder.outcome.flawed and "No router heard the device for 20 of its 30 s" in recorder.outcome.text
    for folder in (recorder.folder, crashed.folder):
        [take] = folder.takes(SITE)
        assert take["marks"] == [{"xy": [1, 1], "floor": ""}] and "3 of its 4 taps" in take["faults"][-1]
        caplog.clear()
        assert len(open_survey(folder.path, SITE).marks["walk1"]) == 1 and "marks" not in caplog.text


def test_a_router_that_dies_in_a_take_is_named_then_and_afterwards(recorder):
    begin(recorder, heard={"a": (0, 10), "b": (0, 3)})
    assert recorder.progress()["silent"] == ["b"]
    recorder.stop()
    assert recorder.outcome.flawed and "The router b heard nothing for 7 of its 10 s" in recorder.outcome.text
    assert "The router b heard nothing for" in Recorder(recorder.folder.path, dict).folder.takes(SITE)[0]["faults"][-1]


@pytest.mark.parametrize("step_s", [-3600, -5, 3600])
def test_the_hubs_clock_may_be_set_in_a_walk(recorder, clock, caplog, step_s):
    recording = begin(recorder, None, heard={"a": (0, 8), "b": (0, 8)})
    clock.step_s = step_s
    for router in "ab":
        hear(recorder, router, 8, 9)  # Dated just before the step.
        hear(recorder, router, 9, 10, origin=recording.began_unix + step_s)
    recorder.mark(SITE, [Mark(at, (at / 2, 1)) for at in (1, 8.5, 9.5)])
    recorder.stop()
    survey = open_survey(recorder.folder.path, SITE)
    assert np.array(survey.takes[0].span) - recording.began_unix == pytest.approx([0, 9.8], abs=0.2)
    assert len(survey.marks["walk1"]) == 3 and not caplog.messages


@pytest.mark.parametrize("name", ["hall.cap", "x.pcap", "b.pcap1", "hall.gz", "rssi.csv", "~$hall", "{a}"])
def test_a_router_keeps_its_takes_under_any_name_also_in_the_bin(recorder, name):
    record(recorder)
    record(recorder)
    removed = recorder.remove(SITE, "p002")
    for old, new in (("a", name), (name, "study")):
        site = replace(SITE, routers=(Router(new), Router("b")))
        for _ in range(2):
            recorder.follow_renames({old: new}, site.router_names)
        assert open_survey(recorder.folder.path, site).takes[0].routers == (new, "b")
    recorder.restore(site, removed)
    assert [take["missing"] for take in recorder.folder.takes(site)] == [[], []]


@pytest.mark.parametrize("name", ["'=x", "=x", "''-1", "a,b"])
def test_a_floor_keeps_its_points_under_any_name_also_in_the_bin(recorder, name):
    heard = {HOUSE.router_names[0]: (0, 10)}
    for _ in range(2):
        record(recorder, (2.0, 2.0), heard=heard, site=HOUSE, floor="upper")
    removed = recorder.remove(HOUSE, "p002")
    floors = tuple(replace(it, name=name) if it.name == "upper" else it for it in HOUSE.floors)
    site = replace(HOUSE, floors=floors, stairs=(), zones=(), walls=(), obstacles=(), routers=HOUSE.routers[:1])
    recorder.folder.follow_floors({"upper": name})
    recorder.restore(site, removed)
    record(recorder, (2.0, 2.0), heard=heard, site=site, floor=name)
    assert recorder.folder.labels(site) == dict.fromkeys(["p001", "p002", "p003"], (2, 2, 1))


def test_one_unusable_take_or_set_of_marks_is_listed_and_left_out(recorder, caplog):
    for _ in range(7):
        record(recorder, None)
    path = recorder.folder.path
    (path / "walk2" / "a.pcap").write_text("no capture, but some text")
    (path / "walk3" / "rssi.csv").write_text("time,router,rssi\n1,a,-50\n")
    (path / "walk4" / "marks.csv").write_text("time,x,y\n5,1,1\n")
    (path / "walk5" / "marks.csv").write_text("when?\n")
    (path / "walk6" / "take.json").write_text('{"format": 2}')
    for capture in (path / "walk7").glob("*.pcap"):
        capture.unlink()
    shutil.copy(path / "walk3" / "rssi.csv", path / "walk7")
    survey = open_survey(path, SITE)
    assert ([take.name for take in survey.takes], survey.marks) == (["walk1", "walk4", "walk5", "walk6"], {})
    for number in range(2, 8):
        assert any(f"walk{number}: " in text and "left out" in text for text in caplog.messages)
    assert {take["name"] for take in recorder.folder.takes(SITE) if "problem" in take} >= {"walk3", "walk5", "walk6"}
    assert record(recorder, None, "walk3").kept and recorder.remove(SITE, "walk5")


def test_a_stay_in_a_room_is_labelled_with_its_zone(recorder, caplog):
    with pytest.raises(InputError, match="did you mean 'study'"):
        recorder.start(SITE, "phone", None, 3, room="studdy")
    record(recorder, None, room="study", stem="here")
    assert open_survey(recorder.folder.path, SITE).rooms == {"here1": "study"}
    assert open_survey(recorder.folder.path, replace(SITE, zones=())).rooms == {} and "no zone" in caplog.text


@pytest.mark.parametrize("change", ["remove", "swap", "return", "set aside"])
def test_a_kill_at_any_step_leaves_every_take_in_the_survey_or_the_bin_with_its_point(recorder, change):
    folder = recorder.folder
    record(recorder, (1.0, 1.0))
    record(recorder, (2.0, 2.0), "p001")
    record(recorder, (3.0, 3.0))
    replaced, removed = folder.bin.newest().id, recorder.remove(SITE, "p002")
    known = sorted([*survey_of(folder).values(), *binned(folder)])
    with crashes(folder.path) as copies:
        if change == "remove":
            recorder.remove(SITE, "p001")
        elif change == "set aside":
            folder._write_note("p001", (1.0, 1.0), "", aside="replaced")
            folder.bin.get(replaced).path.rename(folder.draft)
            folder.set_aside("a poorer redo")
        else:
            recorder.restore(SITE, replaced if change == "swap" else removed)
    assert len(copies) > 3
    for copy in copies:
        (found := Recorder(copy, dict)).recover(SITE)
        assert sorted([*survey_of(found.folder).values(), *binned(found.folder)]) == known


def test_a_take_ends_before_the_disk_is_full_and_the_bin_gives_way_to_the_next(recorder, monkeypatch):
    record(recorder)
    recorder.remove(SITE, "p001")
    recording = begin(recorder)

    def usage(_):
        return SimpleNamespace(total=1 << 30, free=0 if recorder.folder.bin.items() else 1 << 29)

    monkeypatch.setattr(shutil, "disk_usage", usage)
    hear(recorder, "a", 10, 11)
    recording.finished.wait()
    assert recorder.outcome.kept and "ended early by a full disk" in recorder.outcome.text
    assert record(recorder).kept and recorder.folder.bin.items() == []


def test_on_a_disk_that_takes_no_byte_a_take_can_be_removed_and_what_was_heard_is_then_kept(recorder, monkeypatch):
    def refuse(_):
        if (recorder.folder.path / "p001").exists():
            raise OSError(errno.ENOSPC, "No space left on device")

    record(recorder)
    begin(recorder, (3.0, 3.0))
    monkeypatch.setattr(os, "fsync", refuse)
    recorder.stop()
    assert "the disk is full" in recorder.outcome.text
    assert recorder.remove(SITE, "p001") == ""
    recorder.recover(SITE)
    assert open_survey(recorder.folder.path, SITE).points == {"p002": (3, 3)}
