"""A hub that has lost its routers says so, and says of nobody that they have left."""

import json
import math

import pytest

from edge.hub.config.settings import Address, Mqtt
from edge.hub.outputs.metrics import Metrics
from edge.hub.sources.nexmon.keys import add_key, revoke_key
from tests.support.broker import Subscriber
from tests.support.flat import PHONE, codes, message, running_hub
from tests.support.live import Feeder

pytestmark = pytest.mark.usefixtures("brisk")
PRESENCE, HEALTH = "csiloc/flat/device/phone/presence", "csiloc/flat/health"


def test_with_every_router_cut_off_nobody_leaves_and_every_output_says_that_it_is_not_known(flat, broker):
    mqtt, metrics = Mqtt(Address("127.0.0.1", broker.port), home_assistant="ha"), Metrics()
    with (
        Subscriber(broker.port) as subscriber,
        running_hub(flat.model, metrics, mqtt=mqtt, away_after_s=3) as (hub, seen),
        Feeder(hub.address, flat.steps) as feeder,
    ):
        subscriber.wait(PRESENCE)
        feeder.muted |= set("abc")
        health = seen.health(lambda health: "blind" in codes(health))
        assert (health["state"], health["blind"], health["devices"]["phone"]["home"]) == ("down", True, None)
        assert "does not know" in message(health, "blind")
        assert math.isnan(next(it for it in metrics.collect() if it.name == "csiloc_devices_home").samples[0].value)
        blind = subscriber.wait(HEALTH, lambda it: "blind" in codes(it.json))
        assert blind.json["blind"] and subscriber.texts(PRESENCE) == ["home"]

        feeder.muted = {PHONE.mac}  # The routers are back, and the phone has really left meanwhile.
        seeing = subscriber.wait(HEALTH, lambda it: not it.json["blind"], since=blind.arrived)
        assert subscriber.wait(PRESENCE, lambda it: it.text == "not_home").arrived > seeing.arrived
    for config in (json.loads(text) for text in subscriber.texts("ha/device/+/config")):
        topics = [it["topic"] for it in config.get("availability", ())]
        assert (HEALTH in topics and config["availability_mode"] == "all") == ("health" not in config["components"])


def test_a_hub_without_a_plan_says_why_it_is_down(tmp_path):
    with running_hub(tmp_path / "site.toml") as (_, seen):
        assert "no_routers" in codes(seen.health(lambda health: health["state"] == "down"))


def test_a_router_whose_key_is_revoked_is_locked_out_until_it_calls_with_another(flat, tmp_path):
    def router_a(holds):
        return seen.health(lambda health: holds(health["routers"]["a"]))["routers"]["a"]

    settings = {"keys": tmp_path / "keys", "state": tmp_path / "state.json"}
    keys, steps = {"a": add_key(settings["keys"], "a")}, {"a": flat.steps["a"]}
    with running_hub(flat.model, **settings) as (hub, seen):
        with Feeder(hub.address, steps, keys=keys) as feeder:
            feeder.wires["a"].heartbeat = {"radio_boot": "first"}
            seen.health(lambda health: hub._nexmon._receiver.links["a"].radio_boot)
            revoke_key(settings["keys"], "a")
            report = router_a(lambda it: it["locked_out"])
            assert report["state"] == "offline" and "key was revoked" in message(report, "offline")
            assert not seen.health()["routers"]["b"]["locked_out"]  # It never had a key.
        add_key(settings["keys"], "a")
        seen.health(lambda health: hub._nexmon._receiver.gate.has_key("a"))
        assert seen.health()["routers"]["a"]["locked_out"]  # It still holds the old one.
        with Feeder(hub.address, steps, keys=keys):
            assert not router_a(lambda it: it["state"] == "ok")["locked_out"]
    revoke_key(settings["keys"], "a")
    with running_hub(flat.model, **settings) as (hub, seen):
        router_a(lambda it: it["locked_out"])
