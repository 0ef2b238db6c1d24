"""Does the broker take the hub's login and topics? And what has a running hub left there?"""

import secrets
import time
from collections.abc import Callable, Generator

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from edge.doctor.findings import FAIL, OK, WARN, Finding
from edge.errors import InputError
from edge.hub.outputs.broker import make_client, why_unreachable
from edge.hub.settings import Mqtt

TIMEOUT_S = 3.0  # For each answer of a broker or a hub. That is long for a local network.
_POLL_S = 0.1  # The longest wait of one pass of paho's loop, and so how far a timeout may be overrun.


def check_broker(mqtt: Mqtt | None, site: str) -> Generator[Finding, None, dict[str, bytes]]:
    """Returns the retained messages by their topic below the site's."""
    if not mqtt:
        yield Finding(
            WARN, "broker", "none is set, so no position is published; set one under Settings, or give --mqtt"
        )
        return {}
    try:
        retained = _round_trip(mqtt, f"csiloc/{site}/")
    except InputError as error:
        yield Finding(FAIL, "broker", str(error))
        return {}
    yield Finding(OK, "broker", f"{mqtt.address} passes messages under csiloc/{site}/")
    if mqtt.password and not (mqtt.tls or mqtt.address.loopback):
        yield Finding(WARN, "broker", "the password crosses the network in the clear; use mqtts://")
    return retained


def _round_trip(mqtt: Mqtt, root: str) -> dict[str, bytes]:
    """A message of our own comes back after all that is retained, and shows that the access list lets it through."""
    client, nonce = make_client(mqtt), secrets.token_hex(8).encode()
    answers: list[ReasonCode] = []
    messages: dict[str, bytes] = {}
    client.connect_timeout = TIMEOUT_S
    client.on_connect = lambda _, __, ___, reason, ____: answers.append(reason)
    client.on_message = lambda _, __, message: messages.update(
        {message.topic.removeprefix(root): bytes(message.payload)}
    )
    try:
        client.connect(*mqtt.address, keepalive=round(TIMEOUT_S))  # Also bounds the TLS handshake.
    except OSError as error:
        raise InputError(f"{mqtt.address} {why_unreachable(error)}") from None
    try:
        if not _until(client, lambda: bool(answers)):
            remedy = "check the port, and whether it needs mqtts:// or a client certificate"
            raise InputError(f"{mqtt.address} does not answer as a broker; {remedy}")
        if answers[0].is_failure:
            raise InputError(f"{mqtt.address} refused the login ({answers[0]}); check username and password_file")
        client.subscribe([(root + leaf, 0) for leaf in ("status", "health", "+/+/health", "+/+/presence", "doctor")])
        client.publish(root + "doctor", nonce)
        if not _until(client, lambda: messages.get("doctor") == nonce):
            raise InputError(
                f"{mqtt.address} passes nothing under {root}; allow `readwrite {root}#` in its access list"
            )
        return messages
    finally:
        client.disconnect()


def _until(client: Client, done: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + TIMEOUT_S
    while not done() and time.monotonic() < deadline and not client.loop(_POLL_S):
        pass
    return done()
