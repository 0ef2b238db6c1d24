"""A broker whose access list drops the hub's topics, one that speaks only MQTT 3.1.1, and a CA as people make it."""

import asyncio
import signal
import ssl
import subprocess
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest

from edge.doctor import FAIL, examine
from edge.hub.config.settings import Address, Mqtt
from edge.hub.outputs import broker as link
from edge.hub.outputs import connection
from edge.hub.outputs.connection import PROTOCOLS
from tests.support.broker import Mosquitto, Subscriber
from tests.support.flat import codes, message, running_hub
from tests.support.live import Feeder
from tests.support.tools import need
from tests.support.waiting import DEADLINE_S, free_port, wait_for

pytestmark = pytest.mark.usefixtures("brisk")
SHIPPED = (Path(__file__).parents[3] / "deploy/mosquitto/csiloc.acl").read_text()
FOR_THE_FLAT = "topic read #\n" + SHIPPED.replace("csiloc/home/", "csiloc/flat/")  # The test's subscriber has no name.


@pytest.fixture(autouse=True)
def eager(monkeypatch):
    monkeypatch.setattr(connection, "RETRY_S", (0.1, 0.1))
    monkeypatch.setattr(link, "RESEND_S", 0.3)
    monkeypatch.setattr(connection, "GREETING_S", DEADLINE_S)


@pytest.mark.parametrize(
    ("wrong", "protocols", "state", "remedy"),
    [
        ("topic readwrite csiloc/flat/#", PROTOCOLS, "down", "allow `readwrite csiloc/flat/#`"),
        ("topic readwrite csiloc/flat/#", PROTOCOLS[1:], "down", "allow `readwrite csiloc/flat/#`"),
        ("topic write homeassistant/device/+/config", PROTOCOLS, "degraded", "`write homeassistant/device/+/config`"),
    ],
    ids=["renamed site", "renamed site in 3.1.1", "discovery"],
)
def test_dropped_topics_are_a_problem_until_the_list_is_corrected(
    flat, tmp_path, monkeypatch, wrong, protocols, state, remedy
):
    monkeypatch.setattr(connection, "PROTOCOLS", protocols)
    monkeypatch.setattr("edge.doctor.broker.TIMEOUT_S", 1.0 if state == "down" else DEADLINE_S)
    (access := tmp_path / "access").write_text(FOR_THE_FLAT.replace(wrong, ""))
    with Mosquitto(tmp_path, ["allow_anonymous true", f"acl_file {access}"]) as broker:
        mqtt = Mqtt(Address("127.0.0.1", broker.port), username="hub-home", home_assistant="homeassistant")
        with running_hub(flat.model, mqtt=mqtt) as (hub, seen), Feeder(hub.address, flat.steps):
            health = seen.health(lambda health: "broker" in codes(health) and not health["blind"])
            assert (health["state"], health["broker"]) == (state, state != "down")
            assert remedy in message(health, "broker")
            for known in (health, health | {"problems": []}):  # The doctor sees it by itself too.
                [finding] = [it for it in examine(flat.model, hub.settings, 0, known) if it.subject == "broker"]
                assert finding.level == FAIL

            access.write_text(FOR_THE_FLAT)
            broker.process.send_signal(signal.SIGHUP)
            seen.health(lambda health: health["broker"] and "broker" not in codes(health))
            with Subscriber(broker.port) as subscriber:
                assert subscriber.wait("csiloc/flat/device/phone/presence").text == "home"
                wait_for(lambda: len({it.topic for it in subscriber.on("homeassistant/#")}) == 7)


@contextmanager
def amqtt():
    """A broker without MQTT 5. Yields its port."""
    from amqtt.broker import Broker

    async def start():
        plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
        broker = Broker({"listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}}, "plugins": plugins})
        await broker.start()
        return broker

    port, loop = free_port(), asyncio.new_event_loop()
    broker = loop.run_until_complete(start())
    (thread := threading.Thread(target=loop.run_forever)).start()
    try:
        yield port
    finally:
        asyncio.run_coroutine_threadsafe(broker.shutdown(), loop).result(DEADLINE_S)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def test_a_broker_without_mqtt_5_is_spoken_to_in_its_own_version(flat, monkeypatch):
    monkeypatch.setattr(connection, "GREETING_S", 0.2)
    with amqtt() as port, running_hub(flat.model, mqtt=Mqtt(Address("127.0.0.1", port))) as (hub, seen):
        with Subscriber(port) as subscriber, Feeder(hub.address, flat.steps):
            subscriber.wait("csiloc/flat/device/phone/position")
            reports = len(seen.reports)
            health = seen.health(lambda health: len(seen.reports) > reports + 10 and health["state"] == "ok")
        assert [it.level for it in examine(flat.model, hub.settings, 0, health) if it.subject == "broker"] == ["ok"]


def test_a_plain_ca_is_trusted_where_python_is_strict_but_another_is_not(flat, tmp_path, monkeypatch):
    def strict(**options):  # As from Python 3.13 on.
        context = lenient(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    lenient, new = ssl.create_default_context, "-nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256"
    monkeypatch.setattr(ssl, "create_default_context", strict)
    (tmp_path / "names").write_text("subjectAltName=IP:127.0.0.1")
    for words in (
        f"req -x509 {new} -subj /CN=ca -keyout ca.key -out ca.crt",
        f"req -x509 {new} -subj /CN=ca -keyout other.key -out other.crt",
        f"req {new} -subj /CN=broker -keyout broker.key -out broker.csr",
        "x509 -req -in broker.csr -CA ca.crt -CAkey ca.key -CAcreateserial -extfile names -out broker.crt",
    ):
        subprocess.run([need("openssl"), *words.split()], cwd=tmp_path, check=True, capture_output=True)
    lines = ["allow_anonymous true", f"certfile {tmp_path}/broker.crt", f"keyfile {tmp_path}/broker.key"]
    with Mosquitto(tmp_path, lines) as broker:
        address = Address("127.0.0.1", broker.port)
        with running_hub(flat.model, mqtt=Mqtt(address, True, ca_file=tmp_path / "ca.crt")) as (_, seen):
            assert seen.health(lambda health: health["broker"] or "broker" in codes(health))["broker"]
        with running_hub(flat.model, mqtt=Mqtt(address, True, ca_file=tmp_path / "other.crt")) as (_, seen):
            assert "is not trusted" in message(seen.health(lambda health: "broker" in codes(health)), "broker")
