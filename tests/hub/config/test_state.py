"""The state file under bad values and a disk that refuses, and two hubs on one folder."""

import copy
import errno
import json
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge.errors import InputError
from edge.hub.config.choices import Choices
from edge.hub.config.settings import Settings
from edge.hub.config.state import StateFile
from edge.hub.outputs.connection import make_client
from tests.support.flat import codes, message, running_hub
from tests.support.live import Feeder
from tests.support.waiting import DEADLINE_S, Process, free_port, wait_for
from tests.support.web import serving

TAG, KEYS = "02:00:00:00:00:05", "02:00:00:00:00:06"
GOOD = {
    "format": 1,
    "calibration": {"model": "abc"},
    "radio_boots": {"a": "first"},
    "devices": {"tag": TAG, "keys": KEYS},
    "details": {TAG: {"address": "127.0.0.1:9", "away_after_s": 60}, KEYS: {"address": None, "away_after_s": 90}},
    "broker": {"url": "mqtt://127.0.0.1:1", "username": "me", "password": "sesame", "home_assistant": True},
    "away_when_outside": True,
    "renamed": {"old": "a"},
    "last_seen": {TAG: {"time": 5, "x": 1.0, "y": 2.0, "zone": "", "floor": "", "inside": 1.0}},
    "topics": ["csiloc/flat/status"],
}
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=3,
)


def places(data, above=()):
    for key, value in data.items():
        yield (*above, key)
        if isinstance(value, dict) and key != "calibration" and above != ("last_seen",):
            yield from places(value, (*above, key))


def at(data, place):
    return at(data[place[0]], place[1:]) if place else data


def spoilt(folder, place, value):
    data = copy.deepcopy(GOOD)
    at(data, place[:-1])[place[-1]] = value
    (folder / "state.json").write_text(json.dumps(data))
    return folder / "state.json"


@pytest.mark.parametrize("place", list(places(GOOD))[1:], ids=".".join)
@settings(max_examples=12)
@given(value=JSON)
def test_any_value_in_any_place_costs_no_other(tmp_path, place, value):
    state = StateFile(path := spoilt(tmp_path, place, value))
    if mqtt := Choices(Settings(), state).settings.mqtt:
        make_client(mqtt)
    state.note(renamed_floors={"a": "b"})
    state.write()
    written = json.loads(path.read_text())
    for other in places(GOOD):
        if any(mine != its for mine, its in zip(place, other, strict=False)):
            assert at(written, other) == at(GOOD, other)
    assert StateFile(path).problem == state.problem


@pytest.mark.parametrize(
    ("place", "value", "mend"),
    [
        (("details", TAG, "away_after_s"), "60", lambda it: it.change_device("tag", "tag", None, None)),
        (("broker", "password"), 1234, lambda it: it.set_broker("127.0.0.1:1", "me", "1234", True, False)),
        (("devices", "tag"), "02:00", lambda it: it.add_device("tag", TAG)),
        (("devices", "twin"), TAG, lambda it: it.remove_device("twin")),
        (("away_when_outside",), "no", lambda it: it.set_away_when_outside(False)),
    ],
)
def test_a_bad_value_is_a_problem_through_other_changes_and_restarts_until_it_is_set(tmp_path, place, value, mend):
    path = spoilt(tmp_path, place, value)
    Choices(Settings(), StateFile(path)).add_device("another", 9)
    choices = Choices(Settings(), state := StateFile(path))
    assert ".".join(place) in state.problem and "1234" not in state.problem.replace(str(tmp_path), "")
    assert {"keys", "another"} <= state.current.devices.keys() and at(json.loads(path.read_text()), place) == value
    mend(choices)
    assert state.problem is StateFile(path).problem is None


@pytest.mark.usefixtures("brisk")
def test_health_says_so_until_the_file_is_corrected_under_the_running_hub(flat, tmp_path):
    path = spoilt(tmp_path, ("details", KEYS, "away_after_s"), "60")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"broker": {}}).replace('"127.0.0.1:9"', "null"))
    with running_hub(flat.model, state=path) as (hub, seen), Feeder(hub.address, flat.steps):
        health = seen.health(lambda health: health["state"] != "down")
        assert health["state"] == "degraded" and "away_after_s (needs a number" in message(health, "state")
        wait_for(lambda: "abc" not in path.read_text())  # The hub has written what it learned.
        path.write_text(path.read_text().replace('"60"', "45"))
        seen.health(lambda health: "state" not in codes(health))
        assert hub.settings.devices[-1].away_after_s == 45
    assert StateFile(path).current.details[KEYS]["away_after_s"] == 45


def test_a_setting_that_the_disk_refuses_is_refused_and_changes_nothing(site_file, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with serving(site_file, state=site_file.with_name("state.json")) as client:
        client.ask("POST", "/api/devices", {"name": "tag", "mac": TAG})
        before = client.hub.settings
        with monkeypatch.context() as disk:
            disk.setattr("os.fsync", full)
            for request in [
                ("POST", "/api/devices", {"name": "keys", "mac": KEYS}),
                ("PUT", "/api/devices/tag", {"name": "fob"}),
                ("DELETE", "/api/devices/tag"),
                ("PUT", "/api/broker", {"url": f"127.0.0.1:{free_port()}"}),
                ("PUT", "/api/presence", {"away_when_outside": True}),
            ]:
                assert "nothing was saved" in (error := client.ask(*request).error) and "No space left" in error
        assert client.hub.settings == before
    assert Choices(client.hub.choices.given, StateFile(site_file.with_name("state.json"))).settings == before


def test_a_change_that_is_sent_twice_is_no_conflict():
    choices = Choices(Settings(), StateFile(None))
    choices.add_device("tag", TAG)
    for _ in range(2):
        choices.change_device("tag", "fob", None, 60)
    with pytest.raises(InputError, match="not a listed device"):
        choices.change_device("tag", "fob", None, 90)


def test_a_second_hub_on_a_folder_ends_and_names_the_first_but_a_killed_one_is_not_in_the_way(site_file):
    def command(*words):
        return [sys.executable, "-m", "edge", *words, f"--listen=tcp://127.0.0.1:{free_port()}"]

    home, web = site_file.parent, f"127.0.0.1:{free_port()}"
    (home / "link").symlink_to(home)
    with Process(command("hub", home, "--web", web), home / "first.log") as first:
        first.logged("listening for agents")
        for words in [("hub", home / "link", "--web=0"), ("hub", site_file, "--web=0"), ("survey", home)]:
            second = subprocess.run(command(*words), capture_output=True, text=True, timeout=DEADLINE_S, input="")
            assert (second.returncode, second.stderr.count("\n")) == (2, 1), second.stderr
            assert f"process {first.process.pid}" in second.stderr and web in second.stderr
        first.kill()
        first.start()
        first.logged("listening for agents")
