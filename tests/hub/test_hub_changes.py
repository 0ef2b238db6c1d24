"""What changes under a running hub: models, site files, devices and keys; and what it keeps across a restart."""

import json
import shutil
import socket
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from edge.errors import InputError
from edge.files import write_whole
from edge.hub.config.choices import Choices
from edge.hub.config.settings import Address, Device, Mqtt, Settings
from edge.hub.config.state import StateFile
from edge.hub.daemon import Hub
from edge.hub.locating.engine import LocationEngine
from edge.hub.outputs import metrics as routes
from edge.hub.outputs.metrics import Metrics
from edge.hub.sources.nexmon.keys import add_key, revoke_key
from edge.locate import Localizer
from tests.support.flat import PHONE, SITE, codes, message, running_hub
from tests.support.live import Feeder, Wire, steps_of
from tests.support.waiting import DEADLINE_S, wait_for

pytestmark = pytest.mark.usefixtures("brisk")


def test_a_good_model_is_swapped_in_and_a_bad_one_refused_while_positions_go_on(flat, tmp_path):
    path, good = tmp_path / "model.onnx", flat.default_model.read_bytes()
    path.write_bytes(good)
    with running_hub(path) as (hub, seen), Feeder(hub.address, flat.steps):
        first, zone = seen.health()["model"], seen.fix().zone
        for bad, said in ((good[:-99], "damaged"), (flat.model_renamed("flat", "attic"), "'attic'"), (None, "no such")):
            path.write_bytes(bad) if bad else path.unlink()
            health = seen.health(lambda health, said=said: said in json.dumps(health["problems"]))
            assert (codes(health), health["model"]) == ({"model_refused"}, first)
            assert seen.fix()
        write_whole(path, flat.model_edited(flat.default_model, (zone, "renamed")))
        assert "model_refused" not in codes(seen.health(lambda health: health["model"] != first))
        assert seen.fix(lambda fix: fix.zone == "renamed")
    assert all(home for _, home, _ in seen.presence)
    assert len(seen.sites) == 2


def test_a_hub_starts_before_its_site_and_its_model_exist(flat, tmp_path):
    with running_hub(tmp_path / "site.toml") as (hub, seen), Feeder(hub.address, flat.steps):
        assert seen.health(lambda health: len(health["unknown_routers"]) == 3)["site"] is None
        write_whole(tmp_path / "site.toml", SITE.replace("router = [", 'router = [{ name = "new" },'))
        health = seen.health(lambda health: health["routers"].get("a", {}).get("rate"))
        assert (health["model"], health["fixes"], health["unknown_routers"]) == (None, 0, [])
        write_whole(tmp_path / "model.onnx", flat.model.read_bytes())
        assert seen.fix(lambda fix: fix.routers == ("a", "b", "c"))  # Though the plan numbers them otherwise.
        with Wire("new", hub.address) as new:
            new.send(flat.frame())
            seen.health(lambda health: codes(health["routers"]["new"]) == {"not_in_model"})
        write_whole(tmp_path / "site.toml", "name = ")
        assert seen.health(lambda health: "site_refused" in codes(health))["site"] == "flat"


def test_devices_added_while_running_are_tracked_and_kept(flat, tmp_path):
    state = tmp_path / "state.json"
    with running_hub(flat.model, state=state) as (hub, seen), Feeder(hub.address, flat.steps, (PHONE.mac, 5, 6)):
        seen.health(lambda health: health["dropped"]["unlisted"])
        hub.track("tag", 5)
        hub.track("mistake", "00:00:00:00:00:06")
        assert seen.fix(device="tag").device == 5
        hub.untrack("mistake")
        for refused in (lambda: hub.track("TAG", 7), lambda: hub.track("a/b", 7), lambda: hub.untrack("phone")):
            with pytest.raises(InputError):
                refused()
    assert state.stat().st_mode & 0o077 == 0
    with running_hub(flat.model, state=state) as (hub, _):
        assert hub.devices == {"phone": PHONE.mac, "tag": 5}


def test_a_damaged_state_is_set_aside_a_newer_refused_and_an_unwritable_reported(flat, tmp_path):
    state = tmp_path / "state.json"
    for damaged in ("", "[]", '{"format": 1, "devices": {"a": "02:00:00:00:00:09",}}'):
        state.write_text(damaged)
        Hub(Settings(listen="tcp://127.0.0.1:0", state=state), flat.model).close()
        assert (tmp_path / "state.json.damaged").read_text() == damaged
        assert "state.json.damaged: is no JSON" in StateFile(state).problem
    state.write_text('{"format": 2}')
    with pytest.raises(InputError, match="has format 2"):
        Hub(Settings(listen="tcp://127.0.0.1:0", state=state), flat.model)
    with running_hub(flat.model, state=tmp_path / "nowhere" / "state.json") as (_, seen):
        assert "will not survive" in message(seen.health(lambda health: "state" in codes(health)), "state")


def test_stale_phases_are_published_and_a_fixed_device_corrects_them_across_a_restart(flat, tmp_path):
    """Router b reboots while the hub is down. Only the saved state shows that, and lets a still device correct b."""
    _, x, y = (flat.survey / "points.csv").read_text().split()[1].split(",")
    fixed = Device("phone", PHONE.mac, position=(float(x), float(y)))
    settings = {"state": tmp_path / "state.json", "devices": (fixed,), "rate_hz": 50}
    steps = steps_of(flat.survey / "p001", flat.site)

    with running_hub(flat.default_model, **settings) as (hub, seen), Feeder(hub.address, steps, rate_hz=50) as feeder:
        feeder.wires["b"].heartbeat = {"radio_boot": "first"}
        wait_for(lambda: len(seen.fixes) > 80)  # Over a second, so with a heartbeat.
    before = json.loads(settings["state"].read_text())

    with running_hub(flat.default_model, **settings) as (hub, seen):
        with Wire("b", hub.address) as wire:
            wire.heartbeat = {"radio_boot": "second"}
            wire.beat()
            seen.health(lambda health: codes(health["routers"]["b"]) == {"stale_phases"})

        def rebooted(router, frame):
            if router == "b":  # Core 1 is turned by half a circle: both signs of each sample flip.
                frame[frame[:, 13] == 1, 30:] ^= np.tile(np.array([0, 0, 2, 32], np.uint8), 253)
            return frame

        with Feeder(hub.address, steps, rate_hz=50, alter=rebooted):
            seen.health(lambda health: health["routers"]["b"]["state"] == "ok")
    after = json.loads(settings["state"].read_text())

    gains = [np.array(state["calibration"]["calibration"]["gains"][1]) @ [1, 1j] for state in (before, after)]
    turn = gains[1] / gains[0]
    assert (turn / turn[0]).real == pytest.approx([1, -1, 1, 1], abs=0.1)
    assert (before["radio_boots"], after["radio_boots"]) == ({"b": "first"}, {"b": "second"})


def test_a_failure_of_the_localizer_keeps_what_was_learned_live(flat, tmp_path, monkeypatch):
    state, made, begin = tmp_path / "state.json", [], Localizer.__init__
    learned, survived = {"learned": "live"}, []

    def fail(localizer, now):
        localizer.state = lambda: learned if len(made) == 1 else {"spoilt": float("nan")}
        if len(made) < 3:
            raise FloatingPointError
        survived.append(now)
        return []

    monkeypatch.setattr(Localizer, "__init__", lambda it, *given: made.append(given[-1]) or begin(it, *given))
    monkeypatch.setattr(Localizer, "advance", fail)
    with running_hub(flat.model, state=state) as (hub, _), Feeder(hub.address, flat.steps):
        wait_for(lambda: survived)
    assert made[1:] == [learned, learned]
    assert json.loads(state.read_text())["calibration"] == learned


def test_drift_is_announced_once_two_routers_have_changed_places(flat, monkeypatch):
    monkeypatch.setattr("edge.locate.monitor.drift.MEMORY_S", 2)
    monkeypatch.setattr("edge.locate.filter.selection.SCAN_S", 0.1)
    with (
        running_hub(flat.default_model) as (hub, seen),
        Feeder(hub.address, flat.steps) as feeder,
    ):
        seen.health(lambda health: health["fixes"] > 30)
        assert max(health["drift"] for health in seen.reports) < 0.5
        feeder.steps = flat.steps | {"a": flat.steps["c"], "c": flat.steps["a"]}
        health = seen.health(lambda health: any("drifted" in codes(health["routers"][name]) for name in "ac"))
    assert health["drift"] >= 1 and "trainer adapt" in message(health, "drift")


def test_a_new_model_leaves_a_device_on_a_border_in_its_zone(flat, tmp_path):
    """The new model has the border between the zones 30 cm past the device, which is within the margin."""
    path, still = tmp_path / "model.onnx", {router: [flat.frame(router)] for router in flat.steps}
    path.write_bytes(flat.default_model.read_bytes())
    with running_hub(path) as (hub, seen), Feeder(hub.address, still):
        first, fix = seen.health(lambda health: health["fixes"] > 12)["model"], seen.fix()
        border = round(fix.x + (-0.3 if fix.zone == "west" else 0.3), 2)
        write_whole(path, flat.model_edited(flat.default_model, *(([4.0, y], [border, y]) for y in (0.0, 5.0))))
        seen.health(lambda health: health["model"] != first)
        assert seen.sites[-1][0].zones[0].outline[1][0] == border
        assert seen.fix().zone == fix.zone


def test_a_fixed_device_outside_the_site_is_refused(flat):
    with pytest.raises(InputError, match="'tag' is outside"):
        Hub(Settings(listen="tcp://127.0.0.1:0", devices=(Device("tag", 5, position=(80, 2)),)), flat.model)


def test_each_name_is_held_to_its_key_while_the_others_carry_on(flat, tmp_path, caplog):
    keys = {router: add_key(tmp_path, router) for router in "abc"}
    with (
        running_hub(flat.model, keys=tmp_path) as (hub, seen),
        Feeder(hub.address, flat.steps, keys=keys) as feeder,
    ):
        assert seen.fix(lambda fix: fix.routers == ("a", "b", "c"))
        feeder.wires["c"].router = "a"
        assert codes(seen.health(lambda health: health["dropped"]["refused"])) == {"refused"}
        assert "as 'a' with the key of 'c'" in caplog.text
        revoke_key(tmp_path, "b")
        wait_for(lambda: "was revoked" in caplog.text)
        assert seen.fix(lambda fix: fix.routers == ("a",))
        assert not codes(seen.health()["routers"]["a"])


def test_metrics_and_the_health_route(flat, monkeypatch):
    metrics = Metrics()
    assert metrics.answer("/health")[0] == 503
    with running_hub(flat.model, metrics) as (hub, seen), Feeder(hub.address, flat.steps) as feeder:
        feeder.wires["c"].heartbeat = {"problems": ("stalled",)}
        seen.health(lambda health: health["fixes"] and codes(health["routers"]["c"]))
    (status, _, body), text = metrics.answer("/health"), metrics.answer("/metrics")[2].decode()
    samples = {
        (it.name, *it.labels.values()): it.value for each in text_string_to_metric_families(text) for it in each.samples
    }
    assert (status, json.loads(body)["state"]) == (200, "degraded")
    assert samples["csiloc_fixes_total", "flat"] == seen.reports[-1]["fixes"]
    assert samples["csiloc_router_frames_per_second", "a", "flat"] == seen.reports[-1]["routers"]["a"]["rate"] > 0
    assert samples["csiloc_router_problem", "agent", "c", "flat"] == samples["csiloc_devices_home", "flat"] == 1
    assert "phone" not in text + body.decode()
    monkeypatch.setattr(routes, "STALLED_S", 0)
    assert metrics.answer("/health")[0] == 503


def test_zones_take_effect_without_a_fit_and_a_moved_router_makes_one_due(flat, tmp_path):
    path = tmp_path / "site.toml"
    path.write_text(SITE)
    (tmp_path / "model.onnx").write_bytes(flat.model.read_bytes())
    with running_hub(path) as (hub, seen), Feeder(hub.address, flat.steps):
        assert seen.fix().zone in ("west", "east")
        whole = 'zone = [{ name = "all", outline = [[0, 0], [8, 0], [8, 5], [0, 5]] }]'
        write_whole(path, SITE.partition("zone = ")[0].replace('"flat"', '"loft"') + whole)
        assert seen.fix(lambda fix: fix.zone == "all")
        assert codes(seen.health(lambda health: health["site"] == "loft")) <= {"blind"}
        write_whole(path, SITE.replace("yaw = 30", "yaw = 60"))
        assert "changed: router" in message(seen.health(lambda health: "fit_due" in codes(health)), "fit_due")
        write_whole(path, SITE)
        seen.health(lambda health: codes(health) <= {"blind"})


def test_a_devices_name_address_and_away_time_change_live_and_are_on_disk_at_once(flat, tmp_path):
    state = tmp_path / "state.json"
    with (
        running_hub(flat.model, state=state, devices=(), prompt_hz=20) as (hub, seen),
        socket.socket(type=socket.SOCK_DGRAM) as phone,
    ):
        phone.bind(("127.0.0.1", 0))
        phone.settimeout(DEADLINE_S)
        hub.track("phone", PHONE.mac)
        with Feeder(hub.address, flat.steps):
            seen.fix()
        hub.choices.change_device("phone", "mine", address := f"127.0.0.1:{phone.getsockname()[1]}", 0.5)
        assert Choices(Settings(), StateFile(state)).settings.devices == (
            Device("mine", PHONE.mac, address, None, 0.5),
        )
        assert phone.recv(2000)
        with Feeder(hub.address, flat.steps, macs=()):  # Only a hub with a router calls a device away.
            wait_for(lambda: ("mine", False, "") in seen.presence)
        for wrong in (("a/b", None, None), ("mine", "phone.lan", None), ("mine", None, 0.0)):
            with pytest.raises(InputError):
                hub.choices.change_device("mine", *wrong)
    last = seen.fixes[-1][1]
    with running_hub(flat.model, state=state, devices=()) as (hub, _):
        (kept,) = hub.last_seen().values()
        assert (kept["x"], kept["time"], kept["zone"]) == (round(last.x, 2), round(last.time), last.zone)
        hub.untrack("mine")
    assert json.loads(state.read_text())["last_seen"] == {}


def test_choices_never_overrule_the_settings_and_a_password_stays_with_its_broker():
    given = Settings(devices=(Device("phone", 1, away_after_s=60),), mqtt=Mqtt(Address("127.0.0.1", 1)))
    choices = Choices(given, StateFile(None))
    choices.change_device("phone", "phone", "127.0.0.2", 5)
    choices.set_broker("127.0.0.1:2", "me", "secret", home_assistant=True, omlox=False)
    assert choices.settings.devices == (Device("phone", 1, "127.0.0.2", None, 60),)
    assert choices.settings.mqtt == Mqtt(Address("127.0.0.1", 1), home_assistant="homeassistant")
    with pytest.raises(InputError, match="rename it there"):
        choices.change_device("phone", "mine", None, None)

    choices = Choices(Settings(), StateFile(None))
    for password in ("secret", None):
        choices.set_broker("127.0.0.1:2", "me", password, False, False)
    with pytest.raises(InputError, match="type its password again"):
        choices.set_broker("127.0.0.1:3", "me", None, False, False)
    assert choices.settings.mqtt == Mqtt(Address("127.0.0.1", 2), False, "me", "secret")


@pytest.mark.parametrize("follows", [False, True])
def test_presence_follows_inside_only_if_a_setting_says_so(flat, monkeypatch, follows):
    chance, step = [0.9], LocationEngine.step

    def located(*arguments):
        return [replace(fix, inside=chance[0], zone="west" * (chance[0] > 0.5)) for fix in step(*arguments)]

    monkeypatch.setattr(LocationEngine, "step", located)
    with (
        running_hub(flat.model, away_when_outside=follows, away_after_s=2) as (hub, seen),
        Feeder(hub.address, flat.steps),
    ):
        seen.fix()
        chance[0] = 0.1
        heard = seen.fix(lambda fix: fix.inside < 0.5).time
        seen.fix(lambda fix: fix.time > heard + 4)
        seen.fix()
    assert seen.presence == [("phone", True, "west"), ("phone", True, ""), *[("phone", False, "")] * follows]


def test_the_state_of_the_first_release_opens_whole(tmp_path):
    released = Path(__file__).parents[1] / "released" / "hub.state.json"
    state = StateFile(Path(shutil.copy(released, tmp_path)))
    state.note(away_when_outside=True)
    state.write()
    assert json.loads((tmp_path / released.name).read_text()).items() > json.loads(released.read_text()).items()
    assert state.current.devices == {"tag": (5, "")}
