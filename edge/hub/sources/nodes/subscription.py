"""The connection on which the nodes' messages come. Its thread only stamps and queues them."""

import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage

from edge.hub.config.settings import Mqtt
from edge.hub.outputs.connection import Connection

# They bound the memory that a flood can take. A node's message has some 200 bytes.
MAX_MESSAGE_BYTES = 16 << 10
MAX_QUEUED = 4096
MAX_TOPIC_BYTES = 128 << 10  # In a second, so that one runaway publisher cannot crowd out the others.


class Message(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    arrived: float  # By the monotonic clock.


class Subscription(Connection):
    """Calls `wake` when a message finds the `queue` empty. What is not queued is counted in `dropped`."""

    def __init__(self, mqtt: Mqtt, topics: Sequence[str], wake: Callable[[], None]) -> None:
        self.queue: deque[Message] = deque()
        self.dropped = Counter(oversized=0, shed=0)
        self.fault: str | None = None  # Why there is no connection, once that is known.
        self._topics, self._wake = topics, wake
        self._second, self._bytes = 0, Counter[int]()  # What has come in that second, by the hash of its topic.
        self._client: Client | None = None
        super().__init__(mqtt)

    def repeat(self) -> None:
        """Have the broker send again what it retains."""
        if client := self._client:
            client.subscribe([(topic, 0) for topic in self._topics])

    def _prepare(self, client: Client) -> None:
        client.on_message = self._on_message

    def _begin(self, client: Client) -> None:
        self._client, self.fault = client, None
        self.repeat()

    def _end(self, fault: str) -> None:
        self._client, self.fault = None, fault

    def _on_message(self, client: Client, _: Any, message: MQTTMessage) -> None:
        now, topic = time.monotonic(), message.topic
        if int(now) != self._second:
            self._second, self._bytes = int(now), Counter()
        if (size := len(topic) + len(message.payload)) > MAX_MESSAGE_BYTES:
            self.dropped["oversized"] += 1
        elif len(self.queue) >= MAX_QUEUED or self._bytes[hash(topic)] + size > MAX_TOPIC_BYTES:
            self.dropped["shed"] += 1
        else:
            self._bytes[hash(topic)] += size
            self.queue.append(Message(topic, bytes(message.payload), message.retain, now))
            if len(self.queue) == 1:
                self._wake()
