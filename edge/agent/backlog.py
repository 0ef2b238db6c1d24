"""Datagrams that the hub has not taken yet, bounded in age and in bytes."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from itertools import groupby

from edge.agent.packets import Datagram
from edge.agent.wire import MAX_DATAGRAMS, Batch, Counters, encode

MAX_AGE_S = 1.0
"""By default the hub drops older frames anyway."""
MAX_BYTES = 3 << 20
"""A second of a router's peak, which is 2,400 datagrams."""


class Backlog:
    """A queue of batches. It counts what it sends and what it drops."""

    def __init__(self, router: str, boot: int, counters: Counters) -> None:
        self._router, self._boot, self._counters = router, boot, counters
        self._batches: deque[Batch] = deque()  # While a batch waits, its clock says since when.
        self._accepted = self._bytes = 0

    def __bool__(self) -> bool:
        return bool(self._batches)

    def add(self, datagrams: list[Datagram], now: float) -> None:
        """Queue the datagrams, in batches of one length of payload."""
        for _, run in groupby(datagrams, lambda datagram: len(datagram[1])):
            times, payloads = zip(*run, strict=True)
            for at in range(0, len(times), MAX_DATAGRAMS):
                part = slice(at, at + MAX_DATAGRAMS)
                batch = Batch.of(self._router, self._boot, now, self._accepted, times[part], payloads[part])
                self._batches.append(batch)
                self._accepted += batch.count
                self._bytes += len(batch.payloads)

    def expire(self, now: float) -> None:
        while self._batches and (self._bytes > MAX_BYTES or now - self._batches[0].clock > MAX_AGE_S):
            self._counters.expired += self._pop()

    def send(self, deliver: Callable[[bytes], bool], now: float) -> None:
        """Hand the batches to `deliver`, oldest first, until it declines one."""
        while self._batches and deliver(encode(replace(self._batches[0], clock=now))):
            self._counters.sent += self._pop()

    def _pop(self) -> int:
        batch = self._batches.popleft()
        self._bytes -= len(batch.payloads)
        return batch.count
