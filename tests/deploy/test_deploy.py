"""The shipped systemd unit, and the shipped Mosquitto settings in a real broker."""

import getpass
import json
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from paho.mqtt.client import Client, topic_matches_sub
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion

from edge.hub.config.settings import Address, Mqtt
from edge.hub.outputs.entities import ENTITIES, Member
from edge.hub.outputs.homeassistant import config
from edge.hub.sources.nexmon.keys import add_key
from tests.support.broker import Subscriber
from tests.support.flat import PHONE_FLAG, running_hub
from tests.support.hub.systemd import check_trace, exposure, notifications, traced
from tests.support.live import Feeder, HubProcess
from tests.support.nodes import Publisher
from tests.support.tools import need
from tests.support.waiting import Process, free_port, wait_for

DEPLOY = Path(__file__).parents[2] / "deploy"
PASSWORDS = {"hub-home": "one secret", "homeassistant": "another", "reader": "a third", "nodes": "a fourth"}
MAX_EXPOSURE = 2.0  # On the scale of systemd-analyze, from 0 to 10.


def test_systemd_accepts_the_unit_and_finds_it_hardened(tmp_path):
    unit = tmp_path / "csiloc-hub@home.service"
    text = (DEPLOY / "systemd/csiloc-hub@.service").read_text()
    unit.write_text(text.replace("/opt/csiloc/bin/csiloc", sys.executable))  # The program must exist.
    assert exposure(unit) < MAX_EXPOSURE


def make_certificate(folder):
    words = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=broker"
    words += " -addext subjectAltName=IP:127.0.0.1 -keyout broker.key -out broker.crt"
    folder.mkdir()
    subprocess.run([need("openssl"), *words.split()], cwd=folder, check=True, capture_output=True)
    return folder / "broker.crt"


class Shipped(Process):
    """The shipped files, with only their folder and their port changed."""

    def __init__(self, folder):
        self.port, self.certificate = free_port(), make_certificate(folder / "certs")
        shutil.copy(DEPLOY / "mosquitto/csiloc.acl", folder)
        (passwords := folder / "csiloc.passwords").write_text("".join(f"{a}:{b}\n" for a, b in PASSWORDS.items()))
        subprocess.run([need("mosquitto_passwd"), "-U", passwords], check=True, capture_output=True)
        text = (DEPLOY / "mosquitto/csiloc.conf").read_text().replace("/etc/mosquitto", str(folder))
        assert text.count("\nlistener ") == text.count("\nlistener 8883\n") == 1
        text = text.replace("listener 8883", f"listener {self.port} 127.0.0.1")
        (folder / "mosquitto.conf").write_text(f"user {getpass.getuser()}\nlog_type all\n{text}")
        super().__init__([need("mosquitto"), "-c", folder / "mosquitto.conf"], folder / "mosquitto.log")
        self.logged(" running")

    def client(self, user, password=None, **options):
        client = Client(CallbackAPIVersion.VERSION2, **options)
        client.tls_set(str(self.certificate))
        client.username_pw_set(user, password or PASSWORDS.get(user))
        return client

    def answer(self, user, topic, password=None):
        """What the broker says to this user's connection, or else to its message."""
        client, answers = self.client(user, password, protocol=MQTTProtocolVersion.MQTTv5), []
        client.on_connect = lambda _, __, ___, reason, ____: (
            answers.append(reason) if reason.is_failure else client.publish(topic, "x", qos=1)
        )
        client.on_publish = lambda _, __, ___, reason, ____: answers.append(reason)
        client.connect("127.0.0.1", self.port)
        wait_for(lambda: client.loop(0.05) is not None and answers)
        client.disconnect()
        return "refused" if answers[0].is_failure else "taken"

    def hub(self, folder, model, certificate):
        (folder / "password").write_text(PASSWORDS["hub-home"] + "\n")
        settings = f"""max_age_s = 20
            [mqtt]
            url = "mqtts://127.0.0.1:{self.port}"
            ca_file = "{certificate}"
            username = "hub-home"
            password_file = "password"
            home_assistant = true
            omlox = true
        """
        return HubProcess(folder, model, PHONE_FLAG, settings=settings)


@pytest.fixture
def broker(tmp_path):
    with Shipped(tmp_path) as broker:
        yield broker


def test_the_hub_publishes_everything_through_the_shipped_broker(broker, tmp_path, flat):
    model = tmp_path / "model.onnx"
    model.write_bytes(flat.model_renamed("flat", "home"))
    with ExitStack() as stack:
        reader = stack.enter_context(Subscriber(broker.port, client=broker.client("reader")))
        assistant = stack.enter_context(Subscriber(broker.port, client=broker.client("homeassistant")))
        hub = stack.enter_context(broker.hub(tmp_path, model, broker.certificate))
        stack.enter_context(Feeder(hub.address, flat.steps))
        assert reader.wait("csiloc/home/device/phone/position").json["device"] == "phone"
        assert reader.wait("/omlox/json/location_updates/pub/+").json["provider_type"] == "wifi"
        discovery = assistant.wait("homeassistant/device/+/config", lambda message: "presence" in message.text)
        configs = " ".join(assistant.texts("homeassistant/device/+/config"))
        for topic in set(re.findall(r'_topic": ("[^"]+")', configs)):
            assistant.wait(json.loads(topic))
        assistant.client.publish("homeassistant/status", "online")
        wait_for(lambda: len(assistant.on(discovery.topic)) >= 2, "discovery to be sent again")
        assert not assistant.on("csiloc/+/device/+/position") and not reader.on("homeassistant/#")
        hub.kill()
        reader.wait("csiloc/home/status", lambda message: message.text == "offline")
    assert "Denied" not in broker.log and PASSWORDS["hub-home"] not in hub.log


def test_the_hub_hears_nodes_through_the_shipped_broker_and_a_reader_does_not(broker, tmp_path, flat):
    (site := tmp_path / "site.toml").write_text(flat.site_path.read_text().replace('"flat"', '"home"'))
    mqtt = Mqtt(Address("127.0.0.1", broker.port), True, "hub-home", PASSWORDS["hub-home"], broker.certificate)
    with (
        Subscriber(broker.port, client=broker.client("reader")) as reader,
        Publisher(broker.port, broker.client("nodes")) as nodes,
        running_hub(site, mqtt=mqtt, espresense=True) as (_, seen),
    ):
        nodes.status("a")
        seen.health(lambda health: not health["blind"])
        nodes.report("b", "tile:1", -60)
        nodes.send("csiloc/home/rssi/c", {"id": "tile:1", "rssi": -60})
        reader.wait("csiloc/home/router/c/health", lambda message: message.json["state"] == "ok")
        seen.health(lambda health: health["dropped"]["unlisted"] == 2)
    assert "tile:1" not in repr(reader.messages)
    assert broker.answer("nodes", "csiloc/home/device/phone/position") == "refused"


def test_the_templates_command_with_the_manuals_settings_keeps_to_its_limits(broker, tmp_path, flat, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(DEPLOY.parent))
    monkeypatch.chdir(tmp_path)
    unit, address = (DEPLOY / "systemd/csiloc-hub@.service").read_text(), f"tcp://127.0.0.1:{free_port()}"
    etc, var = tmp_path / "etc/csiloc/home", tmp_path / "var/lib/csiloc/home"
    keys = {router: add_key(etc / "keys", router) for router in flat.steps}
    settings = re.search(r"```toml\n(.*?)```", (DEPLOY.parent / "docs/deploy.md").read_text(), re.DOTALL)[1]
    above = f'listen = "{address}"\nkeys = "keys"\nmax_age_s = 20\n'
    (etc / "hub.toml").write_text(above + settings.replace("broker.lan:8883", f"127.0.0.1:{broker.port}"))
    (etc / "mqtt.password").write_text(PASSWORDS["hub-home"])
    shutil.copy(broker.certificate, etc)
    var.mkdir(parents=True)
    (var / "site.toml").write_text(flat.site_path.read_text().replace('"flat"', '"home"'))
    (var / "model.onnx").write_bytes(flat.model_renamed("flat", "home"))
    words = re.search(r"^ExecStart=\S+ (.*)", unit, re.MULTILINE)[1].replace("%i", "home").split()
    words = [f"{tmp_path}{word}" if word.startswith("/") else word for word in words]
    command = traced([sys.executable, "-m", "edge", *words, PHONE_FLAG])
    with ExitStack() as stack:
        notify, said = stack.enter_context(notifications())
        reader = stack.enter_context(Subscriber(broker.port, client=broker.client("reader")))
        hub = stack.enter_context(Process(["env", notify, *command], tmp_path / "hub.log"))
        assert {b"READY=1", b"WATCHDOG=1"} <= said()
        stack.enter_context(Feeder(address, flat.steps, keys=keys))
        reader.wait("csiloc/home/device/phone/position")
        assert hub.stop() == 0
    check_trace(unit, var)


def test_the_hub_does_not_trust_another_certificate(broker, tmp_path):
    (tmp_path / "site.toml").write_text('name = "home"\noutline = [[0, 0], [4, 0], [4, 4]]\nrouter = [{name = "a"}]')
    with broker.hub(tmp_path, tmp_path / "site.toml", make_certificate(tmp_path / "other")) as hub:
        hub.logged("certificate")
    assert "hub-home" not in broker.log


def test_home_assistant_may_read_every_topic_that_discovery_names():
    rules = (DEPLOY / "mosquitto/csiloc.acl").read_text()
    readable = re.findall(r"topic read (csiloc.*)", rules.partition("user homeassistant")[2].partition("\nuser ")[0])
    configs = " ".join(config("home", Member(it.kind, "x" * (it.kind != "hub")), [it]) for it in ENTITIES)
    topics = set(re.findall(r'_topic": "([^"]+)"', configs))
    assert "csiloc/home/device/x/floor" in topics and "csiloc/#" not in readable
    assert not [topic for topic in topics if not any(topic_matches_sub(each, topic) for each in readable)]


def test_the_access_list_keeps_each_user_to_its_own(broker):
    position = "csiloc/home/device/phone/position"
    assert broker.answer("hub-home", position) == "taken"
    assert broker.answer("hub-home", position, password="wrong") == "refused"
    for user, topic in [(None, position), ("reader", position), ("homeassistant", "csiloc/home/status")]:
        assert broker.answer(user, topic) == "refused"
    for topic in ("csiloc/other/status", "homeassistant/status"):
        assert broker.answer("hub-home", topic) == "refused"
