"""What the history keeps, what it answers, and that what is erased is gone from the disk."""

import csv
import io
import json
import random
import sqlite3
import threading
from contextlib import closing

import pytest

from edge.cli import main
from edge.errors import InputError
from edge.hub.config.claims import claimed
from edge.hub.config.people import Person
from edge.hub.config.settings import Device
from edge.hub.history import thinning, views
from edge.hub.history.labels import Label
from edge.hub.history.store import Store
from edge.hub.history.thinning import Spot, Thinner
from tests.support.hub.household import DEVICES, EPOCH, HALL, KITCHEN, STUDY, home

DAY = EPOCH, EPOCH + 86400
LABEL = Label(1, "phone", "Robin", True, "study", "")


def evening(it):
    """Robin sits in the study and takes the watch to the hall. The phone stays, and Sam's tablet falls asleep."""
    it.live(100, phone=STUDY, watch=STUDY, tablet=KITCHEN, robot=HALL)
    it.live(8, phone=STUDY, watch=(STUDY, HALL))
    it.live(200, phone=STUDY, watch=HALL)


def stays(rows):
    return [(row["start"] - EPOCH, row["end"] - EPOCH, row["zone"]) for row in rows]


def on_disk(folder):
    return b"".join(path.read_bytes() for path in folder.iterdir() if path.name != "hub.toml")


def problems(it):
    it.history.summary()
    it.live()
    return " ".join(problem["message"] for problem in it.health["problems"])


def test_the_timeline_trail_and_heat_follow_the_person_and_not_the_charger(tmp_path):
    with home(tmp_path, history_days=30) as it:
        evening(it)
        timeline = it.history.timeline(*DAY)
        assert stays(timeline["people"]["Robin"]) == [(1, 104, "study"), (104, 106, "kitchen"), (106, 308, "hall")]
        assert stays(timeline["people"]["Sam"]) == [(1, 308, "kitchen")]
        assert {name: stays(rows) for name, rows in timeline["devices"].items()} == {"robot": [(1, 308, "hall")]}
        assert stays(it.history.timeline(EPOCH + 50, EPOCH + 60)["people"]["Robin"]) == [(50, 60, "study")]
        assert [point["x"] for point in it.history.trail(*DAY, person="Robin")] == [2, 6, 7, 8, 9, 10]
        assert [point["x"] for point in it.history.trail(*DAY, device="watch")] == list(range(2, 11))
        cells = it.history.heat(*DAY, person="Robin")["floors"][""]
        assert sum(cell[2] for cell in cells) == 307 and max(cells, key=lambda cell: cell[2]) == [10.25, 2.25, 200]
        assert sum(cell[2] for cell in it.history.heat(*DAY)["floors"][""]) == 2 * 307
        summary = it.history.summary()
        assert (summary["first"], summary["last"], summary["people"]) == (EPOCH + 1, EPOCH + 308, ["Robin", "Sam"])
        with pytest.raises(InputError, match="at most 32 days"):
            it.history.heat(0, EPOCH)
    assert (tmp_path / "history.sqlite").stat().st_mode & 0o077 == 0


def test_a_hub_that_stops_writes_what_it_has(tmp_path):
    with home(tmp_path, history_days=30) as it:
        evening(it)
    assert Store(tmp_path / "history.sqlite").span() == (EPOCH + 1, EPOCH + 308)


def test_being_away_or_blind_is_a_gap(tmp_path):
    with home(tmp_path, history_days=30, away_after_s=5) as it:
        it.live(10, tablet=KITCHEN)
        it.blind = True
        it.live(3)
        it.blind = False
        it.live(10, tablet=KITCHEN)
        it.live(20)
        assert stays(it.history.timeline(*DAY)["people"]["Sam"]) == [(1, 10, "kitchen"), (14, 27, "kitchen")]


def test_a_renamed_person_and_device_keep_their_history(tmp_path):
    with home(tmp_path, history_days=30) as it:
        it.live(20, tablet=KITCHEN)
        it.change(devices=(Device("slate", 3),), people=(Person("Samantha", ("slate",)),))
        it.live(20, slate=KITCHEN)
        assert (it.history.summary()["people"], it.history.summary()["devices"]) == (["Samantha"], ["slate"])
        assert stays(it.history.timeline(*DAY)["people"]["Samantha"]) == [(1, 20, "kitchen"), (21, 40, "kitchen")]


def test_erasing_a_person_leaves_no_byte_of_them_and_all_of_the_others(tmp_path):
    traces = [b"Robin", b"watch", b"phone", b"study", b"00:00:01", (777).to_bytes(2) + (333).to_bytes(2)]
    with home(tmp_path, history_days=30) as it:
        evening(it)
        for _ in range(200):  # Enough to split pages.
            it.hear("watch", 7.77, 3.33)
            it.live()
            it.live(watch=STUDY)
        it.household.save()
        it.state.write()
        others = it.history.trail(*DAY, person="Sam")
        assert all(trace in on_disk(tmp_path) for trace in traces)
        it.history.erase(person="robin")
        assert not [trace for trace in traces if trace in on_disk(tmp_path)]
        assert it.history.trail(*DAY, person="Sam") == others
        it.live(100)  # Their devices sleep, and nothing brings their last positions back.
    assert not [trace for trace in traces if trace in on_disk(tmp_path)]
    assert len(json.loads((tmp_path / "state.json").read_text())["last_seen"]) == 2


def test_a_person_can_be_erased_after_they_were_removed(tmp_path):
    with home(tmp_path, history_days=30) as it:
        evening(it)
        it.change(people=it.settings.people[1:])
        it.history.erase(person="Robin")
        it.live(5)
    assert not [trace for trace in (b"Robin", b"watch", b"study", b"00:00:02") if trace in on_disk(tmp_path)]


@pytest.mark.parametrize("days", [30, None])
def test_erasing_all_leaves_no_file_and_no_last_position(tmp_path, days):
    with home(tmp_path, history_days=days) as it:
        evening(it)
        it.history.erase()
        it.live(100)
    assert [path.name for path in tmp_path.iterdir()] == ["state.json"]
    assert json.loads((tmp_path / "state.json").read_text())["last_seen"] == {}


def test_what_is_older_than_its_days_goes_with_its_names(tmp_path):
    with home(tmp_path, history_days=2, away_after_s=5) as it:
        it.live(10, phone=STUDY)
    with home(tmp_path, now=86400, history_days=2, away_after_s=5) as it:
        it.live(10, tablet=HALL)
        assert it.history.summary()["people"] == ["Robin", "Sam"]
        it.now += 86400
        assert it.history.summary()["people"] == ["Sam"]
    assert b"Robin" not in on_disk(tmp_path)


def test_zero_days_erase_it_but_a_setting_that_was_left_out_does_not(tmp_path):
    with home(tmp_path, history_days=30) as it:
        evening(it)
    before = (tmp_path / "history.sqlite").read_bytes()
    with home(tmp_path, now=1000) as it:
        evening(it)
        assert "history is off, but" in problems(it) and (tmp_path / "history.sqlite").read_bytes() == before
        it.change(history_days=0)
        it.live(2)
        assert not (it.health["problems"] or (tmp_path / "history.sqlite").exists())


def test_a_disk_that_is_nearly_full_stops_it_until_there_is_room(tmp_path, monkeypatch):
    with home(tmp_path, history_days=30) as it:
        with monkeypatch.context() as full:
            full.setattr("edge.hub.history.history.SPARE_BYTES", 1 << 62)
            evening(it)
            assert "nearly full" in problems(it) and not (tmp_path / "history.sqlite").exists()
        it.live()
        assert not problems(it) and it.history.summary()["people"] == ["Robin", "Sam"]


def test_a_disk_that_hangs_holds_up_no_tick_and_loses_nothing(tmp_path, monkeypatch):
    back, add = threading.Event(), Store.add
    monkeypatch.setattr(Store, "add", lambda *arguments: back.wait() and add(*arguments))
    with home(tmp_path, history_days=30) as it:
        it.patient = False
        try:
            evening(it)
            assert not (tmp_path / "history.sqlite").exists()
        finally:
            back.set()
        assert len(it.history.trail(*DAY, device="watch")) == 9


@pytest.mark.parametrize(("version", "said"), [(None, "is damaged"), (2, "has format 2"), (0, "another program's")])
def test_a_file_that_cannot_be_used_is_left_alone_until_it_is_erased(tmp_path, version, said):
    path = tmp_path / "history.sqlite"
    with closing(sqlite3.connect(path)) as db:
        db.executescript(f"CREATE TABLE other (a); PRAGMA user_version = {version or 0}")
    path.write_bytes(before := path.read_bytes()[::-1] if version is None else path.read_bytes())
    with home(tmp_path, history_days=30) as it:
        it.live(5, phone=STUDY)
        with pytest.raises(InputError, match=said):
            it.history.summary()
        assert said in it.health["problems"][0]["message"] and path.read_bytes() == before
        it.history.erase()
        it.live(5, phone=STUDY)
        assert not problems(it) and it.history.summary()["devices"] == ["phone"]


def test_however_wildly_a_device_moves_a_month_of_it_is_small_and_its_timeline_whole(tmp_path):
    thinner, rng, seconds = Thinner(), random.Random(0), 6 * 3600
    for second in range(seconds):
        thinner.look(LABEL._replace(zone=str(second // 60 % 7)), rng.uniform(0, 20), rng.uniform(0, 20), EPOCH + second)
    (store := Store(tmp_path / "history.sqlite")).add(spots := thinner.take())
    assert len(spots) <= thinning.MOST_TOKENS + seconds / thinning.TOKEN_S
    assert store.path.stat().st_size / len(spots) * 31 * 86400 / thinning.TOKEN_S < 100e6 / 10
    rows = views.timeline(store.spots(lambda label: True))["people"]["Robin"]
    assert [row["start"] - EPOCH for row in rows] == list(range(0, seconds, 60))


def test_a_long_stay_is_found_from_any_moment_and_read_in_parts(tmp_path, monkeypatch):
    monkeypatch.setattr("edge.hub.history.store.ROWS_AT_ONCE", 2)
    thinner, store = Thinner(), Store(tmp_path / "a?b#.sqlite")
    for second in range(0, 20_000, 5):
        thinner.look(LABEL, 1, 1, EPOCH + second)
    store.add(thinner.take())
    for start in range(0, 12_000, 1700):
        spots = store.spots(lambda label: True, EPOCH + start, EPOCH + start + 7500)
        assert stays(views.timeline(spots)["people"]["Robin"]) == [(start, start + 7500, "study")]


def test_a_long_trail_is_thinned_evenly(monkeypatch):
    monkeypatch.setattr(views, "TRAIL_POINTS", 10)
    trail = views.trail(Spot(time, time + 1, 0, 0, LABEL) for time in range(100))
    assert [point["time"] for point in trail] == list(range(0, 100, 16))


@pytest.fixture
def history(tmp_path, capsys):
    """Run `csiloc history` on a folder with an evening in it, and give its status, rows and message."""
    with home(tmp_path, history_days=30, devices=(*DEVICES[:3], Device("=robot", 4))) as it:
        it.live(100, **{"phone": STUDY, "watch": STUDY, "tablet": KITCHEN, "=robot": HALL})
        it.live(8, phone=STUDY, watch=(STUDY, HALL))

    def run(*flags, folder=tmp_path):
        status, (output, message) = main(["history", str(folder), *flags]), capsys.readouterr()
        return status, list(csv.DictReader(io.StringIO(output))), message

    return run


def test_the_command_prints_csv(history, tmp_path):
    status, rows, _ = history()
    assert status == 0 and {row["device"] for row in rows} == {"phone", "watch", "tablet", "'=robot"}
    assert [float(row["time"]) for row in rows] == sorted(float(row["time"]) for row in rows)
    [row] = history("--device", "Tablet")[1]
    assert list(row.values()) == [
        "tablet",
        f"{EPOCH + 1:.3f}",
        "6.00",
        "2.00",
        "kitchen",
        "",
        f"{EPOCH + 108:.3f}",
        "Sam",
        "1",
    ]
    assert [row["device"] for row in history("--person", "Robin")[1]] == ["phone", *5 * ["watch"]]
    for old in ("state.json", "history.sqlite"):  # As a hub names them that was given a model.
        (tmp_path / old).rename(tmp_path / f"flat.{old}")
    (tmp_path / "flat.onnx").touch()
    assert history()[1] == history(folder=tmp_path / "flat.onnx")[1] == rows


def test_the_command_refuses_a_slip_and_makes_no_file(history, tmp_path):
    for flags in (["--person", "Robyn"], ["--person", "Robyn", "--erase"], ["--device", "", "--erase"]):
        status, rows, message = history(*flags)
        assert (status, rows) == (2, []) and "is listed or in the history" in message
    assert history(folder=tmp_path / "absent")[0] == 2
    (empty := tmp_path / "empty").mkdir()
    assert history(folder=empty)[:2] == (0, []) and not list(empty.iterdir())


def test_the_command_erases_but_not_under_a_running_hub(history, tmp_path):
    with claimed("the hub", tmp_path / "state.json"):
        status, _, message = history("--erase")
        assert status == 2 and "erase on its page" in message
    for flags, left in ((["--person", "Robin"], 2), (["--device", "=robot"], 1), ([], 0)):
        assert history("--erase", *flags)[0] == 0
        assert len(history()[1]) == len(json.loads((tmp_path / "state.json").read_text())["last_seen"]) == left
        assert b"Robin" not in on_disk(tmp_path)
    assert not (tmp_path / "history.sqlite").exists()
