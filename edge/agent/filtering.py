"""Which datagrams leave the router: those of listed devices, in whole frames, up to a rate."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from edge.agent.packets import SENDER, Datagram
from edge.agent.wire import Counters

MAX_SENDERS = 1024
"""How many senders' rates are remembered. It bounds the memory, since phones keep making up addresses."""
FRAME_SPAN_S = 0.05
"""Well over the time that one frame's datagrams take, even from a busy router."""
MAX_DATAGRAMS_PER_FRAME = 16
"""Four cores times four spatial streams."""

_SEQUENCE, _CORE_AND_STREAM = slice(10, 12), slice(12, 14)  # Of Nexmon's header.


@dataclass(slots=True)
class _RateLimit:
    """One sender's newest frame, and when its next may pass."""

    allowed_at: float
    began: float = 0.0
    sequence: bytes = b""
    parts: set[bytes] = field(default_factory=set)  # The cores and streams that the frame has had.
    passes: bool = False


class DatagramFilter:
    """Passes every sender if `devices` (six bytes each) is empty, and every frame if `max_rate_hz` is None."""

    def __init__(self, devices: Iterable[bytes] = (), max_rate_hz: float | None = None) -> None:
        self.senders = frozenset(devices) or None
        """Whose frames pass; None is everyone's. It may be changed at any time, also to nobody's."""
        self._gap_s = 1 / max_rate_hz if max_rate_hz else 0.0
        self._limits: dict[bytes, _RateLimit] = {}

    def apply(self, datagrams: list[Datagram], counters: Counters) -> list[Datagram]:
        senders = self.senders
        listed = datagrams if senders is None else [item for item in datagrams if item[1][SENDER] in senders]
        passed = [item for item in listed if self._passes(*item)] if self._gap_s else listed
        counters.captured += len(datagrams)
        counters.unlisted += len(datagrams) - len(listed)
        counters.capped += len(listed) - len(passed)
        return passed

    def _passes(self, time: float, payload: bytes) -> bool:
        """A token bucket for each sender decides at a frame's first datagram, and the frame's others follow it."""
        limit = self._limits.get(payload[SENDER]) or self._add_sender(payload[SENDER], time)
        sequence, part = payload[_SEQUENCE], payload[_CORE_AND_STREAM]
        # Retries repeat the sequence number and some firmware never sets it, so a repeated part also starts a frame.
        if sequence != limit.sequence or part in limit.parts or time - limit.began > FRAME_SPAN_S:
            limit.began, limit.sequence, limit.parts = time, sequence, set()
            limit.passes = time >= limit.allowed_at
            if limit.passes:  # Up to one gap is carried over, so that jitter costs a sender near the cap nothing.
                limit.allowed_at = max(limit.allowed_at, time - self._gap_s) + self._gap_s
        if len(limit.parts) < MAX_DATAGRAMS_PER_FRAME:
            limit.parts.add(part)
        return limit.passes

    def _add_sender(self, sender: bytes, time: float) -> _RateLimit:
        if len(self._limits) == MAX_SENDERS:
            del self._limits[next(iter(self._limits))]
        limit = self._limits[sender] = _RateLimit(allowed_at=time - self._gap_s)
        return limit
