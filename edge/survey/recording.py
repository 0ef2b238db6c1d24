"""One take in the making. The hub's thread only queues what is heard; a thread for each take writes them."""

import queue
import secrets
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from edge.arrays import Float
from edge.files import has_room
from edge.hub.outputs.heard import Heard
from edge.site.plan import Point
from edge.survey.hearing import Hearing

MAX_TAKE_BYTES = 2 << 30  # So that a take that nobody stops cannot fill the disk.
MAX_QUEUED_BATCHES = 10_000  # They wait for a slow disk. More are dropped, so that the hub's thread never blocks.
_POLL_S = 0.05  # How soon the writer notices that the take has ended, when nothing arrives.
_STEP_S = 0.5  # If Unix time and the monotonic clock part by more, the hub's clock has been set.
_OLDEST_S = 30.0  # A batch is assumed to reach the hub within this long.


class Mark(NamedTuple):
    elapsed: float  # Seconds into the walk.
    xy: Point
    floor: str = ""
    id: str = ""  # Chosen by the page that made it.


class Recording:
    """Its times go on from the hub's clock at its start, even if that clock is set meanwhile."""

    def __init__(self, name: str, xy: Point | None, mac: int, seconds: float, hearing: Hearing) -> None:
        self.name, self.xy, self.mac, self.seconds, self.hearing = name, xy, mac, seconds, hearing
        self.id = secrets.token_hex(4)
        self.batches: queue.Queue[Heard] = queue.Queue(MAX_QUEUED_BATCHES)
        self.stopped, self.finished = threading.Event(), threading.Event()
        self.keep = True
        self.cut_short = False  # Whether the hub stopped, or the device was unlisted, before its end.
        self.ended_by = ""  # The limit, if one ended it.
        self.floor = self.room = ""
        self.marks: tuple[Mark, ...] = ()
        self.dropped = 0  # Rows that found the queue full.
        self.began_unix, self._began = time.time(), time.monotonic()
        self._unix_offset = self.began_unix - self._began
        self._stepped_s = self._stepped_before_s = 0.0

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._began

    @property
    def frames(self) -> dict[str, int]:
        return self.hearing.frames

    @property
    def open(self) -> bool:
        return not self.stopped.is_set() and self.elapsed < self.seconds

    def cut(self) -> None:
        self.cut_short = True
        self.stopped.set()

    def add(self, heard: Heard) -> int:
        """Queue the device's rows, and say how many had to be dropped. It never waits."""
        if not (self.open and heard.router in self.hearing.routers and (own := heard[heard.sender == self.mac])):
            return 0
        try:
            self.batches.put_nowait(replace(own, time=self._steady(own.time)))
        except queue.Full:
            self.dropped += len(own)
            return len(own)
        return 0

    def write(self, draft: Path, thinned: Callable[[Heard], Heard] = lambda heard: heard) -> None:
        """Write the take's files until the end. Each batch goes straight to the system, so a crash loses no more."""
        size = 0
        while (self.open or not self.batches.empty()) and not self.ended_by:
            try:
                heard = thinned(self.batches.get(timeout=_POLL_S))
            except queue.Empty:
                continue
            if not heard:
                continue
            size += heard.append_to(draft)
            self.hearing.add(heard.router, heard.time, heard.sender, heard.count())
            if size >= MAX_TAKE_BYTES:
                self.ended_by = f"the limit of {MAX_TAKE_BYTES >> 30} GB"
            elif not has_room(draft):
                self.ended_by = "a full disk"

    def _steady(self, times: Float) -> Float:
        """Times by the hub's clock, less its steps. A batch may have been dated just before the newest step."""
        now = time.monotonic()
        if abs((stepped_s := time.time() - now - self._unix_offset) - self._stepped_s) > _STEP_S:
            self._stepped_before_s, self._stepped_s = self._stepped_s, stepped_s
        ahead_s = times[-1] - now - self._unix_offset
        late = ahead_s - self._stepped_s
        dated_before = not -_OLDEST_S < late < _STEP_S and abs(ahead_s - self._stepped_before_s) < abs(late)
        return times - (self._stepped_before_s if dated_before else self._stepped_s)
