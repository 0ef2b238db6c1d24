import itertools
import math
import shutil
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from edge.csi import read_capture
from edge.errors import InputError
from edge.hub.outputs.heard import HeardDatagrams
from edge.site import Obstacle, Router, Site, Wall, open_survey
from edge.site.geometry import barriers, distance, walkable
from edge.survey import Recorder, Senders, folder, sheets
from edge.survey.recording import Mark, Recording
from edge.survey.senders import MAX_SHOWN
from edge.survey.sketch import directions, sketch
from edge.survey.spots import CLEARANCE_M, suggest_spot
from tests.support.radio.nexmon import DEVICE, START, payload, stacked
from tests.support.waiting import wait_for

SITE = Site("den", ((0, 0), (8, 0), (8, 5), (0, 5)), (Router("a", (0.5, 4.5, 2)), Router("b")))
OTHER = 0x00AABBCCDDEE


def hear(listener, frames=25, router="a", sender=DEVICE, **fields):
    """Frames of four cores, in batches that split them."""
    rows = stacked([payload(core, 0, k + 1, sender, **fields) for k in range(frames) for core in range(4)])
    time = START + np.arange(len(rows)) // 4 * 0.1
    for part in np.array_split(np.arange(len(rows)), 3):
        listener.on_heard(HeardDatagrams(router, time[part], np.full(len(part), sender), rows[part]))
    return rows


def record(recorder, xy, name=None, frames=25):
    recorder.start(SITE, "phone", xy, 60, name)
    hear(recorder, frames)
    recorder.stop()


def frames_by_take(path):
    return {file.parent.name: len(read_capture(file)) // 4 for file in path.glob("[!.]*/a.pcap")}


@pytest.fixture
def recorder(tmp_path):
    recorder = Recorder(tmp_path / "survey", lambda: {"phone": DEVICE})
    yield recorder
    recorder.close()


def test_a_take_holds_exactly_the_devices_datagrams_and_opens_as_a_survey(recorder):
    hear(recorder)  # Before the take.
    recording = recorder.start(SITE, "phone", (1.0, 2.0), 60)
    sent = hear(recorder)
    hear(recorder, sender=OTHER)
    hear(recorder, router="b", sender=OTHER)
    wait_for(lambda: recorder.progress()["frames"] == {"a": 25, "b": 0})
    with pytest.raises(InputError, match="p001 is being recorded"):
        recorder.start(SITE, "phone", None)
    recorder.stop()
    assert recording.finished.is_set() and recorder.outcome[:2] == (True, "saved p001: 25 frames. Not heard by b.")
    record(recorder, None, frames=5)
    assert "That is few" in recorder.outcome.text

    path = recorder.folder.path
    stored = sorted(str(file.relative_to(path)) for file in path.rglob("*.*"))
    assert stored == ["p001/a.pcap", "p001/take.json", "points.csv", "walk1/a.pcap", "walk1/take.json"]
    assert (read_capture(path / "p001" / "a.pcap").words == sent[:, 18:].copy().view("<u4")).all()
    survey = open_survey(path, SITE)
    assert ([take.name for take in survey.takes], survey.points) == (["p001", "walk1"], {"p001": (1, 2)})
    assert recorder.folder.takes(SITE)[0].items() >= {"name": "p001", "xy": (1, 2), "missing": ["b"]}.items()


def test_a_redo_replaces_a_take_only_when_it_is_kept_and_was_heard(recorder):
    record(recorder, (1.0, 2.0))
    recorder.start(SITE, "phone", (3.0, 3.0), 0.05, "p001").finished.wait()
    assert not recorder.outcome.kept and "no router heard phone" in recorder.outcome.text
    assert "Wi-Fi 6 or 7" in recorder.outcome.text
    recorder.start(SITE, "phone", (3.0, 3.0), 60, "p001")
    hear(recorder, 7)
    recorder.stop(keep=False)
    assert (frames_by_take(recorder.folder.path), recorder.folder.points(SITE)) == ({"p001": 25}, {"p001": (1, 2)})
    record(recorder, (3.0, 3.0), "p001", frames=21)
    assert (frames_by_take(recorder.folder.path), recorder.folder.points(SITE)) == ({"p001": 21}, {"p001": (3, 3)})
    recorder.remove(SITE, "p001")
    assert [path.name for path in recorder.folder.path.glob("[!.]*")] == ["points.csv"]
    assert recorder.folder.points(SITE) == {}


def test_unlisting_the_device_ends_its_recording(recorder):
    recording = recorder.start(SITE, "phone", None)
    recorder.on_devices({})
    hear(recorder)
    recording.finished.wait()
    assert recorder.folder.names() == []


def test_a_spreadsheets_points_are_added_to_and_names_stay_text(recorder):
    record(recorder, (1.0, 2.0))
    path = recorder.folder.path
    (path / "p001").rename(path / "=1+1")
    (path / "points.csv").unlink()
    (path / "Points.CSV").write_text("Y;X;Point\n2,5;1,5;=1+1\n", encoding="utf-16")
    record(recorder, (4.0, 4.0))
    assert (path / "Points.CSV").read_text("utf-16") == "Y;X;Point\n2,5;1,5;=1+1\n4,000;4,000;p001\n"
    record(recorder, (2.0, 1.0), "=1+1")
    assert open_survey(path, SITE).points == {"=1+1": (2, 1), "p001": (4, 4)}


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_recording_changes_only_its_own_row_of_the_users_points(recorder, encoding, newline):
    for _ in range(3):
        record(recorder, (1.0, 2.0))
    rows = [
        "Measured by laser",
        "point,note,x,y,by",
        'P001,"by the door,\nnot the café",1.5,2,me',
        "# The rest were paced",
        "p002,sofa,3,3,me",
        "",
        "p003,  stairs,4,4,you",
        "# The end",
    ]

    def saved(*lines):
        return "".join(f"{line}\n" for line in lines).replace("\n", newline).encode(encoding)

    (points := recorder.folder.path / "points.csv").write_bytes(saved(*rows))
    record(recorder, (5.0, 1.0))
    record(recorder, (2.5, 2.0), "p001")
    recorder.remove(SITE, "p002")
    rows[2] = rows[2].replace("1.5,2,", "2.500,2.000,")
    assert points.read_bytes() == saved(*rows[:4], *rows[5:7], "p004,,5.000,1.000,", rows[7])
    assert recorder.folder.points(SITE) == {"p001": (2.5, 2), "p003": (4, 4), "p004": (5, 1)}


@pytest.mark.parametrize("interrupt", [Recorder.close, lambda recorder: recorder.on_devices({})])
def test_a_shutdown_or_an_unlisting_keeps_a_new_take_but_never_half_a_redo(recorder, interrupt):
    for name, frames in ((None, 25), ("p001", 3)):
        recording = recorder.start(SITE, "phone", (frames / 10, 2.0), 60, name)
        hear(recorder, frames)
        interrupt(recorder)
        recording.finished.wait()
    assert "stays as it was" in recorder.outcome.text
    assert (frames_by_take(recorder.folder.path), recorder.folder.points(SITE)) == ({"p001": 25}, {"p001": (2.5, 2)})


def test_a_redo_keeps_the_users_own_files_and_drops_the_old_recording(recorder):
    record(recorder, None)
    take = recorder.folder.path / "walk1"
    (take / "photos").mkdir()
    for name in ("notes.txt", "photos/a.pcap", "b.pcap", "marks.csv", "simulated.txt"):
        (take / name).write_text("old")
    record(recorder, None, "walk1", frames=21)
    kept = {str(path.relative_to(take)) for path in take.rglob("*.*")}
    assert kept == {"a.pcap", "take.json", "notes.txt", "photos/a.pcap"}
    assert frames_by_take(recorder.folder.path) == {"walk1": 21}


def test_what_a_slow_disk_drops_is_counted_and_said(recorder, monkeypatch):
    freed, write = threading.Event(), Recording.write
    monkeypatch.setattr("edge.survey.recording.MAX_QUEUED_BATCHES", 2)
    monkeypatch.setattr(Recording, "write", lambda *arguments: freed.wait() and write(*arguments))
    recorder.start(SITE, "phone", (1.0, 2.0), 60)
    hear(recorder, 30)  # Three batches of 40 datagrams.
    recorder.add_health(health := {"dropped": {}, "problems": []})
    freed.set()
    recorder.stop()
    assert (health["dropped"], health["problems"][0]["code"]) == ({"unrecorded": 40}, "unrecorded")
    assert "20 frames" in recorder.outcome.text and "40 readings were lost" in recorder.outcome.text


def test_with_no_router_connected_the_outcome_says_so(recorder):
    recorder.on_health({"routers": {"a": {"state": "offline"}, "b": {"state": "starting"}}})
    recorder.start(SITE, "phone", (1.0, 2.0), 0.01).finished.wait()
    assert "no router is connected" in recorder.outcome.text


def test_a_walks_marks_are_on_its_frames_clock_and_survive_a_crash(recorder, tmp_path):
    with pytest.raises(InputError, match="no walk is being recorded"):
        recorder.mark(SITE, [])
    recording = recorder.start(SITE, "phone", None)
    recording.began_unix, recording._began = START, recording._began - 2.4
    hear(recorder)
    recorder.mark(SITE, [Mark(0.5, (1, 1)), Mark(1, (7, 7 / 2))])
    recorder.mark(SITE, [Mark(0.5, (1, 1)), Mark(2, (3, 1))])  # The second tap was taken back.
    with pytest.raises(InputError, match="outside the outline"):
        recorder.mark(SITE, [Mark(2, (30, 1))])
    wait_for(lambda: recorder.progress()["frames"]["a"] == 25)
    crashed = Path(shutil.copytree(recorder.folder.path, tmp_path / "crashed"))
    Recorder(crashed, dict).recover(SITE)
    recorder.stop()
    for path in (crashed, recorder.folder.path):
        assert open_survey(path, SITE).marks["walk1"].tolist() == [[START + 0.5, 1, 1], [START + 2, 3, 1]]
    assert recorder.folder.takes(SITE)[0]["marks"] == [{"xy": [x, 1], "floor": ""} for x in (1, 3)]


def test_takes_follow_a_routers_new_name(recorder):
    record(recorder, (1.0, 2.0))
    (logged := recorder.folder.path / "logged").mkdir()
    (logged / "rssi.csv").write_text("time;router;rssi\n1;A;-50,5\n2;b;-60\n")
    renamed = replace(SITE, routers=(Router("hall"), Router("b")))
    assert recorder.folder.takes(renamed)[0]["strays"] == ["a"]
    for _ in range(2):
        recorder.follow_renames({"a": "hall"})
    assert recorder.folder.takes(renamed)[0]["missing"] == ["b"] and "strays" not in recorder.folder.takes(renamed)[0]
    assert (logged / "rssi.csv").read_text() == "time;router;rssi\n1;hall;-50,5\n2;b;-60\n"


def test_simulated_takes_are_marked_and_a_mixture_is_warned_of(flat, tmp_path, caplog):
    for name in ("p001", "p002"):
        shutil.copytree(flat.survey / name, tmp_path / name)
    open_survey(tmp_path, flat.site)
    assert "simulated" not in caplog.text
    (tmp_path / "p002" / "simulated.txt").unlink()
    open_survey(tmp_path, flat.site)
    assert "p001: is simulated, among real takes" in caplog.text
    takes = folder.SurveyFolder(tmp_path).takes(flat.site)
    assert [take["name"] for take in takes if take.get("simulated")] == ["p001"]


def test_a_crash_while_recording_keeps_what_was_heard(recorder, tmp_path):
    recorder.start(SITE, "phone", (1.0, 2.0), 60)
    hear(recorder)
    wait_for(lambda: recorder.progress()["frames"]["a"] == 25 and recorder.recording.batches.empty())
    crashed = Path(shutil.copytree(recorder.folder.path, tmp_path / "crashed"))
    Recorder(crashed, dict).recover(SITE)
    assert (frames_by_take(crashed), open_survey(crashed, SITE).points) == ({"p001": 25}, {"p001": (1, 2)})


@pytest.mark.parametrize("name", [None, "p001"])
def test_a_crash_at_any_step_of_saving_leaves_a_whole_take_with_its_own_point(recorder, tmp_path, monkeypatch, name):
    record(recorder, (1.0, 2.0))
    moments = itertools.count()

    def copy_first(step):
        def wrapped(*arguments, **options):
            shutil.copytree(recorder.folder.path, tmp_path / f"crash{next(moments)}")
            return step(*arguments, **options)

        return wrapped

    recorder.start(SITE, "phone", (3.0, 3.0), 60, name)
    hear(recorder, 21)
    with monkeypatch.context() as patch:
        for owner, step in [(Path, "rename"), (Path, "unlink"), (sheets, "write_whole"), (shutil, "rmtree")]:
            patch.setattr(owner, step, copy_first(getattr(owner, step)))
        recorder.stop()
    crashes = list(tmp_path.glob("crash*"))
    assert len(crashes) >= 4
    for crashed in crashes:
        Recorder(crashed, dict).recover(SITE)
        points = open_survey(crashed, SITE).points
        takes = {(frames, points[take]) for take, frames in frames_by_take(crashed).items()}
        assert takes in ([{(25, (1, 2))}, {(21, (3, 3))}] if name else [{(25, (1, 2)), (21, (3, 3))}])
        assert {path.name for path in crashed.glob(".*")} <= {".bin"}


def test_a_note_of_a_newer_format_is_refused_and_its_take_left(recorder):
    recorder.folder.draft.mkdir(parents=True)
    (recorder.folder.path / ".recording.json").write_text('{"format": 2, "name": "p001", "xy": null}')
    with pytest.raises(InputError, match="newer csiloc"):
        recorder.recover(SITE)
    assert recorder.folder.draft.exists()


def test_a_disk_that_fails_is_reported_and_the_next_take_works(recorder):
    recorder.start(SITE, "phone", (1.0, 2.0), 60)
    shutil.rmtree(recorder.folder.draft)
    hear(recorder)
    recorder.stop()
    assert not recorder.outcome.kept and "No such file" in recorder.outcome.text
    record(recorder, (1.0, 2.0))
    assert frames_by_take(recorder.folder.path) == {"p001": 25}


def test_senders_are_ranked_by_strength_and_kept_only_while_someone_looks():
    now = [0.0]
    senders = Senders(lambda: now[0])
    hear(senders)
    assert senders.heard() == []
    hear(senders, 20, rssi=-60)
    hear(senders, 10, "b", rssi=-40)
    hear(senders, 30, sender=OTHER, rssi=-50)
    hear(senders, 2, sender=OTHER + 1, header="old")
    now[0] = 2
    assert [tuple(row.values()) for row in senders.heard()] == [
        ("02:00:00:00:00:01", "b", -40, 5, True),
        ("00:aa:bb:cc:dd:ee", "a", -50, 15, False),
        ("00:aa:bb:cc:dd:ef", "a", None, 1, False),
    ]
    for sender in range(3 * MAX_SHOWN):
        hear(senders, 1, sender=sender)
    assert len(senders.heard()) == MAX_SHOWN
    now[0] += senders.pace.remembered_s
    senders.on_health({})
    assert senders.heard() == []


def test_suggestions_have_elbow_room_reach_every_room_and_cover_better_than_chance():
    table = Obstacle(((2, 2), (4, 2), (4, 3), (2, 3)))
    site = replace(SITE, walls=(Wall((6.5, 0), (6.5, 4.2)),), obstacles=(table,))
    spots = []
    for _ in range(8):
        spots.append(suggest_spot(site, spots))
    assert walkable(site, spots).all() and distance(barriers(site), spots).min() > CLEARANCE_M - 0.08
    assert any(x > 6.5 for x, _ in spots[:3])
    floor = np.random.default_rng(0).uniform(0, (8, 5), (2000, 2))
    floor = floor[walkable(site, floor)]

    def spread(points):
        return np.linalg.norm(floor[:, None] - points, axis=-1).min(axis=1).mean()

    assert spread(spots) < np.quantile([spread(floor[8 * k : 8 * k + 8]) for k in range(100)], 0.05)


def test_a_cupboard_of_a_site_still_gets_a_suggestion():
    narrow = replace(SITE, outline=((0, 0), (4, 0), (4, 0.4), (0, 0.4)))
    assert math.dist(suggest_spot(narrow, []), (2, 0.2)) < 0.3


def test_the_sketch_has_y_up_and_the_directions_stop_at_inner_walls():
    site = replace(SITE, walls=(Wall((6, 0), (6, 3)),))
    lines = sketch(site, [(7, 4)], (5, 1)).splitlines()[:-1]
    place = {mark: next((row, line.index(mark)) for row, line in enumerate(lines) if mark in line) for mark in "Ro*"}
    assert place["R"][0] < place["o"][0] < place["*"][0]
    assert place["R"][1] < place["*"][1] < place["o"][1]
    assert directions(site, (5, 1)) == "1.0 m from the wall on its right and 1.0 m from the wall below it"
    assert directions(site, (2, 4.5)) == "2.0 m from the wall on its left and 0.5 m from the wall above it"
