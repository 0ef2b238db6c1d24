"""Does the broker take the hub's login and topics? And what has a running hub left there?"""

import secrets
import time
from collections.abc import Callable

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from edge.doctor.findings import FAIL, OK, WARN, Finding
from edge.errors import InputError
from edge.hub.config.settings import Mqtt
from edge.hub.outputs.connection import MQTT_5, PROTOCOLS, make_client, why_dropped, why_refused, why_unreachable

TIMEOUT_S = 3.0  # For each answer of a broker or a hub. That is long for a local network.
_POLL_S = 0.1  # The longest wait of one pass of paho's loop, and so how far a timeout may be overrun.


def check_broker(mqtt: Mqtt | None, site: str) -> tuple[list[Finding], dict[str, bytes]]:
    """The findings, and the retained messages by their topic below the site's."""
    if not mqtt:
        remedy = "set one under Settings, or give --mqtt"
        return [Finding(WARN, "broker", f"none is set, so no position is published; {remedy}")], {}
    root, retained = f"csiloc/{site}", dict[str, bytes]()
    try:
        client = _log_in(mqtt)
        try:
            retained = _round_trip(client, root)
            findings = _discovery(client, mqtt, root)
        finally:
            client.disconnect()
    except InputError as error:
        return [Finding(FAIL, "broker", f"{mqtt.address} {error}")], retained
    if mqtt.password and not (mqtt.tls or mqtt.address.loopback):
        findings.append(Finding(WARN, "broker", "the password crosses the network in the clear; use mqtts://"))
    return [Finding(OK, "broker", f"{mqtt.address} passes messages under {root}/"), *findings], retained


def _log_in(mqtt: Mqtt) -> Client:
    answers: list[ReasonCode] = []
    for protocol in PROTOCOLS:
        answers.clear()
        client = make_client(mqtt, protocol=protocol)
        client.connect_timeout = TIMEOUT_S
        client.on_connect = lambda _, __, ___, reason, ____: answers.append(reason)
        try:
            client.connect(*mqtt.address, keepalive=round(TIMEOUT_S))  # Also bounds the TLS handshake.
        except OSError as error:
            raise InputError(why_unreachable(error)) from None
        if _until(client, lambda: bool(answers)) and not answers[0].is_failure:
            return client
        client.disconnect()
        if answers and (refusal := why_refused(answers[0])):
            raise InputError(refusal)
    raise InputError("does not answer as a broker; check the port, and whether it needs mqtts:// or a certificate")


def _round_trip(client: Client, root: str) -> dict[str, bytes]:
    """A message of our own comes back after all that is retained, and shows that the access list lets it through."""
    nonce, messages = secrets.token_hex(8).encode(), dict[str, bytes]()
    client.on_message = lambda _, __, it: messages.update({it.topic.removeprefix(f"{root}/"): bytes(it.payload)})
    client.subscribe([(f"{root}/{leaf}", 0) for leaf in ("status", "health", "+/+/health", "+/+/presence", "doctor")])
    client.publish(f"{root}/doctor", nonce)
    if not _until(client, lambda: messages.get("doctor") == nonce):
        raise InputError(why_dropped(f"{root}/doctor", root))
    return messages


def _discovery(client: Client, mqtt: Mqtt, root: str) -> list[Finding]:
    """The message is empty and not retained, so Home Assistant makes nothing of it."""
    if mqtt.home_assistant is None:
        return []
    if client.protocol != MQTT_5:
        unknown = "it speaks only MQTT 3.1.1, and so does not say whether it drops Home Assistant's discovery"
        return [Finding(WARN, "broker", f"{unknown}; if no entity appears, check its access list")]
    topic, receipts = f"{mqtt.home_assistant}/device/csiloc_doctor/config", list[ReasonCode]()
    client.on_publish = lambda _, __, ___, reason, ____: receipts.append(reason)
    client.publish(topic, qos=1)
    if not _until(client, lambda: bool(receipts)) or receipts[0].is_failure:
        raise InputError(why_dropped(topic, root))
    return []


def _until(client: Client, done: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + TIMEOUT_S
    while not done() and time.monotonic() < deadline and not client.loop(_POLL_S):
        pass
    return done()
