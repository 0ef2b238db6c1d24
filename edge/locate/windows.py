"""Cut each device's readings into windows. Their own times decide, not how they were batched."""

import math
from bisect import bisect_left
from collections.abc import Callable, Mapping

import numpy as np

from edge.arrays import Int
from edge.csi.readings import Readings

GATHER_S = 0.015  # How long a window waits for the other routers' readings of its last frame.
# Live, a window is closed this long after its end, so that the agents can send what they captured in it. It is an
# assumed delay on a local network, and adds to that of every fix.
TRANSIT_S = 0.008
CLOSED_S = GATHER_S + TRANSIT_S  # From a window's last frame to its fix.
EARLY = 0.1  # The share of a period by which a frame may come early and still end a window.
FAST_FRAMES, FAST_PERIOD_S = 3, 0.15  # A fast sender gives each router more frames in a window that is shorter.
OLDEST_S = 1.0  # A reading this much older than its window's start is dropped.
LONGEST_S = 5.0  # At a low rate, only the end of a period is pooled, which also bounds what waits.
BURST_S = 0.25  # Slow routers that report in step are heard within this time.


class Windows:
    """A window ends GATHER_S after the first reading that is due, and the next is due a period later.

    Readings wait in the rows of one table. Only their times are handled one by one, which costs far less than
    slicing a table for each device.

    `sparse` readings come seconds apart, or in a burst from all routers. They are gathered and kept for
    longer. One that comes just before a window is due ends it then, since no other may follow for seconds.
    """

    def __init__(self, rate_hz: float, sparse: bool = False) -> None:
        self._period = 1 / rate_hz
        self._gather = min(BURST_S if sparse else GATHER_S, self._period / 2)
        self._early = BURST_S * sparse
        self._span = 2 * LONGEST_S if sparse else min(self._period + OLDEST_S, LONGEST_S)
        self._table: Readings | None = None
        self._free: list[int] = []  # Its unused rows.
        self._waiting: dict[int, list[tuple[float, int, int]]] = {}  # Each reading's time, router and row.
        self._next: dict[int, float] = {}  # The time from which a device's reading ends a window.
        self._ends: dict[int, float] = {}  # For devices that have such a reading.
        self._fast: set[int] = set()
        self._spared: set[int] = set()  # Those of them whose next window may lack readings.

    def push(self, readings: Readings) -> None:
        entries = zip(readings.time.tolist(), readings.router.tolist(), self._store(readings), strict=True)
        for device, entry in zip(readings.sender.tolist(), entries, strict=True):
            due = self._next.get(device, -math.inf)
            if not entry[0] >= due - self._span:
                self._free.append(entry[2])
                continue
            self._waiting.setdefault(device, []).append(entry)
            if due - self._early <= entry[0] < self._ends.get(device, math.inf) - self._gather:
                self._ends[device] = max(entry[0], due) + self._gather

    def due(self) -> float | None:
        return min(self._ends.values(), default=None)

    def expected_at(self, not_before: Mapping[int, float]) -> float:
        """When a steady sender next ends a window, leaving out devices that have fallen silent.

        A fast sender's is never put off to `not_before`, since its frames would take much memory meanwhile.
        """
        heard_since = max(self._next.values(), default=-math.inf) - self._period - OLDEST_S
        times = {device: due + EARLY * self._period for device, due in self._next.items() if due >= heard_since}
        later = (at if device in self._fast else max(at, not_before.get(device, at)) for device, at in times.items())
        return min(later, default=-math.inf)

    def spare(self, coasts_until: Callable[[int], float]) -> dict[int, float]:
        """For each fast sender, a time before which its readings can be left out, since no fix would change.

        If its next window will be neither scored nor held, only the readings that end it matter.
        """
        self._spared = {it for it in self._fast if self._next[it] + self._period < coasts_until(it) - self._gather}
        return {it: self._next[it] if it in self._spared else -math.inf for it in self._fast}

    def close(self, now: float) -> tuple[list[int], Readings, Int] | None:
        """The windows that have ended by `now`: each one's device, their readings, and each reading's window."""
        devices: list[int] = []
        rows: list[int] = []
        numbers: list[int] = []
        for device in sorted(device for device, end in self._ends.items() if end <= now):
            waiting, start, due = sorted(self._waiting.pop(device)), 0, self._next.get(device, -math.inf)
            del self._ends[device]
            while (first := bisect_left(waiting, (due - self._early,), start)) < len(waiting):
                if (end := max(waiting[first][0], due) + self._gather) > now:
                    self._ends[device] = end
                    break
                stop = bisect_left(waiting, (end, math.inf), first)
                used = waiting[bisect_left(waiting, (end - self._span,), start) : stop]
                rows += [entry[2] for entry in used]
                numbers += [len(devices)] * len(used)
                devices.append(device)
                due, start = self._due_after(device, due, used), stop
            self._free += [entry[2] for entry in waiting[:start]]
            self._waiting[device], self._next[device] = waiting[start:], due
        return (devices, self._table[np.array(rows)], np.array(numbers)) if self._table and devices else None

    def forget(self, device: int) -> None:
        self._free += [entry[2] for entry in self._waiting.pop(device, ())]
        self._next.pop(device, None)
        self._ends.pop(device, None)
        self._fast.discard(device)

    def _due_after(self, device: int, due: float, window: list[tuple[float, int, int]]) -> float:
        """The windows of fast senders end on one grid of times, so that they share the hub's cycles."""
        due = max(due, window[bisect_left(window, (due - self._early,))][0] - EARLY * self._period) + self._period
        full = device in self._spared or len(window) > FAST_FRAMES * len({router for _, router, _ in window})
        if full and self._period < FAST_PERIOD_S:
            self._fast.add(device)
            return math.floor(due / self._period + 0.01) * self._period
        self._fast.discard(device)
        return due

    def _store(self, readings: Readings) -> list[int]:
        """Copy the readings into unused rows, which are added if need be."""
        if len(readings) > len(self._free):
            size = len(self._table or ())
            self._table = (self._table or readings[[0]]).grown(size + max(len(readings) - len(self._free), size // 2))
            self._free += range(size, len(self._table))
        rows = self._free[len(self._free) - len(readings) :]
        del self._free[len(self._free) - len(readings) :]
        if self._table:
            self._table.put(np.array(rows, int), readings)
        return rows
