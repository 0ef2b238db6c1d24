"""Daily use: a bounded store of the stretches in which listed devices move, as ordinary takes. Off until turned on.

A device at rest only repeats itself, so a stretch begins when its fixes say that it moves, and ends a few seconds
after it has come to rest. A stretch is dropped if the day's earlier ones have been everywhere that it went.
"""

import logging
import math
import secrets
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from edge.csi.frames import FRAME_GAP_S
from edge.csi.mac import format_mac
from edge.errors import InputError
from edge.files import folder_bytes, has_room, remove_folder
from edge.hub.config.settings import Settings
from edge.hub.health.report import HealthReport
from edge.hub.outputs.heard import Heard
from edge.hub.outputs.listener import Listener
from edge.locate import Fix, Model
from edge.site import Site
from edge.site.takes.notes import TakeNote, note_or_blank
from edge.survey.hearing import Hearing
from edge.survey.pace import ROUTERS, pace_of
from edge.survey.recorder import Recorder
from edge.survey.recording import Recording

log = logging.getLogger(__name__)

# The store's bounds. Beyond any of them, the oldest stretches are deleted.
MOST_TAKES, MOST_BYTES, KEPT_DAYS = 400, 1 << 30, 90
SPARED_BYTES = 256 << 20  # No stretch begins unless the disk has this much free, so that the operator's takes fit.
# What a stretch is. The figures are assumed.
MOVING = 0.5  # A fix with at least this chance of motion begins or prolongs one.
AFTER_S = 1.0  # It ends this long after a gap between such fixes has become a silence.
LONGEST_S, LEAST_MOTION_S = 60.0, 2.0
SQUARE_M, ENOUGH_VISITS = 1.0, 10  # A square of the floor that so many of a day's stretches crossed has no news.
FRAMES_A_SECOND = 20  # More add little to a fix, and a video call sends hundreds.
AT_ONCE = 3  # Stretches. It bounds the hub's work in a crowd.
_DAY_S = 86_400
_DRAFTS = ".daily-"

Square = tuple[str, int, int]


class _Stretch(Recording):
    def __init__(self, mac: int, hearing: Hearing) -> None:
        self._after_s = hearing.pace.silent_s + AFTER_S
        super().__init__("daily", None, mac, self._after_s, hearing)
        self.squares: set[Square] = set()
        self.motion_s = 0.0  # From its first moving fix to its last.
        self._frames: dict[str, tuple[int, float, int, bool]] = {}  # Each router's newest: number, time, slot, kept.

    def prolong(self, fix: Fix) -> None:
        if self.open:
            self.squares = self.squares | {(fix.floor, math.floor(fix.x / SQUARE_M), math.floor(fix.y / SQUARE_M))}
            self.motion_s = self.elapsed
            self.seconds = min(self.motion_s + self._after_s, LONGEST_S)

    def thinned(self, heard: Heard) -> Heard:
        """The rows of the first frame in each slot of time. Routers share the slots, so they keep the same."""
        number, began, slot, kept = self._frames.get(heard.router, (-1, -math.inf, -1, False))
        rows = np.zeros(len(heard), bool)
        for row, (at, numbered) in enumerate(zip(heard.time.tolist(), heard.frame_numbers().tolist(), strict=True)):
            if numbered != number or at - began > FRAME_GAP_S:
                number, began, before, slot = numbered, at, slot, int(at * FRAMES_A_SECOND)
                kept = slot != before
            rows[row] = kept
        self._frames[heard.router] = number, began, slot, kept
        return heard[rows]


class DailyUse(Listener):
    """It adds to the survey of `recorder`. While that records, or `fitting()` holds, the store is left as it is."""

    def __init__(self, recorder: Recorder, fitting: Callable[[], bool] = lambda: False) -> None:
        self._recorder, self._folder, self._fitting = recorder, recorder.folder, fitting
        self._routers: tuple[str, ...] = ()
        self._pace = ROUTERS
        self._macs: set[int] = set()  # Those that may be recorded.
        self._stretches: dict[int, _Stretch] = {}  # By MAC. Only the hub's thread replaces it.
        self._visits, self._day = Counter[Square](), 0
        self._problem = ""
        self._resume_at = 0.0  # After a problem, when to try again, by the monotonic clock.
        for draft in self._folder.path.glob(f"{_DRAFTS}*"):  # A crash left it. There will be other stretches.
            remove_folder(draft)

    def on_site(self, site: Site, model: Model | None) -> None:
        if site.router_names != self._routers:
            self._abandon()
        self._routers, self._visits = site.router_names, Counter()

    def on_settings(self, settings: Settings) -> None:
        self._macs = {it.mac for it in settings.devices if not it.position} if settings.daily_use else set()
        self._abandon(spared=self._macs if pace_of(settings) is self._pace else None)
        self._pace, self._problem, self._resume_at = pace_of(settings), "", 0.0

    def on_fixes(self, fixes: Sequence[tuple[str, Fix]]) -> None:
        for _, fix in fixes if self._macs else ():
            walking = fix.device in self._macs and fix.moving >= MOVING and fix.inside >= 0.5
            if walking and (stretch := self._stretches.get(fix.device) or self._begin(fix.device)):
                stretch.prolong(fix)

    def on_heard(self, heard: Heard) -> None:
        for stretch in self._stretches.values():
            if self._recorder.recording:  # The same frames in two takes would let a model be judged on what it saw.
                stretch.stopped.set()
            stretch.add(heard)

    def add_health(self, health: HealthReport) -> None:
        if self._problem and self._macs:
            health["problems"].append({"code": "daily_use", "message": f"daily use is not kept: {self._problem}"})

    def on_health(self, health: HealthReport) -> None:
        self._stretches = {mac: it for mac, it in self._stretches.items() if not it.finished.is_set()}
        if (day := int(time.time() // _DAY_S)) != self._day and not self._fitting():
            self._day, self._visits = day, Counter()
            threading.Thread(target=self._attempt, args=(self._trim,), name="daily", daemon=True).start()

    def close(self) -> None:
        self._abandon()
        for stretch in self._stretches.values():
            stretch.finished.wait()

    def empty(self) -> None:
        """Delete the store for good, with what is being recorded for it, and what of it is in the bin."""
        self._abandon()
        with self._folder.lock:
            for take, _ in self._stored():
                remove_folder(take)
            for item in self._folder.bin.items():
                if note_or_blank(item.path).daily:
                    self._folder.bin.drop(item)
            self._visits = Counter()

    def _abandon(self, spared: set[int] | None = None) -> None:
        for mac, stretch in self._stretches.items():
            if mac not in (spared or ()):
                stretch.keep = False
                stretch.stopped.set()

    def _begin(self, mac: int) -> _Stretch | None:
        busy = len(self._stretches) >= AT_ONCE or self._recorder.recording or self._fitting()
        if busy or time.monotonic() < self._resume_at:
            return None
        self._stretches = self._stretches | {mac: (stretch := _Stretch(mac, Hearing(self._routers, self._pace)))}
        threading.Thread(target=self._attempt, args=(lambda: self._record(stretch),), name="daily").start()
        return stretch

    def _attempt(self, work: Callable[[], None]) -> None:
        try:
            work()
        except (InputError, OSError) as error:
            self._problem, self._resume_at = str(error), time.monotonic() + LONGEST_S

    def _record(self, stretch: _Stretch) -> None:
        draft = self._folder.path / f"{_DRAFTS}{secrets.token_hex(4)}"
        try:
            draft.mkdir(parents=True)
            if not has_room(draft, SPARED_BYTES):
                raise InputError("the disk is nearly full; free it, or turn daily use off")
            stretch.write(draft, stretch.thinned)
            with self._folder.lock:
                if self._is_informative(stretch):
                    self._visits.update(stretch.squares)
                    mac, origin = format_mac(stretch.mac), secrets.token_hex(4)
                    TakeNote(stretch.began_unix, stretch.seconds, mac, origin, daily=True).write(draft)
                    stamp = time.strftime("%Y%m%d-%H%M%S", time.localtime(stretch.began_unix))
                    draft.rename(self._folder.path / self._folder.new_name(f"daily-{stamp}-"))
                    self._trim()
            self._problem = ""
        finally:
            stretch.stopped.set()
            stretch.finished.set()
            with self._folder.lock:
                remove_folder(draft)

    def _is_informative(self, stretch: _Stretch) -> bool:
        has_news = any(self._visits[square] < ENOUGH_VISITS for square in stretch.squares)
        return stretch.keep and has_news and stretch.motion_s >= LEAST_MOTION_S and any(stretch.frames.values())

    def _stored(self) -> list[tuple[Path, TakeNote]]:
        """The newest is first."""
        takes = [(path := self._folder.path / name, note_or_blank(path)) for name in self._folder.names()]
        return sorted((take for take in takes if take[1].daily), key=lambda take: -take[1].time)

    def _trim(self) -> None:
        """The trainer reads its takes more than once, so none goes during a fit."""
        with self._folder.lock:
            size, stored = 0, [] if self._fitting() else self._stored()
            for count, (take, note) in enumerate(stored):
                size += folder_bytes(take)
                if count >= MOST_TAKES or size > MOST_BYTES or note.time < time.time() - KEPT_DAYS * _DAY_S:
                    remove_folder(take)
