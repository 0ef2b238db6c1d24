"""What the hub knows of each router's agent: its clock, its counters and its problems. Time is an argument."""

import math
from collections import deque

from edge.agent.wire import HEARTBEAT_INTERVAL_S, Batch, Heartbeat
from edge.hub.health.problems import RecentProblems

OFFLINE_S = 5 * HEARTBEAT_INTERVAL_S  # So that a few late heartbeats do not make a router offline.
CLOCK_WINDOW_S = 5.0  # It holds several heartbeats, yet a clock that is off by 500 ppm drifts only 2.5 ms in it.
REMEMBERED_BOOTS = 8  # Earlier runs of an agent, by which a second one of its name is recognised.


class Clock:
    """An agent's clock against the hub's, by a minimum filter: offset = min(arrived - sent), in seconds.

    The minimum is over the last one or two CLOCK_WINDOW_S. Adding it to the agent's times gives the hub's. Messages
    that waited in a queue therefore show their true age, while clocks that drift or jump are followed.
    """

    def __init__(self) -> None:
        self.offset = self._least = self._since = math.inf
        self._sent = -math.inf

    def observe(self, sent: float, arrived: float, newest: bool = True) -> None:
        """Only a message known to be the `newest` can show a step back. Others may have lain in an old connection."""
        if newest:
            if sent < self._sent - OFFLINE_S:
                self.offset = self._least = math.inf
            self._sent = sent
        self._since = min(self._since, arrived)
        self._least = min(self._least, arrived - sent)
        self.offset = min(self.offset, self._least)
        if arrived - self._since >= CLOCK_WINDOW_S:
            self.offset, self._least, self._since = self._least, math.inf, math.inf

    def hold(self) -> None:
        """Start the window again. The hub is behind, so late messages say nothing about the agent's clock."""
        self._since = math.inf


class Link:
    """One router. Counts are of datagrams since the hub started, but for `frames` and `listed_frames`."""

    def __init__(self, name: str, now: float) -> None:
        self.name, self.expected_at = name, now
        self.problems = RecentProblems()
        self.clock = Clock()
        self.heartbeat: Heartbeat | None = None
        self.heard_at = -math.inf
        self.joined_at = now  # When it was first heard, or heard again after being offline.
        self.received = self.lost = self.frames = self.listed_frames = self.with_power = 0
        self.restarted = False  # Set when the phases between its cores may have changed; the hub clears it.
        self.radio_boot = ""
        self._boot: int | None = None
        self._earlier_boots: deque[int] = deque(maxlen=REMEMBERED_BOOTS)
        self._next: int | None = None  # The number of the datagram that should come next. A gap is counted as lost.
        self._kernel_drops: int | None = None

    def take(self, message: Batch | Heartbeat, now: float) -> bool:
        """Account for a message. Returns whether to use it: of two agents with one name, only the newer is."""
        if message.boot != self._boot and not self._reboot(message.boot, now):
            return False
        if now - self.heard_at >= OFFLINE_S:
            self.joined_at = now
        self.heard_at = now
        if isinstance(message, Batch):
            newest = self._next is None or message.first >= self._next
            self.clock.observe(message.clock, now, newest)
            self.received += message.count
            if newest:
                self.lost += 0 if self._next is None else message.first - self._next
                self._next = message.first + message.count
        else:
            self.clock.observe(message.clock, now, newest=False)
            self._take_heartbeat(message)
        return True

    def _reboot(self, boot: int, now: float) -> bool:
        if boot in self._earlier_boots and now - self.heard_at < OFFLINE_S:
            self.problems.note("duplicate", "two agents send under this name; give each its own --name", now)
            return False
        if self._boot is not None:
            self._earlier_boots.append(self._boot)
            self.restarted |= not self.radio_boot  # If the agent reports the radio's restarts, only those count.
        self._boot, self._next, self._kernel_drops, self.clock = boot, None, None, Clock()
        return True

    def _take_heartbeat(self, heartbeat: Heartbeat) -> None:
        drops = heartbeat.counters.kernel_drops
        self.lost += 0 if self._kernel_drops is None else max(drops - self._kernel_drops, 0)
        self.heartbeat, self._kernel_drops = heartbeat, drops
        if heartbeat.radio_boot:
            self.restarted |= self.radio_boot not in ("", heartbeat.radio_boot)
            self.radio_boot = heartbeat.radio_boot
