"""The messages that an agent pushes to the hub, each one ZeroMQ part. docs/wire.md has the layout.

Every time is in seconds on the agent's own clock, which never jumps within one `boot` and has no meaningful zero.
"""

import json
import math
import struct
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import lru_cache
from typing import Any

VERSION = 1  # Of the wire format.
HEARTBEAT_INTERVAL_S = 1.0  # The hub sees a silent router within seconds, for little traffic.

# Limits of the format, which bound what a message can cost the hub.
MAX_MESSAGE_BYTES = 256 * 1024  # Holds the largest batch.
MAX_DATAGRAMS = 128  # In one batch.
MIN_PAYLOAD_BYTES, MAX_PAYLOAD_BYTES = 18, 2000  # Nexmon's header alone; and room past its 1,042 bytes at 80 MHz.
MAX_NAME_BYTES = 255  # Its length is sent in one byte.
MAX_HEARTBEAT_BYTES = 32 * 1024  # Holds the most problems at the greatest length.
MAX_PROBLEMS, MAX_TEXT_CHARACTERS = 8, 300  # In one heartbeat, and in each of its texts.
MAX_CLOCK_S = 1e11  # Some 3,000 years, so any real clock passes.

_MAGIC = b"CSIL"
_BATCH, _HEARTBEAT = 1, 2  # The kinds of message.
_ENVELOPE = struct.Struct("<4sBBBQd")  # magic, version, kind, length of the name, boot, clock
_BATCH_HEAD = struct.Struct("<QHH")  # first, count, size


class WireError(ValueError):
    """A message that is malformed, oversized or of a newer version."""


@dataclass  # Not frozen, which would cost the hub a quarter of the time that it takes to decode one.
class Batch:
    """Datagrams of one length from one router."""

    router: str
    boot: int
    """Drawn at random when the agent starts. A new one means a new clock and new counters."""
    clock: float
    """When the message was sent."""
    first: int
    """How many datagrams the agent had accepted before these. A gap is what was lost on the way to the hub."""
    times: bytes | memoryview
    """When each datagram was captured: little-endian float64 [datagram]."""
    payloads: bytes | memoryview
    """The UDP payloads: uint8 [datagram, size]."""

    @classmethod
    def of(
        cls, router: str, boot: int, clock: float, first: int, times: Sequence[float], payloads: Sequence[bytes]
    ) -> "Batch":
        """Pack 1 to MAX_DATAGRAMS payloads of one length."""
        return cls(router, boot, clock, first, struct.pack(f"<{len(times)}d", *times), b"".join(payloads))

    @property
    def count(self) -> int:
        return len(self.times) // 8

    @property
    def size(self) -> int:
        return len(self.payloads) // self.count


@dataclass
class Counters:
    """Datagrams since the agent started."""

    captured: int = 0
    """Read from the interface, pipe or file."""
    unlisted: int = 0
    """Of devices that are not listed."""
    capped: int = 0
    """Over their device's rate, or of legacy frames among its data frames."""
    expired: int = 0
    """Dropped because the hub was away or too slow."""
    sent: int = 0
    kernel_drops: int = 0
    """Lost before they were read, because the agent was too slow."""


@dataclass(frozen=True)
class Heartbeat:
    """Sent on connecting and every HEARTBEAT_INTERVAL_S, whether or not anything is heard."""

    router: str
    boot: int
    clock: float
    version: str
    """The agent's release."""
    counters: Counters = field(default_factory=Counters)
    problems: tuple[str, ...] = ()
    """What is wrong on the router, each with its remedy."""
    radio_boot: str = ""
    """Changes when the radio restarts, which changes the phases between cores. Empty if unknown."""
    follows: bool = False
    """Whether the agent asks the hub for its list of devices."""


def encode(message: Batch | Heartbeat) -> bytes:
    name = message.router.encode()
    body: tuple[bytes | memoryview, ...]
    if isinstance(message, Batch):
        kind = _BATCH
        body = _BATCH_HEAD.pack(message.first, message.count, message.size), message.times, message.payloads
    else:
        kind = _HEARTBEAT
        content = {
            "version": message.version,
            "counters": asdict(message.counters),
            "problems": [problem[:MAX_TEXT_CHARACTERS] for problem in message.problems[:MAX_PROBLEMS]],
            "radio_boot": message.radio_boot[:MAX_TEXT_CHARACTERS],
            "follows": message.follows,
        }
        body = (json.dumps(content, ensure_ascii=False).encode(),)
    return b"".join((_ENVELOPE.pack(_MAGIC, VERSION, kind, len(name), message.boot, message.clock), name, *body))


def decode(data: bytes | memoryview) -> Batch | Heartbeat:
    """Check and unpack any bytes, or raise WireError. A batch's arrays are views of `data`."""
    view = memoryview(data)
    if len(view) < _ENVELOPE.size or view[:4] != _MAGIC:
        raise WireError("not a message of csiloc-agent")
    _, version, kind, name_length, boot, clock = _ENVELOPE.unpack_from(view)
    if version != VERSION:
        raise WireError(f"wire format {version}, but this hub reads {VERSION}; give hub and agent the same release")
    if not abs(clock) < MAX_CLOCK_S:
        raise WireError("the clock is out of range")
    body_at = _ENVELOPE.size + name_length
    router = str(view[_ENVELOPE.size : body_at], "utf-8", "surrogateescape")
    if not is_name(router):
        raise WireError("the router's name is not printable UTF-8")
    if kind == _BATCH:
        return _decode_batch(router, boot, clock, view[body_at:])
    if kind == _HEARTBEAT:
        return _decode_heartbeat(router, boot, clock, view[body_at:])
    raise WireError(f"unknown kind of message {kind}")


@lru_cache(256)
def is_name(text: str) -> bool:
    """Whether a router of this name can send. Some scripts need the zero-width joiners."""
    return text.replace("\u200c", "").replace("\u200d", "").isprintable() and 0 < len(text.encode()) <= MAX_NAME_BYTES


def _decode_batch(router: str, boot: int, clock: float, body: memoryview) -> Batch:
    if len(body) < _BATCH_HEAD.size:
        raise WireError("the batch is cut short")
    first, count, size = _BATCH_HEAD.unpack_from(body)
    if not (0 < count <= MAX_DATAGRAMS and MIN_PAYLOAD_BYTES <= size <= MAX_PAYLOAD_BYTES):
        raise WireError(f"a batch of {count} datagrams of {size} bytes is out of range")
    payloads_at = _BATCH_HEAD.size + 8 * count
    if len(body) != payloads_at + count * size:
        raise WireError("the batch's length does not match its header")
    times = body[_BATCH_HEAD.size : payloads_at]
    if not math.dist(struct.unpack(f"<{count}d", times), (clock,) * count) < MAX_CLOCK_S:  # Also false for NaN.
        raise WireError("a capture time is out of range")
    return Batch(router, boot, clock, first, times, body[payloads_at:])


def _decode_heartbeat(router: str, boot: int, clock: float, body: memoryview) -> Heartbeat:
    if len(body) > MAX_HEARTBEAT_BYTES:
        raise WireError("the heartbeat is too long")
    try:
        content = json.loads(str(body, "utf-8"))
        counts = [content["counters"][counter.name] for counter in fields(Counters)]
        version, problems, radio_boot = content["version"], content["problems"], content["radio_boot"]
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise WireError("the heartbeat is not the expected JSON") from error
    if not all(type(count) is int and 0 <= count < 2**63 for count in counts):
        raise WireError("a counter is out of range")
    if not isinstance(problems, list) or len(problems) > MAX_PROBLEMS:
        raise WireError(f"the problems are not a list of at most {MAX_PROBLEMS}")
    texts, follows = tuple(map(_text, problems)), content.get("follows") is True
    return Heartbeat(router, boot, clock, _text(version), Counters(*counts), texts, _text(radio_boot), follows)


def _text(value: Any) -> str:
    """The text with nothing in it that could forge a line of the log."""
    if not isinstance(value, str) or len(value) > MAX_TEXT_CHARACTERS:
        raise WireError(f"a field of the heartbeat is not text of at most {MAX_TEXT_CHARACTERS} characters")
    return "".join(character if character.isprintable() else " " for character in value)
