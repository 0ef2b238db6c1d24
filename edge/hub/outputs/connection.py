"""A connection to an MQTT broker: its TLS and login, the protocol's version, and why it failed."""

import socket
import ssl
import threading
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from edge.errors import InputError
from edge.hub.config.settings import Mqtt

KEEPALIVE_S = 10  # MQTT's keep-alive. The broker publishes the hub's will after 1.5 times this long in silence.
RETRY_S = (1, 4)  # The wait between attempts to connect doubles from the first to the second.
GREETING_S = 2.0  # For a broker to take MQTT 5. An older one may misread the greeting, and wait for the rest of it.
IN_FLIGHT = 10  # Messages that await their receipt. A broker of MQTT 5 that takes fewer is spoken to in 3.1.1.
MQTT_5 = MQTTProtocolVersion.MQTTv5
PROTOCOLS = (MQTT_5, MQTTProtocolVersion.MQTTv311)
"""In the order in which they are tried. Only in MQTT 5 does a broker say that its access list drops a message."""
HUNG_UP = "hung up; check whether it needs mqtts:// or a client certificate"


class Connection:
    """Keeps connected on a thread of its own, from the moment it is made. A subclass says what for."""

    def __init__(self, mqtt: Mqtt, client_id: str = "") -> None:
        self._mqtt, self._client_id, self._accepted = mqtt, client_id, False
        self._closed, self._ended = threading.Event(), threading.Event()
        threading.Thread(target=self._keep_connected, name="broker", daemon=True).start()

    def close(self) -> None:
        """The threads end by themselves. One may be stuck in a look-up, so none waits for them."""
        self._closed.set()
        self._ended.set()

    def _prepare(self, client: Client) -> None:
        """Before each attempt, with a new client."""

    def _begin(self, client: Client) -> None:
        """The broker has accepted it."""

    def _end(self, fault: str) -> None:
        """An attempt has failed, or a connection is lost."""

    def _keep_connected(self) -> None:
        wait_s = RETRY_S[0]
        while not self._closed.is_set():
            for protocol in PROTOCOLS:
                if fault := self._connect(protocol):
                    break
            self._end(fault or HUNG_UP)
            wait_s = RETRY_S[0] if self._accepted else wait_s
            self._closed.wait(wait_s)
            wait_s = min(2 * wait_s, RETRY_S[1])

    def _connect(self, protocol: MQTTProtocolVersion) -> str | None:
        """One connection, until it ends. Returns why it did, or None if the broker may not speak this version."""
        refusals: list[str | None] = []
        self._accepted = False
        self._ended.clear()
        if self._closed.is_set():
            return None

        def on_connect(client: Client, _: Any, flags: Any, reason: ReasonCode, properties: Any) -> None:
            if reason.is_failure or getattr(properties, "ReceiveMaximum", IN_FLIGHT) < IN_FLIGHT:
                refusals.append(why_refused(reason) if reason.is_failure else None)
                self._ended.set()
            else:
                self._accepted = True
                self._begin(client)

        try:
            client = make_client(self._mqtt, self._client_id, protocol)
            client.max_inflight_messages = IN_FLIGHT
            client.on_socket_open = lambda _, __, link: link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # type: ignore[attr-defined]
            client.on_connect, client.on_disconnect = on_connect, lambda *_: self._ended.set()
            self._prepare(client)
            client.connect(*self._mqtt.address, KEEPALIVE_S)
        except InputError as error:
            return f"cannot be called: {error}"
        except OSError as error:
            return why_unreachable(error)
        client.loop_start()
        if protocol == MQTT_5:
            self._ended.wait(GREETING_S)
        if protocol != MQTT_5 or self._accepted:
            self._ended.wait()
        client.disconnect()
        client.loop_stop()
        return "went away; check that it runs" if self._accepted else next(iter(refusals), None)


def make_client(mqtt: Mqtt, client_id: str = "", protocol: MQTTProtocolVersion = MQTT_5) -> Client:
    """A client with the settings' TLS and password, not yet connected. It serves for one connection."""
    client = Client(CallbackAPIVersion.VERSION2, client_id, protocol=protocol, reconnect_on_failure=False)
    client.suppress_exceptions = True  # One in a callback would end the network thread unnoticed.
    if mqtt.username:
        client.username_pw_set(mqtt.username, mqtt.password)
    if mqtt.tls:
        client.tls_set_context(_tls_context(mqtt))
    return client


def why_unreachable(error: BaseException) -> str:
    """What is wrong with a broker that could not be connected to, and the fix."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"is not trusted ({error.verify_message}); give its CA as ca_file in hub.toml, and its certified name"
    if isinstance(error, ssl.SSLError | ConnectionResetError):
        return "did not agree on TLS; check that this is its port for mqtts://"
    return f"cannot be reached ({getattr(error, 'strerror', None) or error}); check that it runs there"


def why_refused(reason: ReasonCode) -> str | None:
    """Why a broker turned the hub down, and the fix. None if it only does not speak this version."""
    if reason in ("Unsupported protocol version", "Protocol error", "Malformed packet"):
        return None
    return f"refused the login ({reason}); check the username, the password and the access list"


def why_dropped(topic: str, root: str) -> str:
    """What an access list lacks that drops this topic. `root` is the site's own, as in `csiloc/home`."""
    if topic.startswith(f"{root}/"):
        return f"drops what the hub publishes under {root}/; allow `readwrite {root}/#` in its access list"
    discovery = f"{topic.rsplit('/', 2)[0]}/+/config"
    return f"drops Home Assistant's discovery, so no entity appears; allow `write {discovery}` in its access list"


def _tls_context(mqtt: Mqtt) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=mqtt.ca_file)
    except OSError as error:
        raise InputError(f"{mqtt.ca_file}: no certificate can be read from it; give the CA's PEM file") from error
    if mqtt.ca_file:  # From Python 3.13 on, the strict check refuses a CA from a plain `openssl req -x509`.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    try:
        if mqtt.cert_file:
            context.load_cert_chain(mqtt.cert_file, mqtt.key_file, password="")
    except OSError as error:
        remedy = "give a PEM certificate as cert_file, and its key, with no passphrase, as key_file"
        raise InputError(f"{mqtt.cert_file}: cannot be used to log in to the broker; {remedy}") from error
    return context
