"""Records the operator's takes of a listed device, one at a time, and says how each went."""

import logging
import secrets
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from edge.csi.mac import format_mac
from edge.errors import InputError
from edge.files import is_disk_full, write_whole
from edge.hub.config.settings import Settings
from edge.hub.health.report import HealthReport, is_connected
from edge.hub.outputs.heard import Heard
from edge.hub.outputs.listener import Listener
from edge.site import Site
from edge.site.geometry import beyond, walkable
from edge.site.plan import Point
from edge.site.takes.folders import MARKS
from edge.site.takes.marks import SLACK_M, marks_to_csv
from edge.site.takes.notes import TakeNote, note_or_blank
from edge.survey.folder import INTERRUPTED, SurveyFolder
from edge.survey.hearing import POORER, Hearing
from edge.survey.labels import floor_index, marks_of
from edge.survey.pace import ROUTERS, pace_of
from edge.survey.recording import Mark, Recording
from edge.text import listed, shown, suggest

log = logging.getLogger(__name__)

MAX_TAKE_S = 600.0  # So that a take that nobody stops cannot fill the disk.
MAX_MARKS = 1200  # Two a second, for the longest take.


class Outcome(NamedTuple):
    kept: bool
    text: str
    flawed: bool = False  # Whether it was kept although something went wrong.
    binned: str = ""  # The id of the bin's item, if the recording went there.
    asks: bool = False  # Whether that is a poorer redo, so that the operator should say which to keep.


class _Before(NamedTuple):
    """The take that a redo is measured against."""

    hearing: Hearing
    marks: int


class Recorder(Listener):
    """The methods that are not a Listener's may wait, and are for other threads."""

    def __init__(self, folder: Path, devices: Callable[[], dict[str, int]]) -> None:
        self.folder = SurveyFolder(folder)
        self._devices = devices
        self.recording: Recording | None = None
        self.outcome: Outcome | None = None  # Of the last recording.
        self.connected = True  # Whether any router is, as far as the hub has said.
        self.pace, self._dropped = ROUTERS, 0
        self._marking = threading.Lock()

    @property
    def warning(self) -> str | None:
        """Why nothing can be recorded now, if that is so."""
        problem = f"no {self.pace.receiver} is connected to the hub, so nothing can be recorded"
        return None if self.connected else f"{problem}; see the {self.pace.receiver.title()}s step, or `csiloc doctor`"

    def on_settings(self, settings: Settings) -> None:
        self.pace = pace_of(settings)
        if (recording := self.recording) and recording.hearing.pace is not self.pace:
            recording.cut()

    def on_devices(self, devices: dict[str, int]) -> None:
        if (recording := self.recording) and recording.mac not in devices.values():
            recording.cut()

    def on_heard(self, heard: Heard) -> None:
        if recording := self.recording:
            self._dropped += recording.add(heard)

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
        room: str = "",
        stem: str = "",
    ) -> Recording:
        """Record a point at `xy`, a stay somewhere in the zone `room`, or else a walk.

        A `name` redoes that take, which stays until the new one is whole. A new take's name begins with `stem`.
        """
        with self._idle():
            seconds = check_seconds((self.pace.point_s if xy else MAX_TAKE_S) if seconds is None else seconds)
            if (mac := self._devices().get(device)) is None:
                raise InputError(f"{shown(device)} is not a listed device, and no other is recorded; add it first")
            index = floor_index(site, floor) if xy else 0
            if xy and not walkable(site.storey(index), xy):
                raise InputError(f"({xy[0]:g}, {xy[1]:g}) is outside the outline or in an obstacle; choose open floor")
            if room and room not in (rooms := [zone.name for zone in site.zones]):
                raise InputError(f"{shown(room)} is no zone of the plan; {suggest(room, rooms)}")
            self._check_signal()
            floor = site.floor_names[index] if xy else ""
            before = None if name is None else self._take_to_redo(site, name, mac)
            origin = secrets.token_hex(4) if name is None else note_or_blank(self.folder.path / name).origin
            note = TakeNote(device=format_mac(mac), origin=origin, room=room)
            name = self.folder.begin(site, name, xy, floor, note, stem)
            self.recording = recording = Recording(name, xy, mac, seconds, Hearing(site.router_names, self.pace))
            recording.floor, recording.room, self.outcome = floor, room, None
            threading.Thread(target=self._record, args=(recording, site, device, note, before), name="take").start()
            return recording

    def mark(self, site: Site, marks: Sequence[Mark]) -> None:
        """Replace the marks of the walk that is being recorded."""
        self._change_marks(site, lambda _: marks)

    def add_mark(self, site: Site, mark: Mark) -> None:
        """Add one, unless it is there already. So several pages can tap, and each can repeat a request."""
        self._change_marks(site, lambda marks: [*(other for other in marks if other.id != mark.id), mark])

    def remove_mark(self, site: Site, id: str) -> None:
        self._change_marks(site, lambda marks: [mark for mark in marks if mark.id != id])

    def stop(self, keep: bool = True) -> None:
        """End the recording, if there is one, and wait until it is in the survey or in the bin."""
        if recording := self.recording:
            recording.keep = keep
            recording.stopped.set()
            recording.finished.wait()

    def remove(self, site: Site, name: str) -> str:
        """Move a take to the bin, and give its id there. That is empty if the disk was too full to keep it."""
        with self._idle():
            self.outcome = None
            return self.folder.remove(site, name)

    def restore(self, site: Site, id: str) -> str:
        """Bring a take back from the bin, and give its name."""
        with self._idle():
            name = self.folder.restore(site, id)
            self.outcome = Outcome(True, f"brought back {name} from the bin.")
            return name

    def recover(self, site: Site) -> None:
        """Finish what a crash or a full disk interrupted."""
        with self.folder.lock:
            if not self.recording:
                self.folder.recover(site)

    def follow_renames(self, renamed: Mapping[str, str], routers: Sequence[str] = ()) -> None:
        with self.folder.lock:
            if not self.recording:
                self.folder.follow_renames(renamed, routers)

    def progress(self) -> dict[str, Any] | None:
        """The running recording as JSON values, or None."""
        if not (recording := self.recording):
            return None
        keys = ("id", "name", "xy", "elapsed", "seconds", "frames", "dropped", "floor", "room")
        began, marks = recording.began_unix, recording.marks
        heard = recording.hearing.heard_at(began + mark.elapsed for mark in marks)
        return {key: getattr(recording, key) for key in keys} | {
            "began": began,
            "device": format_mac(recording.mac),
            "marks": [mark._asdict() | {"heard": it} for mark, it in zip(marks, heard, strict=True)],
            "silent": recording.hearing.silent(began, began + recording.elapsed),
        }

    @contextmanager
    def _idle(self) -> Iterator[None]:
        with self.folder.lock:
            if recording := self.recording:
                raise InputError(f"{recording.name} is being recorded; stop it first")
            yield

    def _check_signal(self) -> None:
        if (signals := self.folder.signals()) and self.pace.signal not in signals:
            held, given = min(signals).upper(), self.pace.signal.upper()
            mixed = f"the survey holds {held}, but the {self.pace.receiver}s give {given}"
            raise InputError(f"{mixed}, and a site has one kind of signal; remove its takes, or start another site")

    def _take_to_redo(self, site: Site, name: str, mac: int) -> _Before | None:
        self.folder.recover(site)
        take = self.folder.take(name)
        try:
            hearing = Hearing.of(take, site)
        except InputError:  # Anything is better than a take that cannot be read.
            return None
        owner = next((device for device, its in self._devices().items() if its == hearing.device != mac), None)
        if owner:
            raise InputError(f"{name} was recorded with {owner}; redo it with that device, or record a new take")
        try:
            return _Before(hearing, len(marks_of(take, site)))
        except InputError:
            return _Before(hearing, 0)

    def _change_marks(self, site: Site, change: Callable[[Sequence[Mark]], Sequence[Mark]]) -> None:
        """They go to disk at once."""
        with self._marking:
            if not (recording := self.recording) or recording.xy or recording.room or not recording.open:
                raise InputError("no walk is being recorded; start one, then tap where you are")
            if len(marks := change(recording.marks)) > MAX_MARKS:
                raise InputError(f"a walk has at most {MAX_MARKS} marks; finish it, and start another")
            for _, xy, floor, _ in set(marks) - set(recording.marks):
                if beyond(site.storey(floor_index(site, floor)).outline, xy) > SLACK_M / 2:
                    raise InputError(f"({xy[0]:g}, {xy[1]:g}) is outside the outline; tap where you are on the plan")
            marks = [
                it._replace(elapsed=min(max(it.elapsed, 0), recording.elapsed), id=it.id or secrets.token_hex(4))
                for it in sorted(marks, key=lambda mark: mark.elapsed)
            ]
            columns = 4 if len(site.floors) > 1 else 3
            rows = [(recording.began_unix + at, *xy, floor_index(site, floor))[:columns] for at, xy, floor, _ in marks]
            write_whole(self.folder.draft / MARKS, marks_to_csv(rows, site.floor_names))
            recording.marks = tuple(marks)

    def _record(self, recording: Recording, site: Site, device: str, note: TakeNote, before: _Before | None) -> None:
        try:
            recording.write(self.folder.draft)
            recording.stopped.set()
            note = replace(note, time=recording.began_unix, seconds=min(recording.elapsed, recording.seconds))
            with self.folder.lock, self._marking:
                self.outcome = self._conclude(recording, site, device, note, before)
        except (OSError, InputError) as error:
            recording.stopped.set()
            full = "the disk is full. Remove takes or empty the bin, and what was heard will be kept"
            why = full if is_disk_full(error) else f"{error}; correct that, and record again"
            self.outcome = Outcome(False, f"{recording.name} is not saved yet: {why}.")
            log.warning("%s", self.outcome.text)
        finally:
            self.recording = None
            recording.finished.set()

    def _conclude(
        self, recording: Recording, site: Site, device: str, note: TakeNote, before: _Before | None
    ) -> Outcome:
        """Put a recording that has ended into the survey or the bin. Only one with no frame is dropped."""
        name, frames, folder, pace = recording.name, recording.frames, self.folder, recording.hearing.pace
        if not any(frames.values()):
            folder.discard()
            if not recording.keep:
                return Outcome(False, "the recording was discarded.")
            unheard = f"no {pace.receiver} heard {device}, so nothing was saved. {pace.why_unheard}"
            return Outcome(False, unheard if self.connected else f"nothing was saved: {self.warning}.")
        faults = folder.describe_draft(site, recording.hearing, replace(note, faults=_mishaps(recording))).faults
        if not recording.keep:
            return Outcome(False, "the recording was discarded.", binned=folder.set_aside("discarded"))
        if recording.cut_short and (folder.path / name).exists():
            text = f"the redo was interrupted, so {name} stays as it was."
            return Outcome(False, text, binned=folder.set_aside(INTERRUPTED))
        if before and (lack := _lack(recording, len(marks_of(folder.draft, site)), before)):
            text = f"the new recording is poorer: {lack}. Which do you want to keep?"
            return Outcome(False, text, binned=folder.set_aside("a poorer redo"), asks=True)
        folder.keep(site)
        silent = [router for router, count in frames.items() if pace.hear_all and not count]
        remarks = [f"Not heard by {listed(silent)}."] * bool(silent) + list(faults)
        if max(frames.values()) < pace.few and recording.seconds > ROUTERS.here_s:
            remarks.append(f"That is few, so redo the take. {pace.to_hear_more}")
        return Outcome(True, " ".join([f"saved {name}: {sum(frames.values())} {pace.rows}.", *remarks]), bool(remarks))


def check_seconds(seconds: float, where: str = "seconds") -> float:
    if not 0 < seconds <= MAX_TAKE_S:
        raise InputError(f"{where}: a take cannot last {seconds:g} s; give up to {MAX_TAKE_S:g}")
    return seconds


def _mishaps(recording: Recording) -> tuple[str, ...]:
    mishaps = {
        f"The disk was too slow, and {recording.dropped} readings were lost.": recording.dropped,
        f"It was ended early by {recording.ended_by}.": recording.ended_by,
    }
    return tuple(text for text, happened in mishaps.items() if happened)


def _lack(recording: Recording, marks: int, before: _Before) -> str:
    """What a redo clearly has less of than its take, in words."""
    fewer_taps = not recording.xy and marks < POORER * before.marks
    return recording.hearing.lacks(before.hearing) or f"it has {marks} taps, against {before.marks} before" * fewer_taps
