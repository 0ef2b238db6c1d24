"""The hub's topics on a real Mosquitto, which may start late, hang or die."""

import json
import logging
import math
import re
import subprocess
import time
from contextlib import contextmanager
from datetime import datetime

import pytest

from edge.hub.config.settings import Address, Device, Mqtt
from edge.hub.outputs import connection
from tests.support.broker import Mosquitto, Subscriber
from tests.support.flat import PHONE, SITE, codes, message, running_hub
from tests.support.live import Feeder
from tests.support.tools import need
from tests.support.waiting import wait_for
from tests.support.web import serving

pytestmark = pytest.mark.usefixtures("brisk")
PHONE_TOPIC = "csiloc/flat/device/phone"


@pytest.fixture(autouse=True)
def eager(monkeypatch):
    monkeypatch.setattr(connection, "RETRY_S", (0.1, 0.1))


def to(broker, **more):
    return Mqtt(Address("127.0.0.1", broker.port), **more)


@contextmanager
def watching(path, **settings):
    """A hub with a router that is connected and hears nobody. Only such a hub calls a device away."""
    with running_hub(path, **settings) as (hub, seen), Feeder(hub.address, {"a": [None]}, macs=()):
        yield hub, seen


def retained(broker, pattern="#"):
    with Subscriber(broker.port, pattern) as subscriber:
        subscriber.client.subscribe("done")
        subscriber.client.publish("done")
        subscriber.wait("done")
    return {said.topic: said.text for said in subscriber.messages if said.retained}


def test_a_broker_that_starts_late_or_dies_gets_the_present_and_no_backlog(flat, broker):
    broker.kill()
    with running_hub(flat.model, mqtt=to(broker)) as (hub, seen), Feeder(hub.address, flat.steps):
        for _ in range(2):
            before = seen.health()["dropped"]["unpublished"]
            health = seen.health(lambda health, before=before: health["dropped"]["unpublished"] > before + 2)
            assert (health["state"], health["broker"]) == ("down", False)
            assert f"127.0.0.1:{broker.port}" in message(health, "broker")
            newest = seen.fixes[-1][1].time
            broker.start()
            with Subscriber(broker.port) as subscriber:
                assert subscriber.wait(f"{PHONE_TOPIC}/position").json["time"] > newest
                assert subscriber.wait("csiloc/flat/status").text == "online"
                assert subscriber.wait(f"{PHONE_TOPIC}/presence").text == "home"
                subscriber.wait("csiloc/flat/router/a/health", lambda said: said.json["state"] == "ok")
            assert not [topic for topic in retained(broker) if topic.endswith("position")]
            broker.kill()


def test_nothing_is_written_to_a_broker_that_hangs(flat, broker):
    with (
        Subscriber(broker.port) as subscriber,
        running_hub(flat.model, mqtt=to(broker), max_age_s=0.5) as (hub, seen),
        Feeder(hub.address, flat.steps),
    ):
        subscriber.wait(f"{PHONE_TOPIC}/position")
        broker.hang()
        noticed = seen.health(lambda health: health["broker"] is False)
        later = seen.health(lambda health: health["fixes"] > noticed["fixes"] + 5)
        missed = [fix.time for _, fix in seen.fixes[noticed["fixes"] : later["fixes"]]]
        broker.resume()
        subscriber.wait(f"{PHONE_TOPIC}/position", lambda said: said.json["time"] > missed[-1] + 0.01)
    times = [said.json["time"] for said in subscriber.on(f"{PHONE_TOPIC}/position")]
    assert not [at for at in times if missed[0] - 0.001 <= at <= missed[-1] + 0.001]


def test_presence_and_zone_are_published_on_change_only(flat, broker):
    absent = Device("absent", 9, away_after_s=0.1)
    with (
        Subscriber(broker.port) as subscriber,
        running_hub(flat.model, mqtt=to(broker), devices=(PHONE, absent), away_after_s=1.5) as (hub, seen),
        Feeder(hub.address, {router: [flat.frame(router)] for router in flat.steps}) as feeder,
    ):
        subscriber.wait(f"{PHONE_TOPIC}/presence")
        seen.health(lambda health: health["fixes"] >= 5)
        feeder.muted.add(PHONE.mac)
        for topic in ("presence", "zone"):
            subscriber.wait(f"{PHONE_TOPIC}/{topic}", lambda said: said.text == "not_home")
    assert subscriber.texts(f"{PHONE_TOPIC}/presence") == ["home", "not_home"]
    assert subscriber.texts(f"{PHONE_TOPIC}/zone") == [seen.fixes[0][1].zone, "not_home"]
    assert retained(broker)["csiloc/flat/device/absent/presence"] == "not_home"


def test_home_assistant_is_told_at_its_start_and_removed_devices_vanish(flat, broker):
    mqtt, odd = to(broker, home_assistant="homeassistant"), Device("Zoë's {{ phone }}", 9, away_after_s=0.1)
    with Subscriber(broker.port) as subscriber, watching(flat.model, mqtt=mqtt, devices=(PHONE, odd)):
        subscriber.wait(f"csiloc/flat/device/{odd.name}/presence")
        wait_for(
            lambda: len(subscriber.on("homeassistant/device/+/config")) == 8
        )  # Hub, 3 routers, 2 devices, 2 zones.
        subscriber.client.publish("homeassistant/status", "online")
        wait_for(lambda: len(subscriber.on("homeassistant/device/+/config")) == 16)
    configs = {topic: json.loads(text) for topic, text in retained(broker, "homeassistant/#").items()}
    parts = [part for config in configs.values() for part in config["components"].values()]
    assert all(re.fullmatch("homeassistant/device/[a-zA-Z0-9_-]+/config", topic) for topic in configs)
    assert len({part["unique_id"] for part in parts}) == len(parts)
    assert not [part for part in parts if "position" in part["state_topic"]]
    assert all(part["enabled_by_default"] is False for part in parts if "state_class" in part)
    assert f"{PHONE_TOPIC}/presence" in [part["state_topic"] for part in parts if part["platform"] == "device_tracker"]

    with running_hub(flat.model, mqtt=mqtt):
        wait_for(lambda: not [topic for topic in retained(broker) if "Zoë" in topic or "zoe" in topic])
    assert len(retained(broker, "homeassistant/#")) == 7


def test_omlox_updates_match_the_fixes(flat, broker):
    with (
        Subscriber(broker.port) as subscriber,
        running_hub(flat.model, mqtt=to(broker, omlox="/omlox")) as (hub, _),
        Feeder(hub.address, flat.steps),
    ):
        update = subscriber.wait("/omlox/json/location_updates/pub/02:00:00:00:00:01").json
    at = datetime.fromisoformat(update["timestamp_generated"]).timestamp()
    fix = subscriber.wait(f"{PHONE_TOPIC}/position", lambda said: abs(said.json["time"] - at) < 0.002).json
    assert update["position"] == {"type": "Point", "coordinates": [fix["x"], fix["y"]]}
    assert (update["source"], update["provider_type"], update["crs"]) == ("flat", "wifi", "local")
    assert max(fix["var_x"], fix["var_y"]) * 0.99 <= update["accuracy"] ** 2 / (2 * math.log(20))
    assert update["accuracy"] ** 2 / (2 * math.log(20)) <= fix["var_x"] + fix["var_y"]


def test_two_sites_share_a_broker_and_a_shared_name_is_reported(flat, broker, tmp_path):
    attic = tmp_path / "attic.onnx"
    attic.write_bytes(flat.model_renamed("flat", "attic"))
    mqtt = to(broker, home_assistant="homeassistant")
    with (
        Subscriber(broker.port) as subscriber,
        running_hub(flat.model, mqtt=mqtt) as (_, first),
        running_hub(attic, mqtt=mqtt) as (upstairs, second),
        Feeder(upstairs.address, flat.steps),
    ):
        subscriber.wait("csiloc/attic/device/phone/position")
        wait_for(lambda: len(retained(broker, "homeassistant/#")) == 14)
        assert not subscriber.on(f"{PHONE_TOPIC}/#")
        assert subscriber.texts("csiloc/+/status") == ["online", "online"]
        assert codes(first.health()) | codes(second.health()) <= {"blind"}
        with running_hub(flat.model, mqtt=mqtt):
            first.health(lambda health: "site_collision" in codes(health))
        wait_for(lambda: retained(broker)["csiloc/flat/status"] == "online")  # Despite the other's farewell.


def test_tls_and_a_password_and_what_is_wrong_with_them(flat, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    certificate, key, passwords = (tmp_path / name for name in ("broker.pem", "broker.key", "passwords"))
    request = "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=test"
    files = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([need("openssl"), *request.split(), *files], check=True, capture_output=True)
    passwords.write_text("hub:open sesame\n")
    subprocess.run([need("mosquitto_passwd"), "-U", passwords], check=True)
    with Mosquitto(tmp_path, [f"certfile {certificate}", f"keyfile {key}", f"password_file {passwords}"]) as broker:
        good = {"tls": True, "ca_file": certificate, "username": "hub", "password": "open sesame"}
        with running_hub(flat.model, mqtt=to(broker, **good)) as (hub, seen):
            seen.health(lambda health: health["broker"])
            assert "sesame" not in repr(hub.settings)
        for change, said in (
            ({"password": "shut sesame"}, "check the username, the password"),
            ({"ca_file": None}, "is not trusted"),
            ({"tls": False}, "mqtts://"),
        ):
            with running_hub(flat.model, mqtt=to(broker, **good | change)) as (_, seen):
                seen.health(lambda health, said=said: said in json.dumps(health["problems"]))
    assert "sesame" not in caplog.text


def test_an_unchanged_report_is_not_repeated_every_second(flat, broker):
    with Subscriber(broker.port) as subscriber, running_hub(flat.model, mqtt=to(broker)) as (_, seen):
        subscriber.wait("csiloc/flat/health")
        since, reports = time.time(), len(seen.reports)
        wait_for(lambda: len(seen.reports) > reports + 10)
        assert len(subscriber.on("csiloc/flat/health", since)) <= 2


@pytest.mark.parametrize("running", [True, False])
def test_a_renamed_site_leaves_nothing_of_its_old_name(flat, broker, tmp_path, running):
    path = tmp_path / "site.toml"
    path.write_text(SITE)
    settings = {"mqtt": to(broker, home_assistant="ha"), "state": tmp_path / "state.json", "away_after_s": 0.1}

    def only(name):
        topics = retained(broker)
        return f"csiloc/{name}/device/phone/zone" in topics and all(name in topic for topic in topics)

    with watching(path, **settings):
        wait_for(lambda: only("flat"))
        if running:
            path.write_text(SITE.replace('"flat"', '"loft"'))
            wait_for(lambda: only("loft"), lambda: retained(broker).keys())
    path.write_text(SITE.replace('"flat"', '"loft"'))
    with watching(path, **settings):
        wait_for(lambda: only("loft"), lambda: retained(broker).keys())
    assert len(retained(broker, "ha/#")) == 7
    with running_hub(path, **settings | {"mqtt": to(broker)}):
        wait_for(lambda: not retained(broker, "ha/#"))


@pytest.mark.parametrize("running", [True, False])
def test_removing_every_zone_removes_the_sensor(broker, tmp_path, running):
    path, bare = tmp_path / "site.toml", SITE.partition("zone = ")[0]
    path.write_text(SITE)
    settings = {"mqtt": to(broker, home_assistant="ha"), "away_after_s": 0.1}

    def removed():
        configs = [json.loads(text)["components"] for text in retained(broker, "ha/#").values()]
        sensors = [parts.get("zone") for parts in configs if "presence" in parts]
        return sensors == [{"platform": "sensor"}] and f"{PHONE_TOPIC}/zone" not in retained(broker)

    with watching(path, **settings):
        wait_for(lambda: f"{PHONE_TOPIC}/zone" in retained(broker))
        path.write_text(bare if running else SITE)
        wait_for(lambda: removed() == running)
    if not running:
        path.write_text(bare)
        with watching(path, **settings):
            wait_for(removed)


def test_omlox_ids_can_be_eui_64(flat, broker):
    with (
        Subscriber(broker.port) as subscriber,
        running_hub(flat.model, mqtt=to(broker, omlox="/omlox", omlox_eui64=True)) as (hub, _),
        Feeder(hub.address, flat.steps),
    ):
        update = subscriber.wait("/omlox/json/location_updates/pub/+")
    assert update.json["provider_id"] == update.topic.rpartition("/")[2] == "02:00:00:FF:FE:00:00:01"


def test_a_broker_chosen_while_running_is_used_kept_and_left_clean(flat, broker, tmp_path):
    state = tmp_path / "state.json"
    with Subscriber(broker.port) as subscriber:
        with serving(flat.model, state=state) as client:
            client.hub.choices.set_broker(broker.url, "", None, home_assistant=True, omlox=False)
            assert json.loads(state.read_text())["broker"]["url"] == broker.url
            subscriber.wait("homeassistant/device/+/config")
        with serving(flat.model, state=state) as client, Feeder(client.hub.address, flat.steps):
            subscriber.wait(f"{PHONE_TOPIC}/presence")
            client.hub.choices.set_broker("", "", None, home_assistant=True, omlox=False)
            wait_for(lambda: not retained(broker), lambda: retained(broker).keys())


def test_a_stored_zone_that_is_named_like_absence_is_published_apart(flat, broker, tmp_path):
    (model := tmp_path / "model.onnx").write_bytes(
        flat.model_edited(flat.model, ("west", "not_home"), ("east", "None"))
    )
    with (
        Subscriber(broker.port) as subscriber,
        running_hub(model, mqtt=to(broker)) as (hub, _),
        Feeder(hub.address, flat.steps),
    ):
        assert subscriber.wait(f"{PHONE_TOPIC}/zone").text in ("not_home (a place)", "None (a place)")
