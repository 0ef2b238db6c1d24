"""A survey's folder, changed so that a crash at any step leaves every take either in the survey or in its bin.

A take comes in through a hidden draft, with a note of its name and point. `keep` moves any take of that name to the
bin, renames the draft, writes the point, and drops the note; `recover` picks up from wherever that stopped.
"""

import itertools
import json
import logging
import os
import shutil
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from edge.bin import NOTE as BIN_NOTE
from edge.bin import Bin
from edge.csi.capture import pcap_header
from edge.errors import InputError
from edge.files import has_room, is_disk_full, remove_folder, write_whole
from edge.site import Site
from edge.site.geometry import beyond
from edge.site.plan import Point
from edge.site.plantables import ON_THE_PLAN_M
from edge.site.takes.folders import (
    MARKS,
    SIMULATED,
    TAKE_NOTE,
    marks_file,
    points_file,
    table_signal,
    take_files,
    take_folders,
)
from edge.site.takes.marks import marks_to_csv
from edge.site.takes.notes import TakeNote, note_or_blank
from edge.site.takes.surveys import read_labels
from edge.survey.hearing import Hearing
from edge.survey.labels import Label, floor_index, marks_of, rename_floors, write_point
from edge.survey.listing import describe_take
from edge.survey.sheets import rename_routers
from edge.text import fold, shown

log = logging.getLogger(__name__)

NOTE_FORMAT = 1  # The version of the note beside a draft.
INTERRUPTED, REMOVED = "an interrupted redo", "removed"  # Two of the reasons for which a take is in the bin.


class SurveyFolder:
    """Hold `lock` to change it, or to list it while others may."""

    def __init__(self, path: Path) -> None:
        self.path, self.bin, self.lock = path, Bin(path, "take"), threading.RLock()
        self.draft, self._note = path / ".recording", path / ".recording.json"

    def names(self) -> list[str]:
        return [folder.name for folder in take_folders(self.path)] if self.path.exists() else []

    def take(self, name: str) -> Path:
        """Only a name that is in the folder's listing ever becomes a path."""
        if name not in self.names():
            raise InputError(f"{self.path}: has no take {shown(name)}; choose one of those listed")
        return self.path / name

    def labels(self, site: Site) -> dict[str, Label]:
        file = points_file(self.path) if self.path.exists() else None
        return read_labels(file, site, self.names()) if file else {}

    def points(self, site: Site) -> dict[str, Point]:
        return {name: label[:2] for name, label in self.labels(site).items()}

    def takes(self, site: Site, labels: Mapping[str, Label] | None = None) -> list[dict[str, Any]]:
        """Each take as `describe_take` gives it. The one that came into the survey last is last."""
        with self.lock:
            labels = self.labels(site) if labels is None else labels
            paths = sorted((self.path / name for name in self.names()), key=lambda path: path.stat().st_mtime)
            return [describe_take(path, site, labels.get(path.name)) for path in paths]

    def signals(self) -> set[str]:
        """The kinds of signal that its takes hold."""
        signals = set()
        for name in self.names():
            with suppress(InputError):
                if files := take_files(self.path / name):
                    signals.add(table_signal(files.table) if files.table else "csi")
        return signals

    def new_name(self, stem: str) -> str:
        taken = {fold(name) for name in self.names()}
        numbered = (f"{stem}{number:0{3 if stem == 'p' else 1}}" for number in itertools.count(1))
        return next(name for name in numbered if name not in taken)

    def begin(self, site: Site, name: str | None, xy: Point | None, floor: str, note: TakeNote, stem: str = "") -> str:
        """Make the draft of a new take, or of one that replaces the take `name`. Returns the take's name."""
        self.path.mkdir(parents=True, exist_ok=True)
        self.bin.make_room()
        self.recover(site)
        self.labels(site)  # A points.csv that cannot be read is better refused now than after the take.
        if not has_room(self.path):
            raise InputError("the hub's disk is full; remove takes that you do not need, or free it otherwise")
        name = self.new_name(stem or ("p" if xy else "walk")) if name is None else self.take(name).name
        self.draft.mkdir()
        note.write(self.draft)
        self._write_note(name, xy, floor)
        return name

    def describe_draft(self, site: Site, hearing: Hearing, note: TakeNote) -> TakeNote:
        """Note in the draft what went wrong, and leave out the taps that were made while nothing was heard."""
        faults = [*hearing.faults(note.time, note.time + note.seconds), *note.faults]
        marks = marks_of(self.draft, site)
        if unheard := (heard := hearing.heard_at(marks[:, 0])).count(False):
            write_whole(self.draft / MARKS, marks_to_csv(marks[heard], site.floor_names))
            faults.append(f"Left out: {unheard} of its {len(marks)} taps, made while the device was not heard.")
        (note := replace(note, faults=tuple(faults))).write(self.draft)
        return note

    def keep(self, site: Site, carry_over: bool = True) -> None:
        """Put the draft in place as a take, and write its point."""
        name, xy, floor = self._read_note()
        take = self.path / name
        if self.draft.exists():
            if take.exists() and carry_over:
                self._carry_over(take)
            for file in filter(Path.is_file, self.draft.iterdir()):
                with file.open("rb") as opened:
                    os.fsync(opened.fileno())
            if take.exists():
                self._to_bin(site, name, "replaced")
            self.draft.rename(take)
        (take / BIN_NOTE).unlink(missing_ok=True)
        if self.labels(site).get(name) != (xy and (*xy, floor_index(site, floor))):
            write_point(self.path, self.names(), name, xy, floor)
        self._note.unlink()

    def set_aside(self, why: str) -> str:
        """Move the draft to the bin, and give its id there."""
        name, xy, floor = self._read_note()
        self._write_note(name, xy, floor, aside=why)  # Or after a crash, its point would go to the take of that name.
        item = self.bin.move_in(self.draft, name, why, xy=xy, floor=floor)
        self._note.unlink()
        return item.id

    def discard(self) -> None:
        self._note.unlink(missing_ok=True)
        remove_folder(self.draft)

    def recover(self, site: Site) -> None:
        """Keep what was heard of an interrupted take. If it was to replace a whole one, it goes to the bin."""
        if self._note.exists():
            name, *_ = self._read_note()
            aside, in_place = json.loads(self._note.read_bytes()).get("aside"), (self.path / name).exists()
            if not self.draft.exists():
                if in_place and not aside:
                    self.keep(site)
            elif self._salvage(site):
                if aside or in_place:
                    self.set_aside(str(aside or INTERRUPTED))
                else:
                    self.keep(site)
                    log.warning("%s: was interrupted; what was heard is kept, so redo it if short", self.path / name)
        self.discard()
        remove_folder(self.path / ".removed")  # Where an earlier release set a take aside.
        if (item := self.bin.newest()) and item.why == REMOVED and item.name not in (names := self.names()):
            write_point(self.path, names, item.name, None)

    def remove(self, site: Site, name: str) -> str:
        """Move a take to the bin, and give its id there. On a disk too full for that, it is deleted."""
        try:
            self.recover(site)
            id = self._to_bin(site, self.take(name).name, REMOVED)
        except (InputError, OSError) as error:
            if not is_disk_full(error):
                raise
            remove_folder(self.take(name))
            id = ""
        write_point(self.path, self.names(), name, None)
        return id

    def restore(self, site: Site, id: str) -> str:
        """Bring a take back from the bin. It changes places with its own redo, but never with another take."""
        self.recover(site)
        self.labels(site)
        item = self.bin.get(id)
        name, xy, floor = item.name, item.facts.get("xy"), item.facts.get("floor", "")
        if xy and beyond(site.storey(floor_index(site, floor)).outline, xy) > ON_THE_PLAN_M:
            raise InputError(f"{name} lies off the plan as that is now; bring back the earlier plan first")
        namesake = next((self.path / other for other in self.names() if fold(other) == fold(name)), None)
        if not _is_plain(name) or (namesake and note_or_blank(namesake).origin != note_or_blank(item.path).origin):
            name = self.new_name("p" if xy else "walk")
        elif namesake:
            name = namesake.name
        self._write_note(name, xy, floor, aside=item.why)  # As in `set_aside`.
        item.path.rename(self.draft)
        self._write_note(name, xy, floor)
        self.keep(site, carry_over=False)
        return name

    def follow_renames(self, renamed: Mapping[str, str], routers: Sequence[str] = ()) -> None:
        """Give the routers their new names in every take, also in the bin. It may be repeated, as after a crash."""
        new_names = {fold(old): new for old, new in renamed.items()}
        for take in self._all_takes():
            try:
                times, files = take.stat(), take_files(take, [*routers, *renamed, *renamed.values()])
            except InputError:  # Its listing says what is wrong with it.
                continue
            for old, paths in files.captures.items():
                if (new := new_names.get(fold(old))) and fold(new) not in map(fold, files.captures):
                    for path in paths:
                        path.rename(path.with_name(path.name.replace(old, new, 1)))
                    os.utime(take, ns=(times.st_atime_ns, times.st_mtime_ns))  # The takes keep their order.
            if files.table:
                rename_routers(files.table, renamed)

    def follow_floors(self, renamed: Mapping[str, str]) -> None:
        """Give the floors their new names in points and marks, also in the bin. "" stands for no name."""
        with self.lock:
            if (names := self.names()) and (points := points_file(self.path)):
                rename_floors([points], renamed, names)
            for take in self._all_takes():
                with suppress(InputError):
                    rename_floors(filter(None, [marks_file(take)]), renamed, names)
            for item in self.bin.items():
                if item.facts.get("xy") and item.facts.get("floor") in renamed:
                    self.bin.amend(item, floor=renamed[item.facts["floor"]])

    def _all_takes(self) -> list[Path]:
        return [*(self.path / name for name in self.names()), *(item.path for item in self.bin.items())]

    def _to_bin(self, site: Site, name: str, why: str) -> str:
        if (self.path / name).is_symlink():  # What it leads to stays where it is.
            (self.path / name).unlink()
            return ""
        label = self.labels(site).get(name)
        floor = site.floor_names[label[2]] if label else ""
        return self.bin.move_in(self.path / name, name, why, xy=label and label[:2], floor=floor).id

    def _salvage(self, site: Site) -> bool:
        """Finish the note of a draft whose recording was cut off. Says whether the draft holds anything."""
        note = note_or_blank(self.draft)
        if note.time or (self.draft / BIN_NOTE).exists():  # It was whole.
            return True
        if runs := (hearing := Hearing.of(self.draft, site)).runs:
            note = replace(note, time=runs[0][0], seconds=runs[-1][1] - runs[0][0], faults=("It was interrupted.",))
            self.describe_draft(site, hearing, note)
        recordings = chain(self.draft.glob("*.pcap"), self.draft.glob("rssi.csv"))
        return bool(runs) or any(file.stat().st_size > len(pcap_header()) for file in recordings)

    def _carry_over(self, take: Path) -> None:
        """A redo replaces the recording. Whatever else the user keeps with the take, such as a photo, stays."""
        try:
            files = take_files(take)
            replaced = {*chain(*files.captures.values()), files.table, marks_file(take)}
        except InputError:  # It is not clear what its recording is, so all of it is left for the bin.
            return
        left_out = [path.name for path in replaced if path] + [MARKS, SIMULATED, TAKE_NOTE, BIN_NOTE]

        def ignore(folder: str, _: list[str]) -> list[str]:
            return left_out if Path(folder) == take else []

        shutil.copytree(take, self.draft, symlinks=True, ignore=ignore, dirs_exist_ok=True)
        self.draft.touch()

    def _write_note(self, name: str, xy: Point | None, floor: str, **more: str) -> None:
        write_whole(self._note, json.dumps({"format": NOTE_FORMAT, "name": name, "xy": xy, "floor": floor, **more}))

    def _read_note(self) -> tuple[str, Point | None, str]:
        try:
            note = json.loads(self._note.read_bytes())
            if note["format"] == NOTE_FORMAT and _is_plain(note["name"]):
                xy = note["xy"] and (float(note["xy"][0]), float(note["xy"][1]))
                return note["name"], xy, str(note.get("floor", ""))
        except (ValueError, LookupError, TypeError):
            pass
        raise InputError(f"{self._note}: is damaged, or from a newer csiloc; upgrade, or delete it to drop that take")


def _is_plain(name: str) -> bool:
    """Whether it is neither a path nor a hidden folder."""
    return Path(name).name == name.lstrip(".") != ""
