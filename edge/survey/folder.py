"""A survey's folder, changed so that a crash at any step loses no finished take.

A take is written into a hidden draft, with a note of its name and point. `keep` renames the draft, then writes the
point, then drops the note; `recover` picks up from wherever that stopped.
"""

import itertools
import json
import logging
import os
import shutil
from collections.abc import Mapping
from itertools import chain
from pathlib import Path
from typing import Any

from edge.errors import InputError
from edge.files import write_whole
from edge.site import Site
from edge.site.floors import FLOOR, find_floor
from edge.site.folders import MARKS, POINTS, SIMULATED, marks_file, points_file, take_files, take_folders
from edge.site.marks import read_marks
from edge.site.plan import Point
from edge.site.surveys import loosely, read_labels
from edge.survey.sheets import Sheet, rename_routers
from edge.text import fold, shown, suggest

log = logging.getLogger(__name__)

NOTE_FORMAT = 1  # The version of the note beside a draft.


class SurveyFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.draft, self._note, self._removed = path / ".recording", path / ".recording.json", path / ".removed"

    def names(self) -> list[str]:
        return [folder.name for folder in take_folders(self.path)] if self.path.exists() else []

    def labels(self, site: Site) -> dict[str, tuple[float, float, int]]:
        """Each point's x, y and floor's index."""
        file = points_file(self.path) if self.path.exists() else None
        return read_labels(file, site, self.names()) if file else {}

    def points(self, site: Site) -> dict[str, Point]:
        return {name: label[:2] for name, label in self.labels(site).items()}

    def takes(self, site: Site) -> list[dict[str, Any]]:
        """Each take's name, its point or None, and the routers that it has no capture of. The newest is last.

        Where they apply, it also has its `floor`, its `marks`, the `strays` that the plan has no router for,
        `simulated`, and a `problem`.
        """
        labels, takes = self.labels(site), []
        for name in sorted(self.names(), key=lambda name: (self.path / name).stat().st_mtime):
            files = take_files(self.path / name)
            heard = {fold(router) for router in files.captures}
            missing = [router for router in site.router_names if not files.table and fold(router) not in heard]
            take: dict[str, Any] = {"name": name, "xy": (label := labels.get(name)) and label[:2], "missing": missing}
            if label and (floor := site.floor_names[label[2]]):
                take["floor"] = floor
            try:
                if marked := marks_file(self.path / name):
                    take["marks"] = [  # Only a site of several floors has a column for the floor.
                        {"xy": [x, y], "floor": site.floor_names[int(floor[0]) if floor else 0]}
                        for _, x, y, *floor in read_marks(marked, site).tolist()
                    ]
            except InputError as error:  # The take must still be listed, so that it can be redone or removed.
                take["problem"] = str(error)
            if strays := [router for router in files.captures if fold(router) not in map(fold, site.router_names)]:
                take["strays"] = strays
            if (self.path / name / SIMULATED).exists():
                take["simulated"] = True
            takes.append(take)
        return takes

    def begin(self, site: Site, name: str | None, xy: Point | None, floor: str = "") -> str:
        """Make the draft of a new take, or of one that replaces the take `name`. Returns the take's name."""
        self.recover(site)
        self.points(site)  # A points.csv that cannot be read is better refused now than after the take.
        if name is None:
            taken = {fold(name) for name in self.names()}
            numbered = (f"p{number:03}" if xy else f"walk{number}" for number in itertools.count(1))
            name = next(name for name in numbered if name not in taken)
        else:
            self._check_exists(name)
        self.draft.mkdir(parents=True)
        write_whole(self._note, json.dumps({"format": NOTE_FORMAT, "name": name, "xy": xy, "floor": floor}))
        return name

    def keep(self, site: Site) -> None:
        """Put the draft in place as a take, and write its point."""
        name, xy, floor = self._read_note()
        if self.draft.exists():
            if (self.path / name).exists():
                self._carry_over(self.path / name)
            for file in filter(Path.is_file, self.draft.iterdir()):
                with file.open("rb") as opened:
                    os.fsync(opened.fileno())
            if (self.path / name).exists():
                (self.path / name).rename(self._removed)
            self.draft.rename(self.path / name)
        self._label(site, name, xy, floor)
        self.discard()

    def discard(self) -> None:
        """Remove the note, the draft, and any take that was set aside."""
        self._note.unlink(missing_ok=True)
        for folder in (self.draft, self._removed):
            if folder.is_symlink():
                folder.unlink()
            elif folder.exists():
                shutil.rmtree(folder)

    def recover(self, site: Site) -> None:
        """Keep what was heard of an interrupted take, unless it was to replace a whole one."""
        if self._note.exists():
            name, *_ = self._read_note()
            heard = any(file.stat().st_size for file in self.draft.glob("*.pcap"))
            in_place = (self.path / name).exists()
            if (heard and not in_place) or (in_place and not self.draft.exists()):
                self.keep(site)
                log.warning("%s: was interrupted; what was heard is kept, so redo it if it is short", self.path / name)
        self.discard()

    def remove(self, site: Site, name: str) -> None:
        self.recover(site)
        self._check_exists(name)
        self._label(site, name, None)
        (self.path / name).rename(self._removed)
        self.discard()

    def follow_renames(self, renamed: Mapping[str, str]) -> None:
        """Give the routers their new names in every take. It may be repeated, as after a crash."""
        new_names = {fold(old): new for old, new in renamed.items()}
        for name in self.names():
            times, files = (self.path / name).stat(), take_files(self.path / name)
            for old, paths in files.captures.items():
                if (new := new_names.get(fold(old))) and fold(new) not in map(fold, files.captures):
                    for path in paths:
                        path.rename(path.with_name(path.name.replace(old, new, 1)))
                    os.utime(self.path / name, ns=(times.st_atime_ns, times.st_mtime_ns))  # The takes keep their order.
            if files.table:
                rename_routers(files.table, renamed)

    def follow_floors(self, renamed: Mapping[str, str]) -> None:
        """Give the floors their new names in points and marks. The old name "" stands for rows that name none."""
        names = self.names()
        for file in [points_file(self.path), *(marks_file(self.path / name) for name in names)] if names else ():
            if file:
                times, sheet = file.parent.stat(), Sheet(file, ("x", "y"), optional=[FLOOR], names=[*names, *renamed])
                for old, new in renamed.items():
                    sheet.update(FLOOR, lambda cell: fold(cell) == fold(old), {FLOOR: new})  # noqa: B023
                sheet.save()
                os.utime(file.parent, ns=(times.st_atime_ns, times.st_mtime_ns))

    def _carry_over(self, take: Path) -> None:
        """A redo replaces the recording. Whatever else the user keeps with the take, such as a photo, stays."""
        files = take_files(take)
        replaced = {*chain(*files.captures.values()), files.table, marks_file(take), take / SIMULATED}
        left_out = [path.name for path in replaced if path] + [MARKS]

        def ignore(folder: str, _: list[str]) -> list[str]:
            return left_out if Path(folder) == take else []

        shutil.copytree(take, self.draft, symlinks=True, ignore=ignore, dirs_exist_ok=True)
        self.draft.touch()

    def _check_exists(self, name: str) -> None:
        """Only a name that is in the folder's listing ever becomes a path."""
        if name not in self.names():
            raise InputError(f"{self.path}: has no take {shown(name)}; choose one of those listed")

    def _label(self, site: Site, name: str, xy: Point | None, floor: str = "") -> None:
        """Write the take's point into points.csv, or with no `xy` remove its row."""
        if self.labels(site).get(name) == (xy and (*xy, floor_index(site, floor))):
            return
        names = self.names()
        sheet = Sheet(points_file(self.path) or self.path / POINTS, ("point", "x", "y"), optional=[FLOOR], names=names)
        cells: dict[str, Any] | None = xy and {"x": xy[0], "y": xy[1], **({FLOOR: floor} if floor else {})}

        def names_it(cell: str) -> bool:
            return cell == name or (cell not in names and loosely(cell) == loosely(name))

        if not sheet.update("point", names_it, cells) and cells:
            sheet.append({"point": name, **cells})
        sheet.save()

    def _read_note(self) -> tuple[str, Point | None, str]:
        try:
            note = json.loads(self._note.read_bytes())
            name = note["name"]
            is_plain_name = Path(name).name == name.lstrip(".") != ""  # Neither a path nor a hidden folder.
            if note["format"] == NOTE_FORMAT and is_plain_name:
                xy = note["xy"] and (float(note["xy"][0]), float(note["xy"][1]))
                return name, xy, str(note.get("floor", ""))
        except (ValueError, LookupError, TypeError):
            pass
        raise InputError(f"{self._note}: is damaged, or from a newer csiloc; upgrade, or delete it to drop that take")


def floor_index(site: Site, name: str | None) -> int:
    """The index of the floor that the operator names. A site of one floor needs no name."""
    if (index := find_floor(site.floors, name or "") if len(site.floors) > 1 else 0) is None:
        problem = f"{shown(name)} is no floor of the site" if name else "the site has several floors"
        raise InputError(f"{problem}; {suggest(name or '', site.floor_names)}")
    return index
