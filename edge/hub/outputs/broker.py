"""The link to the MQTT broker. It never blocks, reconnects by itself, and queues nothing that grows stale."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from edge.hub.config.settings import Mqtt
from edge.hub.outputs.connection import GREETING_S, MQTT_5, Connection, make_client, why_dropped

log = logging.getLogger(__name__)

# While the hub publishes, it asks this often whether the broker still reads. It is a quarter of the default timeout, so
# that few positions pile up behind a broker that hangs.
PROBE_S = 0.25
RESEND_S = 5.0  # Between tries of the topics that the access list drops. A broker takes a new list without hanging up.
CLOSE_TIMEOUT_S = 1.0  # How long a hub that stops waits for the broker to take its last status.
INBOX_MESSAGES = 8192  # It holds the retained topics of the most devices, people and zones, which come all at once.
_PROBE_TOPIC = "csiloc/probe"


class Broker(Connection):
    """Publishes only while the broker answers, and brings it up to date whenever it is back.

    A broker that hangs keeps its connection open. To see that within `timeout_s`, the hub unsubscribes from a topic
    that it never subscribed to: every broker answers that, in order, and no other client sees it.

    A broker of MQTT 5 says which retained messages its access list drops. An older one does not, so there the status
    counts as dropped if it does not come back. `topics`, which are subscribed to, must include it.
    """

    def __init__(self, mqtt: Mqtt, client_id: str, status_topic: str, topics: Sequence[str], timeout_s: float) -> None:
        self.inbox: deque[MQTTMessage] = deque(maxlen=INBOX_MESSAGES)
        self._status_topic, self._topics, self._timeout_s = status_topic, topics, timeout_s
        self._lock = threading.Lock()
        self._retained = {status_topic: "online"}
        self._pending: dict[str, str] = {}
        self._awaited: dict[int, str] = {}  # Topics by message id, until their receipt is read.
        self._receipts: deque[tuple[int, bool]] = deque()  # paho holds a lock as it gives one, so ours is not taken.
        self._dropped: frozenset[str] = frozenset()
        self._resend_at, self._echo_due = 0.0, math.inf
        self._ready = False
        self._fault: str | None = None
        self._probed_at, self._probing = time.monotonic(), False
        self._client = make_client(mqtt, client_id)
        super().__init__(mqtt, client_id)

    @property
    def answering(self) -> bool:
        return self._ready and not (self._probing and time.monotonic() - self._probed_at > self._timeout_s)

    @property
    def passing(self) -> bool:
        """Whether it answers, and lets the site's own topics through."""
        return self.answering and self._status_topic not in self._dropped

    @property
    def problem(self) -> str | None:
        """What is wrong, with its fix."""
        greeting_s = 0 if self._accepted else GREETING_S
        if self.answering:
            root = self._status_topic.rpartition("/")[0]
            fault = ". It also ".join(sorted({why_dropped(topic, root) for topic in self._dropped}, reverse=True))
        elif self._fault is None and time.monotonic() - self._probed_at <= self._timeout_s + greeting_s:
            return None
        else:
            fault = self._fault or "does not answer; check it and the network to it"
        return f"the broker at {self._mqtt.address} {fault}" if fault else None

    def send(self, topic: str, payload: str) -> bool:
        """Publish at QoS 0, now or never. Returns whether it is likely to arrive."""
        with self._lock:
            if not self.answering:
                return False
            self._client.publish(topic, payload)
            self._probe_if_due()
            return self._status_topic not in self._dropped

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

    def review(self) -> None:
        """Learn what the broker has dropped, and try that again. Call it about once a second."""
        with self._lock:
            self._read_receipts()
            now = time.monotonic()
            if self.answering and now >= self._echo_due:
                self._dropped |= {self._status_topic}
            if now >= self._resend_at and not self._awaited:
                self._resend_at = now + RESEND_S
                self._pending |= {topic: self._retained[topic] for topic in self._dropped & self._retained.keys()}
                self._flush()

    def close(self, status: str = "offline") -> None:
        """Set the status first."""
        with self._lock:
            published = self._client.publish(self._status_topic, status, qos=1, retain=True) if self._ready else None
            wait_s, self._ready = CLOSE_TIMEOUT_S * self.answering, False
            self._closed.set()
        if published:
            with suppress(RuntimeError):  # The connection has just been lost, so the will says it.
                published.wait_for_publish(wait_s)
        super().close()

    def _prepare(self, client: Client) -> None:
        client.will_set(self._status_topic, "offline", qos=1, retain=True)
        client.on_unsubscribe, client.on_message = self._on_answer, self._on_message

    def _end(self, fault: str) -> None:
        with self._lock:
            self._fault, self._ready = fault, False

    def _begin(self, client: Client) -> None:
        with self._lock:
            if self._closed.is_set():
                return
            log.info("connected to the broker at %s", self._mqtt.address)
            self._client, self._fault, self._pending = client, None, dict(self._retained)
            self._awaited, self._dropped, self._echo_due = {}, frozenset(), math.inf
            self._receipts.clear()
            client.subscribe([(topic, 0) for topic in self._topics])
            self._probe()

    def _flush(self) -> None:
        """Publish the retained topics that are pending, if the broker answers."""
        if self._pending and self.answering:
            self._client.on_publish = self._on_receipt
            for topic, payload in self._pending.items():
                if topic == self._status_topic and self._client.protocol != MQTT_5:
                    self._echo_due = min(self._echo_due, time.monotonic() + RESEND_S)
                self._awaited[self._client.publish(topic, payload, qos=1, retain=True).mid] = topic
                if not payload:
                    self._retained.pop(topic, None)
            self._pending.clear()
            self._probe_if_due()

    def _read_receipts(self) -> None:
        dropped = set(self._dropped)
        for _ in range(len(self._receipts)):
            number, failed = self._receipts.popleft()
            if (topic := self._awaited.pop(number, None)) and self._client.protocol == MQTT_5:
                (dropped.add if failed else dropped.discard)(topic)
        self._dropped = frozenset(dropped & self._retained.keys())  # A refused removal is of a name that is gone.
        if not self._awaited:
            self._client.on_publish = None  # paho would make up a receipt for each position too, which is slow.

    def _probe_if_due(self) -> None:
        if not self._probing and time.monotonic() - self._probed_at >= PROBE_S:
            self._probe()

    def _probe(self) -> None:
        self._probed_at, self._probing = time.monotonic(), True
        self._client.unsubscribe(_PROBE_TOPIC)

    def _on_answer(self, *_: Any) -> None:
        with self._lock:
            self._ready, self._probing = not self._closed.is_set(), False
            self._read_receipts()
            self._flush()

    def _on_receipt(self, client: Client, _: Any, number: int, reason: ReasonCode, properties: Any) -> None:
        self._receipts.append((number, reason.is_failure))

    def _on_message(self, client: Client, _: Any, message: MQTTMessage) -> None:
        self.inbox.append(message)
        if message.topic == self._status_topic and not message.retain and self._echo_due < math.inf:
            with self._lock:
                self._echo_due = math.inf
                if self._dropped:  # Then all that the broker was given meanwhile was dropped too.
                    self._dropped, self._pending = frozenset(), dict(self._retained)
                    self._flush()
