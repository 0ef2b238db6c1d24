"""The connection to the MQTT broker. It never blocks, reconnects by itself, and queues nothing that grows stale."""

import logging
import socket
import ssl
import sys
import threading
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from edge.errors import InputError
from edge.hub.settings import Mqtt

log = logging.getLogger(__name__)

KEEPALIVE_S = 10  # MQTT's keep-alive. The broker publishes the hub's will after 1.5 times this long in silence.
RETRY_S = (1, 4)  # The wait between attempts to connect doubles from the first to the second.
# While the hub publishes, it asks this often whether the broker still reads. It is a quarter of the default timeout, so
# that few positions pile up behind a broker that hangs.
PROBE_S = 0.25
CLOSE_TIMEOUT_S = 1.0  # How long a hub that stops waits for the broker to take its last status.
INBOX_MESSAGES = 4096  # It holds the retained topics of the most devices, three each, which come all at once.
_PROBE_TOPIC = "csiloc/probe"


def make_client(mqtt: Mqtt, client_id: str = "") -> Client:
    """A client with the settings' TLS and password, not yet connected."""
    client = Client(CallbackAPIVersion.VERSION2, client_id)
    client.suppress_exceptions = True  # One in a callback would end the network thread unnoticed.
    if mqtt.username:
        client.username_pw_set(mqtt.username, mqtt.password)
    if mqtt.tls:
        try:
            context = ssl.create_default_context(cafile=mqtt.ca_file)
        except OSError as error:
            raise InputError(f"{mqtt.ca_file}: no certificate can be read from it; give the CA's PEM file") from error
        try:
            if mqtt.cert_file:
                context.load_cert_chain(mqtt.cert_file, mqtt.key_file, password="")
        except OSError as error:
            remedy = "give a PEM certificate as cert_file, and its key, with no passphrase, as key_file"
            raise InputError(f"{mqtt.cert_file}: cannot be used to log in to the broker; {remedy}") from error
        client.tls_set_context(context)
    return client


def why_unreachable(error: BaseException | None) -> str:
    """What is wrong with a broker that could not be connected to, and the fix."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"is not trusted ({error.verify_message}); give its CA as ca_file, and its certified name"
    if isinstance(error, ssl.SSLError | ConnectionResetError):
        return "did not agree on TLS; check that this is its port for mqtts://"
    return f"cannot be reached ({getattr(error, 'strerror', None) or error}); check that it runs there"


class Broker:
    """Publishes only while the broker answers, and brings it up to date whenever it is back.

    A broker that hangs keeps its connection open. To see that within `timeout_s`, the hub unsubscribes from a topic
    that it never subscribed to: every broker answers that, in order, and no other client sees it.
    """

    def __init__(self, mqtt: Mqtt, client_id: str, status_topic: str, topics: Sequence[str], timeout_s: float) -> None:
        self.inbox: deque[MQTTMessage] = deque(maxlen=INBOX_MESSAGES)
        self._address, self._status_topic, self._topics, self._timeout_s = mqtt.address, status_topic, topics, timeout_s
        self._lock = threading.Lock()
        self._retained = {status_topic: "online"}
        self._pending: dict[str, str] = {}
        self._ready = False
        self._fault: str | None = None
        self._probed_at, self._probing = time.monotonic(), False
        client = self._client = make_client(mqtt, client_id)
        client.will_set(status_topic, "offline", qos=1, retain=True)
        client.reconnect_delay_set(*RETRY_S)
        client.on_socket_open = lambda _, __, link: link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # type: ignore[attr-defined]
        client.on_connect, client.on_connect_fail = self._on_connect, self._on_connect_fail
        client.on_disconnect, client.on_unsubscribe = self._on_disconnect, self._on_answer
        client.on_message = lambda _, __, message: self.inbox.append(message)
        client.connect_async(*mqtt.address, KEEPALIVE_S)
        client.loop_start()

    @property
    def answering(self) -> bool:
        return self._ready and not (self._probing and time.monotonic() - self._probed_at > self._timeout_s)

    @property
    def problem(self) -> str | None:
        """What is wrong, with its fix."""
        if self.answering or (self._fault is None and time.monotonic() - self._probed_at <= self._timeout_s):
            return None
        return f"the broker at {self._address} {self._fault or 'does not answer; check it and the network to it'}"

    def send(self, topic: str, payload: str) -> bool:
        """Publish at QoS 0, now or never. Returns whether it was."""
        with self._lock:
            if not self.answering:
                return False
            self._client.publish(topic, payload)
            self._probe_if_due()
            return True

    def retain(self, topic: str, payload: str) -> None:
        """Have the broker retain this, from now on and after any outage. An empty payload removes the topic."""
        with self._lock:
            if self._retained.get(topic) != payload:
                self._retained[topic] = self._pending[topic] = payload
                self._flush()

    def repeat(self, prefix: str) -> None:
        """Publish again what is retained under this prefix."""
        with self._lock:
            self._pending |= {topic: payload for topic, payload in self._retained.items() if topic.startswith(prefix)}
            self._flush()

    def close(self, status: str = "offline") -> None:
        """Set the status. The network thread ends by itself; it may be stuck in a look-up, so none waits for it."""
        with self._lock:
            published = self._client.publish(self._status_topic, status, qos=1, retain=True) if self._ready else None
            wait_s, self._ready = CLOSE_TIMEOUT_S * self.answering, False
            self._client.on_connect = self._client.on_unsubscribe = None
        if published:
            with suppress(RuntimeError):  # The connection has just been lost, so the will says it.
                published.wait_for_publish(wait_s)
        self._client.disconnect()

    def _flush(self) -> None:
        """Publish the retained topics that are pending, if the broker answers."""
        if self._pending and self.answering:
            for topic, payload in self._pending.items():
                self._client.publish(topic, payload, qos=1, retain=True)
                if not payload:
                    self._retained.pop(topic, None)
            self._pending.clear()
            self._probe_if_due()

    def _probe_if_due(self) -> None:
        if not self._probing and time.monotonic() - self._probed_at >= PROBE_S:
            self._probe()

    def _probe(self) -> None:
        self._probed_at, self._probing = time.monotonic(), True
        self._client.unsubscribe(_PROBE_TOPIC)

    def _on_connect(self, client: Client, _: Any, flags: Any, reason: ReasonCode, properties: Any) -> None:
        with self._lock:
            if reason.is_failure:
                self._fault = f"refused the hub ({reason}); check the username, the password and the access list"
                return
            log.info("connected to the broker at %s", self._address)
            self._fault, self._pending = None, dict(self._retained)
            client.subscribe([(topic, 0) for topic in self._topics])
            self._probe()  # Pending topics wait for the answer, so they follow any older ones that paho resends.

    def _on_answer(self, *_: Any) -> None:
        with self._lock:
            self._ready, self._probing = True, False
            self._flush()

    def _on_connect_fail(self, *_: Any) -> None:
        self._fault = why_unreachable(sys.exception())  # paho calls this while it handles the error.

    def _on_disconnect(self, *_: Any) -> None:
        with self._lock:
            if self._ready:
                self._fault = "went away; check that it runs"
            elif not (self._fault or "").startswith("refused"):
                self._fault = "hung up; check whether it needs mqtts:// or a client certificate"
            self._ready = False
