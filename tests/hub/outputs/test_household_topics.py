"""People and rooms on a real broker, and the table that is behind their topics and Home Assistant's entities."""

import json
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.hub.config.people import Person
from edge.hub.config.settings import Address, Mqtt
from edge.hub.outputs.entities import Member
from edge.hub.outputs.mqtt import MqttOutput
from edge.hub.outputs.payloads import Positions
from edge.locate import Fix
from tests.support.broker import Subscriber
from tests.support.flat import codes, running_hub
from tests.support.hub.household import DEVICES, HALL, KITCHEN, SITE, STUDY, home
from tests.support.live import Feeder
from tests.support.waiting import eventually, wait_for

ROBIN = "csiloc/flat/person/Robin"


def to(broker):
    return Mqtt(Address("127.0.0.1", broker.port), home_assistant="ha")


@contextmanager
def published(broker, monkeypatch, **settings):
    """A made-up household on the broker. Yields it, a subscriber, and a wait until a topic has a payload."""
    output = MqttOutput(to(broker), "here", 60)
    with Subscriber(broker.port) as subscriber, home(None, output, **settings) as it:
        monkeypatch.setattr("edge.hub.outputs.mqtt.monotonic", lambda: it.now)
        subscriber.wait("csiloc/flat/status")
        yield it, subscriber, lambda topic, text: wait_for(lambda: subscriber.texts(topic)[-1:] == [text], topic)


def latest(subscriber, pattern):
    return {it.topic: it.text for it in subscriber.on(pattern)}


def test_every_entity_has_its_topic_and_a_removed_person_leaves_none(broker, monkeypatch):
    with published(broker, monkeypatch) as (it, subscriber, until):
        it.live(40, phone=KITCHEN, tablet=KITCHEN, robot=HALL)
        until("csiloc/flat/device/watch/presence", "not_home")

        @eventually
        def everything_has_arrived():
            configs = [json.loads(text) for text in latest(subscriber, "ha/#").values()]
            topics = {part["state_topic"] for config in configs for part in config["components"].values()}
            said = latest(subscriber, "csiloc/#")
            assert {topic for topic in topics ^ said.keys() if "/person/" in topic or "/zone" in topic} == set()
            leaves = ("presence", "zone", "confidence", "last_zone")
            assert [said[f"{ROBIN}/{leaf}"] for leaf in leaves] == ["home", "kitchen", "90", "kitchen"]
            for zone, payloads in {"kitchen": ["2", '["Robin", "Sam"]', "ON"], "hall": ["0", "[]", "OFF"]}.items():
                assert [
                    said[f"csiloc/flat/zone/{zone}/{leaf}"] for leaf in ("count", "people", "occupancy")
                ] == payloads

        it.change(people=(Person("Sam", ("tablet",)),))
        until("csiloc/flat/zone/kitchen/count", "1")
        wait_for(lambda: not [it for it, text in latest(subscriber, "#").items() if text and "robin" in it.lower()])
        with Subscriber(broker.port) as latecomer:
            assert latecomer.wait("csiloc/flat/person/Sam/zone").retained


def test_a_wavering_confidence_is_sent_at_most_once_a_minute_and_a_zone_only_on_change(broker, monkeypatch):
    with published(broker, monkeypatch) as (it, subscriber, until):
        it.live()
        for sure in np.random.default_rng(0).uniform(0.5, 1, 300):
            it.hear("phone", STUDY, sure=sure)
            it.live()
        it.hear("phone", HALL, sure=0.37)
        until("csiloc/flat/zone/hall/count", "1")

        @eventually
        def everything_has_arrived():
            assert subscriber.texts(f"{ROBIN}/zone") == ["study", "hall"]
            assert subscriber.texts("csiloc/flat/zone/study/count") == ["0", "1", "0"]
            assert 3 <= len(confidences := subscriber.texts(f"{ROBIN}/confidence")) <= 8 and confidences[-1] == "37"


def test_a_zone_whose_name_cannot_be_a_level_of_a_topic(broker, monkeypatch):
    site = replace(SITE, zones=(replace(SITE.zones[0], name="bed/bath #1+"), *SITE.zones[1:]))
    with published(broker, monkeypatch, site=site, devices=DEVICES) as (it, _, until):
        it.hear("phone", STUDY, zone="bed/bath #1+")
        it.live()
        until("csiloc/flat/zone/bed%2Fbath %231%2B/count", "1")
        until(f"{ROBIN}/zone", "bed/bath #1+")


@given(st.text("/+#%2FB35a", min_size=1))
def test_a_zones_name_comes_back_from_its_topic(name):
    topic = Member("zone", name).topic("csiloc/flat", "count")
    assert Member.of(topic) == ("zone", name) and topic.count("/") == 4 and not set(topic) & set("+#")


@given(st.text(), st.text(), st.floats(-1e4, 1e4))
def test_a_position_is_json_whatever_the_names(device, zone, x):
    fix = Fix(1, 1.75e9 + 0.25, x, np.float32(2), 0.5, -0.125, 1, zone, (device, "b"), np.ones(1), moving=0.5)
    assert json.loads(Positions(SITE).json(device, fix)) == {
        **{"device": device, "time": 1750000000.25, "x": round(x, 3), "y": 2, "var_x": 0.5, "cov_xy": -0.125},
        **{"var_y": 1, "zone": zone, "floor": "", "inside": 1, "routers": [device, "b"], "vx": 0, "vy": 0},
        "moving": 0.5,
    }


@pytest.mark.usefixtures("brisk")
def test_neither_blindness_nor_a_restart_of_a_live_hub_empties_a_room_or_removes_an_entity(flat, broker, tmp_path):
    settings = {"mqtt": to(broker), "state": tmp_path / "state.json", "people": (Person("Robin", ("phone",)),)}
    steps = {router: [flat.frame(router)] for router in flat.steps}
    with Subscriber(broker.port) as subscriber:
        with running_hub(flat.model, **settings) as (hub, seen), Feeder(hub.address, steps) as feeder:
            seen.health(lambda health: health["fixes"] >= 10)
            zone = wait_for(lambda: seen.people["Robin"].zone)
            taken = subscriber.wait(f"csiloc/flat/zone/{zone}/count", lambda it: it.text == "1").arrived
            feeder.muted |= set(steps)
            seen.health(lambda health: "blind" in codes(health))
            assert seen.people["Robin"].home is None and seen.rooms == {"west": None, "east": None}
        hub.state.write()  # A hub that stops does not wait long for a busy disk.
        stopped = subscriber.wait("csiloc/flat/status", lambda it: it.text == "offline").arrived
        with running_hub(flat.model, **settings) as (hub, seen), Feeder(hub.address, steps):
            subscriber.wait(f"csiloc/flat/zone/{zone}/count", since=stopped)
    assert set(subscriber.texts(f"csiloc/flat/zone/{zone}/count", taken)) == {"1"}
    assert all(it.text for it in subscriber.messages)
