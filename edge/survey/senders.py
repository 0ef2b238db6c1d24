"""Who is sending nearby, so that the operator can pick a device. In memory only, and only while someone looks."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from edge.arrays import Bytes, Float, Int
from edge.csi.datagrams import Datagrams, sort_datagrams
from edge.csi.mac import format_mac
from edge.csi.subcarriers import CORES
from edge.hub.health.report import HealthReport
from edge.hub.outputs.listener import Listener

REMEMBERED_S = 5  # The list covers this long. It is short, so that it follows a phone that is moved.
MAX_TALLIES = 1000  # Pairs of a sender and a router in one second. It bounds the memory that random MACs can take.
MAX_SHOWN = 12  # Senders in the list. The operator's device, held at a router, is near its top.
_STREAMS = 4  # Nexmon reports up to this many spatial streams for each core.
_SLOTS = CORES * _STREAMS
_PRIVATE = 0x02 << 40  # The MAC's "locally administered" bit.


@dataclass
class FrameCount:
    """How much was heard of one sender at one router."""

    slots: Int = field(default_factory=lambda: np.zeros(_SLOTS, int))  # Datagrams of each core and stream.
    rssi_dbm: float = -math.inf  # The strongest.

    def add(self, datagrams: Datagrams) -> None:
        self.slots += np.bincount(_STREAMS * datagrams.core + datagrams.stream, minlength=_SLOTS)
        self.rssi_dbm = float(np.fmax.reduce(datagrams.rssi_dbm, initial=self.rssi_dbm))

    @property
    def frames(self) -> int:
        """A frame has one datagram for each core and stream, however they were batched."""
        return int(self.slots.max())


class Senders(Listener):
    """Counts every sender's frames, second by second, for as long as `heard` keeps being asked."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._since = self._until = -math.inf
        self._seconds: deque[tuple[int, dict[tuple[int, str], FrameCount]]] = deque()

    def on_datagrams(self, router: str, time: Float, payloads: Bytes, senders: Int) -> None:
        if (now := self._clock()) >= self._until:
            return
        with self._lock:
            if not self._seconds or self._seconds[-1][0] != int(now):
                self._seconds.append((int(now), {}))
            tallies = self._seconds[-1][1]
            for table in sort_datagrams(payloads, time)[0]:
                for sender in np.unique(table.sender).tolist():
                    if (sender, router) in tallies or len(tallies) < MAX_TALLIES:
                        tallies.setdefault((sender, router), FrameCount()).add(table[table.sender == sender])

    def wants_every_sender(self) -> bool:
        return self._clock() < self._until

    def on_health(self, health: HealthReport) -> None:
        with self._lock:
            self._forget(self._clock())

    def heard(self) -> list[dict[str, Any]]:
        """The senders of the last few seconds, the strongest first. Asking keeps it listening for as long again."""
        now = self._clock()
        with self._lock:
            self._forget(now)
            self._since = now if now >= self._until else max(self._since, math.ceil(now - REMEMBERED_S))
            self._until = now + REMEMBERED_S
            totals: dict[tuple[int, str], FrameCount] = {}
            for _, tallies in self._seconds:
                for key, tally in tallies.items():
                    total = totals.setdefault(key, FrameCount())
                    total.slots += tally.slots
                    total.rssi_dbm = max(total.rssi_dbm, tally.rssi_dbm)
        rows: dict[int, dict[str, Any]] = {}
        for (sender, router), total in sorted(totals.items(), key=lambda item: (-item[1].rssi_dbm, -item[1].frames)):
            if sender not in rows and len(rows) < MAX_SHOWN:
                rows[sender] = {
                    "mac": format_mac(sender),
                    "router": router,
                    "rssi_dbm": round(total.rssi_dbm) if math.isfinite(total.rssi_dbm) else None,
                    "rate": round(total.frames / max(now - self._since, 1), 1),
                    "private": bool(sender & _PRIVATE),
                }
        return list(rows.values())

    def _forget(self, now: float) -> None:
        while self._seconds and (now >= self._until or self._seconds[0][0] < now - REMEMBERED_S):
            self._seconds.popleft()
