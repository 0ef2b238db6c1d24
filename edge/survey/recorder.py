"""Records takes of a listed device. The hub's thread only queues datagrams; a thread for each take writes them."""

import logging
import queue
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from edge.arrays import Bytes, Float, Int
from edge.csi.capture import pcap_header, pcap_records
from edge.csi.datagrams import sort_datagrams
from edge.errors import InputError
from edge.files import write_whole
from edge.hub.causes import MAKE_IT_SEND, UNHEARD
from edge.hub.listener import Listener
from edge.hub.report import HealthReport, is_connected
from edge.site import Site
from edge.site.folders import MARKS
from edge.site.geometry import beyond, walkable
from edge.site.marks import SLACK_M, marks_to_csv
from edge.site.plan import Point
from edge.survey.folder import SurveyFolder, floor_index
from edge.survey.senders import FrameCount
from edge.text import listed, shown

log = logging.getLogger(__name__)

POINT_S = 10.0  # The default time at a point. It trades the surveyor's time for frames.
# Bounds, so that a take that nobody stops cannot fill the disk.
MAX_TAKE_S = 600.0
MAX_TAKE_BYTES = 2 << 30
MAX_QUEUED_BATCHES = 10_000  # They wait for a slow disk. More are dropped, so that the hub's thread never blocks.
FEW_FRAMES = 20  # If no router heard as many, a redo is suggested. That is two a second at a point.
NO_ROUTER = "no router is connected to the hub, so nothing can be recorded; see the Routers step, or `csiloc doctor`"
_POLL_S = 0.05  # How soon the writer notices that the take has ended, when nothing arrives.


class Outcome(NamedTuple):
    kept: bool
    text: str


class Mark(NamedTuple):
    elapsed: float  # Seconds into the walk.
    xy: Point
    floor: str = ""


class Recording:
    """One take in the making."""

    def __init__(self, name: str, xy: Point | None, mac: int, seconds: float, routers: tuple[str, ...]) -> None:
        self.name, self.xy, self.mac, self.seconds = name, xy, mac, seconds
        self.tallies = {router: FrameCount() for router in routers}
        self.batches: queue.Queue[tuple[str, Float, Bytes]] = queue.Queue(MAX_QUEUED_BATCHES)
        self.stopped, self.finished = threading.Event(), threading.Event()
        self.keep = True
        self.redo = False  # Whether it replaces a take.
        self.cut_short = False  # Whether the hub stopped, or the device was unlisted, before its end.
        self.full = False  # Whether it reached MAX_TAKE_BYTES.
        self.floor = ""
        self.marks: tuple[Mark, ...] = ()
        self.dropped = 0  # Datagrams that found the queue full.
        self.began_unix, self._began = time.time(), time.monotonic()

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._began

    @property
    def frames(self) -> dict[str, int]:
        return {router: tally.frames for router, tally in self.tallies.items()}

    @property
    def open(self) -> bool:
        return not self.stopped.is_set() and self.elapsed < self.seconds

    def write(self, draft: Path) -> None:
        """Write `<router>.pcap` until the end. Each batch goes straight to the system, so a crash loses no more."""
        size = 0
        with ExitStack() as stack:
            files: dict[str, BinaryIO] = {}
            while (self.open or not self.batches.empty()) and size < MAX_TAKE_BYTES:
                try:
                    router, times, payloads = self.batches.get(timeout=_POLL_S)
                except queue.Empty:
                    continue
                tables, refused = sort_datagrams(payloads, times)
                if not tables:
                    continue
                if router not in files:
                    files[router] = stack.enter_context(open(draft / f"{router}.pcap", "wb"))
                    files[router].write(pcap_header())
                size += files[router].write(pcap_records(payloads[~refused], times[~refused]))
                files[router].flush()
                for table in tables:
                    self.tallies[router].add(table)
        self.full = size >= MAX_TAKE_BYTES


class Recorder(Listener):
    """One recording at a time. The methods that are not a Listener's may wait, and are for other threads."""

    def __init__(self, folder: Path, devices: Callable[[], dict[str, int]]) -> None:
        self.folder = SurveyFolder(folder)
        self._devices = devices
        self.recording: Recording | None = None
        self.outcome: Outcome | None = None  # Of the last recording.
        self.connected = True  # Whether any router is, as far as the hub has said.
        self._dropped = 0
        self._lock, self._marking = threading.Lock(), threading.Lock()

    def on_devices(self, devices: dict[str, int]) -> None:
        if (recording := self.recording) and recording.mac not in devices.values():
            recording.cut_short = True
            recording.stopped.set()

    def on_datagrams(self, router: str, time: Float, payloads: Bytes, senders: Int) -> None:
        recording = self.recording
        if recording and recording.open and router in recording.tallies and (rows := senders == recording.mac).any():
            try:
                recording.batches.put_nowait((router, time[rows], payloads[rows]))
            except queue.Full:
                recording.dropped += int(rows.sum())
                self._dropped += int(rows.sum())

    def add_health(self, health: HealthReport) -> None:
        health["dropped"]["unrecorded"] = self._dropped
        if (recording := self.recording) and recording.dropped:
            message = "the disk is too slow for the take that is being recorded; use a faster one"
            health["problems"].append({"code": "unrecorded", "message": message})

    def on_health(self, health: HealthReport) -> None:
        self.connected = any(map(is_connected, health["routers"].values()))

    def close(self) -> None:
        if recording := self.recording:
            recording.cut_short = recording.open
        self.stop()

    def start(
        self,
        site: Site,
        device: str,
        xy: Point | None,
        seconds: float | None = None,
        name: str | None = None,
        floor: str | None = None,
    ) -> Recording:
        """Record a point at `xy`, or else a walk. A `name` redoes that take, which stays until the new one is whole."""
        with self._lock:
            self._check_idle()
            seconds = check_seconds((POINT_S if xy else MAX_TAKE_S) if seconds is None else seconds)
            if (mac := self._devices().get(device)) is None:
                raise InputError(f"{shown(device)} is not a listed device, and no other is recorded; add it first")
            index = floor_index(site, floor) if xy else 0
            if xy and not walkable(site.storey(index), xy):
                raise InputError(f"({xy[0]:g}, {xy[1]:g}) is outside the outline or in an obstacle; choose open floor")
            floor = site.floor_names[index] if xy else ""
            recording = Recording(self.folder.begin(site, name, xy, floor), xy, mac, seconds, site.router_names)
            recording.redo, recording.floor = name is not None, floor
            self.recording, self.outcome = recording, None
            threading.Thread(target=self._record, args=(recording, site, device), name="take").start()
            return recording

    def mark(self, site: Site, marks: Sequence[Mark]) -> None:
        """Replace the marks of the walk that is being recorded. They go to disk at once."""
        with self._marking:
            if not (recording := self.recording) or recording.xy or not recording.open:
                raise InputError("no walk is being recorded; start one, then tap where you are")
            for _, xy, floor in marks:
                if beyond(site.storey(floor_index(site, floor)).outline, xy) > SLACK_M / 2:
                    raise InputError(f"({xy[0]:g}, {xy[1]:g}) is outside the outline; tap where you are on the plan")
            marks = [mark._replace(elapsed=min(max(mark.elapsed, 0), recording.elapsed)) for mark in marks]
            columns = 4 if len(site.floors) > 1 else 3
            rows = [(recording.began_unix + at, *xy, floor_index(site, floor))[:columns] for at, xy, floor in marks]
            write_whole(self.folder.draft / MARKS, marks_to_csv(rows, site.floor_names))
            recording.marks = tuple(marks)

    def stop(self, keep: bool = True) -> None:
        """End the recording, if there is one, and wait until it is saved or discarded."""
        if recording := self.recording:
            recording.keep = keep
            recording.stopped.set()
            recording.finished.wait()

    def remove(self, site: Site, name: str) -> None:
        with self._lock:
            self._check_idle()
            self.folder.remove(site, name)
            self.outcome = None

    def recover(self, site: Site) -> None:
        """Keep what a crash interrupted."""
        with self._lock:
            if not self.recording:
                self.folder.recover(site)

    def follow_renames(self, renamed: Mapping[str, str]) -> None:
        with self._lock:
            if not self.recording:
                self.folder.follow_renames(renamed)

    def progress(self) -> dict[str, Any] | None:
        """The running recording as JSON values, or None."""
        if not (recording := self.recording):
            return None
        facts = {
            key: getattr(recording, key) for key in ("name", "xy", "elapsed", "seconds", "frames", "dropped", "floor")
        }
        return facts | {"began": recording.began_unix, "marks": [mark._asdict() for mark in recording.marks]}

    def _check_idle(self) -> None:
        if self.recording:
            raise InputError(f"{self.recording.name} is being recorded; stop it first")

    def _record(self, recording: Recording, site: Site, device: str) -> None:
        try:
            recording.write(self.folder.draft)
            recording.stopped.set()
            with self._marking:
                outcome = _judge(recording, device, self.connected)
                if outcome.kept:
                    self.folder.keep(site)
                else:
                    self.folder.discard()
            self.outcome = outcome
        except (OSError, InputError) as error:
            self.outcome = Outcome(False, f"{recording.name} is not saved yet: {error}; correct that, and record again")
            log.warning("%s", self.outcome.text)
        finally:
            self.recording = None
            recording.finished.set()


def check_seconds(seconds: float, where: str = "seconds") -> float:
    if not 0 < seconds <= MAX_TAKE_S:
        raise InputError(f"{where}: a take cannot last {seconds:g} s; give up to {MAX_TAKE_S:g}")
    return seconds


def _judge(recording: Recording, device: str, connected: bool) -> Outcome:
    """Whether to keep a recording that has ended, and what to tell the operator."""
    frames = recording.frames
    if not recording.keep:
        return Outcome(False, "the recording was discarded.")
    if recording.redo and recording.cut_short:
        return Outcome(False, f"the redo was interrupted, so {recording.name} stays as it was.")
    if not (connected or any(frames.values())):
        return Outcome(False, f"nothing was saved: {NO_ROUTER}.")
    if not any(frames.values()):
        return Outcome(False, f"no router heard {device}, so nothing was saved. {UNHEARD}")
    text = f"saved {recording.name}: {sum(frames.values())} frames."
    if silent := [router for router, count in frames.items() if not count]:
        text += f" Not heard by {listed(silent)}."
    if max(frames.values()) < FEW_FRAMES:
        text += f" That is few, so redo the take. {MAKE_IT_SEND}"
    if recording.dropped:
        text += f" The disk was too slow, and {recording.dropped} datagrams were lost."
    if recording.full:
        text += f" It ended early, at the limit of {MAX_TAKE_BYTES >> 30} GB."
    return Outcome(True, text)
