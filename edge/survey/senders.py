"""Who is sending nearby, so that the operator can pick a device. In memory only, and only while someone looks."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from edge.csi.mac import format_mac
from edge.hub.config.settings import Settings
from edge.hub.health.report import HealthReport
from edge.hub.outputs.heard import FrameCount, Heard
from edge.hub.outputs.listener import Listener
from edge.survey.pace import ROUTERS, pace_of

MAX_TALLIES = 1000  # Pairs of a sender and a router in one second. It bounds the memory that random MACs can take.
MAX_SHOWN = 12  # Senders in the list. The operator's device, held at a router, is near its top.

Tallies = dict[tuple[int, str], tuple[FrameCount, dict[str, str | bool]]]  # By sender and router, with a description.


class Senders(Listener):
    """Counts every sender's frames, second by second, for as long as `heard` keeps being asked."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._since = self._until = -math.inf
        self._seconds: deque[tuple[int, Tallies]] = deque()
        self.pace = ROUTERS

    def on_settings(self, settings: Settings) -> None:
        self.pace = pace_of(settings)

    def on_heard(self, heard: Heard) -> None:
        if (now := self._clock()) >= self._until:
            return
        with self._lock:
            if not self._seconds or self._seconds[-1][0] != int(now):
                self._seconds.append((int(now), {}))
            tallies = self._seconds[-1][1]
            for sender in np.unique(heard.sender).tolist():
                if (key := (sender, heard.router)) in tallies or len(tallies) < MAX_TALLIES:
                    _add(tallies, {key: (heard[heard.sender == sender].count(), heard.describe(sender))})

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
            self._since = now if now >= self._until else max(self._since, math.ceil(now - self.pace.remembered_s))
            self._until = now + self.pace.remembered_s
            totals: Tallies = {}
            for _, tallies in self._seconds:
                _add(totals, tallies)
        rows: dict[int, dict[str, Any]] = {}
        ranked = sorted(totals.items(), key=lambda item: (-item[1][0].rssi_dbm, -item[1][0].frames))
        for (sender, router), (total, description) in ranked:
            if sender not in rows and len(rows) < MAX_SHOWN:
                rows[sender] = {
                    "mac": format_mac(sender),
                    "router": router,
                    "rssi_dbm": round(total.rssi_dbm) if math.isfinite(total.rssi_dbm) else None,
                    "rate": round(total.frames / max(now - self._since, 1), 1),
                    **description,
                }
        return list(rows.values())

    def _forget(self, now: float) -> None:
        while self._seconds and (now >= self._until or self._seconds[0][0] < now - self.pace.remembered_s):
            self._seconds.popleft()


def _add(totals: Tallies, more: Tallies) -> None:
    for key, (count, description) in more.items():
        totals[key] = totals[key][0] + count if key in totals else count, description
