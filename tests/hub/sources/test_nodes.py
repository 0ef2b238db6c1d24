"""A hub whose receivers are nodes, on a real Mosquitto."""

import csv
import json
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.nodes_live import columns, rmse
from edge.cli import main as csiloc
from edge.doctor import examine
from edge.errors import InputError
from edge.hub.config.settings import parse_device
from edge.hub.sources.nodes import source, subscription
from edge.locate import Localizer
from edge.site import read_site
from edge.survey import Recorder, Senders
from tests.support.broker import Mosquitto, Subscriber
from tests.support.flat import codes, message, running_hub
from tests.support.live import HubProcess, Wire
from tests.support.nodes import SECRET, Beacons, Publisher, mqtt_of, rssi_at
from tests.support.waiting import wait_for
from trainer.cli import main as trainer

ID = f"irk:{SECRET}"
PHONE = parse_device(f"phone=id:{ID}")
PLACES = {"west": (0.5, 0.5, 2), "north": (5, 4.5, 2), "east": (9.5, 0.5, 2)}  # As in the fixture `plan`.


@pytest.fixture(scope="module")
def model(plan, tmp_path_factory):
    path = tmp_path_factory.mktemp("nodes") / "model.onnx"
    assert trainer(["fit", str(plan), "--out", str(path)]) == 0
    return path


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@contextmanager
def hub_with_nodes(path, broker, *listeners, **settings):
    """Yields once the hub has heard that its nodes are online, and so is subscribed."""
    settings = {"mqtt": mqtt_of(broker), "espresense": True, "devices": (PHONE,)} | settings
    with running_hub(path, *listeners, **settings) as (hub, seen), Publisher(broker.port) as nodes:
        nodes.status(*PLACES, *"abc")
        seen.health(lambda health: states(health) == ["ok"] * 3)
        yield hub, seen, nodes


def states(health):
    return [router["state"] for router in health["routers"].values()]


def test_the_command_follows_a_phone_and_lets_out_no_secret(broker, model, tmp_path):
    flags = "--espresense", "--mqtt", broker.url, "--device", f"phone=id:{ID}"
    with (
        Subscriber(broker.port, "#") as everything,
        HubProcess(
            tmp_path, model, *flags, settings="max_age_s = 20\n[mqtt]\nomlox = true\nhome_assistant = true"
        ) as hub,
        Beacons(broker.port, PLACES, {ID: (1.5, 1.0), "tile:stranger": (5, 2)}, period_s=0.3) as beacons,
    ):
        everything.wait("csiloc/room/device/phone/position", lambda it: it.json["x"] < 4)
        beacons.devices = {ID: (8.5, 1.0)}
        everything.wait("csiloc/room/device/phone/position", lambda it: it.json["x"] > 6)
        health = hub.health(lambda health: health["dropped"]["unlisted"] and states(health) == ["ok"] * 3)
        assert len(everything.wait("/omlox/#").json["provider_id"].split(":")) == 8
        assert hub.stop() == 0
    own = [it for it in everything.messages if not it.topic.startswith("espresense/")]
    said = repr([own, health, hub.log, (tmp_path / "state.json").read_text()])
    assert SECRET[:6] not in said and "stranger" not in said and "agent" not in hub.log


def test_a_walk_is_located_live_as_well_as_in_the_replay_of_its_take(broker, model, plan, tmp_path, capsys):
    site, recorder = read_site(plan), Recorder(tmp_path / "survey", lambda: {"phone": PHONE.mac})
    walk = [(step / 4, (1.5 + step / 4, 1.5)) for step in range(16)]
    reports = [(at, node, ID, rssi_at(place, xy)) for at, xy in walk for node, place in PLACES.items()]
    with hub_with_nodes(model, broker, recorder) as (_, seen, nodes):
        recorder.start(site, "phone", None)
        nodes.report("west", "tile:stranger", -40)
        start = nodes.play(reports)
        wait_for(lambda: sum(recorder.progress()["frames"].values()) == len(reports))
        recorder.stop()
        seen.health()
    assert recorder.outcome.text.startswith(f"saved walk1: {len(reports)} reports.")
    take = tmp_path / "survey/walk1"
    rows = csv.DictReader((take / "rssi.csv").read_text().splitlines())
    assert sorted((row["router"], float(row["rssi"])) for row in rows) == sorted(it[1::2] for it in reports)
    assert SECRET[:6] not in "".join(path.read_text() for path in take.iterdir())

    assert csiloc(["locate", str(model), str(take), "--device", f"id:{ID}"]) == 0
    truth, live = np.array([(start + at, *xy) for at, xy in walk]), [(it.time, it.x, it.y) for _, it in seen.fixes]
    assert rmse(np.array(live), truth) <= 1.25 * rmse(columns(capsys.readouterr().out), truth)


def test_the_localizer_is_told_which_nodes_are_down(broker, model, monkeypatch):
    told = []
    monkeypatch.setattr(Localizer, "note_offline", lambda _, names: told.append(names))
    with hub_with_nodes(model, broker) as (_, _, nodes):
        assert told[-1] == set()
        nodes.status("east", text="offline")
        wait_for(lambda: told[-1] == {"east"})


def test_any_other_receiver_feeds_the_hub_on_its_own_topic(broker, model):
    with (
        running_hub(model, mqtt=mqtt_of(broker), rssi=True, devices=(parse_device("tag=aa:bb:cc:dd:ee:ff"),)) as (
            _,
            seen,
        ),
        Publisher(broker.port) as nodes,
    ):
        for node in PLACES:
            nodes.send(f"csiloc/room/rssi/{node}", "online", retain=True)
        seen.health(lambda health: states(health) == ["ok"] * 3)
        nodes.report("west", "aabbccddeeff", -40)  # ESPresense's topics are not read.
        nodes.send("csiloc/room/rssi/east", [{"id": "other", "rssi": -50}, {"id": "AA:BB:CC:DD:EE:FF", "rssi": -55}])
        nodes.send("csiloc/room/rssi/north", "offline")
        health = seen.health(lambda health: health["fixes"] and states(health) == ["ok", "offline", "ok"])
    assert [(name, fix.routers) for name, fix in seen.fixes] == [("tag", ("east",))]
    assert "the node is not on the broker" in message(health["routers"]["north"], "offline")


def test_junk_floods_and_strangers_are_dropped_and_counted(broker, model, monkeypatch):
    monkeypatch.setattr(source, "MAX_REPORTS", 2)
    with Publisher(broker.port) as earlier, Subscriber(broker.port, "espresense/#") as witness:
        earlier.send(f"espresense/devices/{ID}/west", {"id": ID, "rssi": -50}, retain=True)
        witness.wait("espresense/#")
    with hub_with_nodes(model, broker) as (_, seen, nodes):
        for junk in (b"", b"\xff\xfe", "[1]", {"id": ID}, {"id": ID, "rssi": 12}):
            nodes.send(f"espresense/devices/{ID}/west", junk)
        nodes.send(f"espresense/devices/{ID}/west/battery", "junk")  # Deeper topics are something else.
        nodes.send(f"espresense/devices/{ID}/west", b" " * subscription.MAX_MESSAGE_BYTES)
        nodes.report("attic", ID, -50)
        nodes.send("csiloc/room/rssi/east", [{"id": f"tag:{number}", "rssi": -60} for number in range(200)])
        nodes.send("csiloc/room/rssi/east", [{"id": ID, "rssi": -60}] * 50)
        expected = {"malformed": 5, "oversized": 1, "unlisted": 200, "shed": 48}
        health = seen.health(lambda health: health["fixes"] and health["dropped"].items() >= expected.items())
    assert health["dropped"]["late"] and "attic" in health["unknown_routers"]
    assert {router for _, fix in seen.fixes for router in fix.routers} == {"east"}
    assert {"malformed", "oversized", "shed"} <= set().union(*map(codes, seen.reports))
    assert SECRET[:6] not in json.dumps(seen.reports)


def test_a_hub_that_does_not_read_holds_a_bounded_queue(broker, monkeypatch):
    monkeypatch.setattr(subscription, "MAX_QUEUED", 5)
    with Publisher(broker.port) as nodes:
        nodes.send("t", "first", retain=True)
        queued = subscription.Subscription(mqtt_of(broker), ["t"], lambda: None)
        wait_for(lambda: queued.queue)
        for _ in range(20):
            nodes.send("t", "more")
        wait_for(lambda: queued.dropped["shed"] == 16)
        queued.close()
    assert len(queued.queue) == 5


def test_one_runaway_topic_does_not_crowd_out_the_others(broker, monkeypatch):
    monkeypatch.setattr(subscription, "time", SimpleNamespace(monotonic=lambda: 5.0))
    with Publisher(broker.port) as nodes:
        nodes.send("quiet", "first", retain=True)
        queued = subscription.Subscription(mqtt_of(broker), ["+"], lambda: None)
        wait_for(lambda: queued.queue)
        for _ in range(20):
            nodes.send("loud", bytes(subscription.MAX_TOPIC_BYTES // 10 - 100))
        nodes.send("quiet", "last")
        wait_for(lambda: queued.queue[-1].payload == b"last")
        queued.close()
    assert (len(queued.queue), queued.dropped["shed"]) == (12, 10)


def test_a_device_that_is_picked_later_is_found_under_its_alias(broker, model):
    def heard():
        nodes.report("west", ID, -50, name=ID)
        nodes.report("east", "apple:1005:9-24", -70)
        return len(rows := senders.heard()) == 2 and rows

    with hub_with_nodes(model, broker, senders := Senders(), devices=()) as (hub, seen, nodes):
        nodes.send(f"espresense/settings/{ID}/config", {"id": "phone:ann"}, retain=True)
        own, other = wait_for(heard)
        assert (own["router"], own["shared"], other["shared"]) == ("west", False, True)
        assert SECRET[:6] not in repr(own)
        hub.track("phone", f"id:{own['id']}")
        wait_for(lambda: nodes.report("north", "phone:ann", -60) or any("north" in it.routers for _, it in seen.fixes))


def test_nodes_come_back_with_their_broker(broker, model):
    with hub_with_nodes(model, broker) as (_, seen, nodes):
        broker.kill()
        health = seen.health(lambda health: "blind" in codes(health))
        assert "the broker at" in message(health, "blind") and health["devices"]["phone"]["home"] is None
        assert not any(router["problems"] for router in health["routers"].values())
        broker.start()
        wait_for(lambda: nodes.report("west", ID, -50) or seen.fixes)


def test_mixing_csi_and_rssi_gets_a_clear_message(broker, model, flat, monkeypatch):
    monkeypatch.setattr("edge.hub.sources.nexmon.health.OFFLINE_S", 0.0)
    with running_hub(model, devices=(PHONE,)) as (hub, seen):
        health = seen.health()
        assert "--espresense" in message(health, "blind") and "cannot hear phone" in message(health, "signal")
    with hub_with_nodes(flat.model, broker, recorder := Recorder(flat.survey, lambda: {"phone": 1})) as (
        _,
        seen,
        nodes,
    ):
        assert "fitted to CSI, but nodes give RSSI" in message(seen.health(), "signal")
        with pytest.raises(InputError, match="the survey holds CSI, but the nodes give RSSI"):
            recorder.start(flat.site, "phone", None)
        nodes.report("a", ID, -50)
        wait_for(lambda: any(health["routers"]["a"]["heard"] for health in seen.reports))
        assert not seen.fixes
    with hub_with_nodes(model, broker) as (hub, seen, _), Wire("west", hub.address) as agent:
        agent.send(flat.frame())
        assert "an agent sends CSI" in message(seen.health(lambda health: "signal" in codes(health)), "signal")


def test_the_doctor_speaks_of_nodes(broker, model, monkeypatch):
    monkeypatch.setattr("edge.doctor.broker.TIMEOUT_S", 60.0)
    with hub_with_nodes(model, broker) as (hub, seen, nodes):
        nodes.status("east", text="offline")
        health = seen.health(lambda health: "offline" in states(health) and health["unknown_routers"])
        findings = {it.subject: it for it in examine(model, hub.settings, 0, health)}
    levels = {"node west": "ok", "node east": "FAIL", "nodes": "warn", "device phone": "FAIL", "broker": "ok"}
    assert {subject: findings[subject].level for subject in levels} == levels
    assert "Bluetooth" in findings["device phone"].text and "not used: a, b, c" in findings["nodes"].text
    assert not [it for it in findings.values() if {"agent", "agents", "cable", "keys"} & {it.subject, *it.text.split()}]


def test_nodes_without_a_broker_are_refused(model, capsys):
    assert csiloc(["doctor", str(model), "--espresense"]) == 1
    assert "FAIL  broker: none is set, so no node is heard" in capsys.readouterr().out
