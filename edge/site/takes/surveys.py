"""Surveys: a folder of takes, and the positions of those made standing at a known spot."""

import csv
import io
import itertools
import logging
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from edge.arrays import Float
from edge.errors import InputError
from edge.site.floors import FLOOR, beyond_floor, floors_in, outline_name, positions_in
from edge.site.plan import Point, Site
from edge.site.plantables import ON_THE_PLAN_M
from edge.site.takes.folders import TAKE_HOLDS, marks_file, points_file, take_files, take_folders
from edge.site.takes.marks import read_marks
from edge.site.takes.notes import TakeNote, read_note
from edge.site.takes.take import Take, scan_take
from edge.text import fold, listed, spreadsheet_safe, suggest
from edge.text.tables import read_rows

log = logging.getLogger(__name__)

MAX_TAKES = 20_000  # This bounds the time to open a survey, since every take is read once.

Problems = list[tuple[str, str]]  # Each with the name of its take.


@dataclass(frozen=True)
class Survey:
    """The takes in which the device was heard, in order of name. Those without a point are unlabelled."""

    takes: tuple[Take, ...]
    points: dict[str, Point]  # By the take's name.
    signal: str
    marks: dict[str, Float] = field(default_factory=dict)  # [mark, time x y] of walks, on their readings' clock.
    floors: dict[str, int] = field(default_factory=dict)  # The index of each point's floor.
    rooms: dict[str, str] = field(default_factory=dict)  # The zone of each take that was made somewhere in one.


def open_survey(path: Path | str, site: Site, device: int | None = None) -> Survey:
    """The survey in a folder. `device` is as in `open_take`. A problem that several takes share is logged once.

    A take or a set of marks that cannot be used is left out with a warning, as long as some take can be.
    """
    survey = Path(path)
    folders = take_folders(survey)
    if len(folders) > MAX_TAKES:
        raise InputError(f"{survey}: holds {len(folders)} folders, over the limit of {MAX_TAKES} takes; leave some out")
    labels = points_file(survey)
    points = read_labels(labels, site, [folder.name for folder in folders]) if labels else {}
    problems: Problems = []
    takes = _of_one_signal(survey, _usable_takes(survey, folders, site, device, problems), problems)

    marks, rooms, surveyed = {}, {}, []
    for take in takes:
        note = TakeNote()
        with _left_out("its note is", take.path, problems):
            note = read_note(take.path)
        if note.room and (zone := next((it.name for it in site.zones if fold(it.name) == fold(note.room)), None)):
            rooms[take.name] = zone
        elif note.room:
            problems.append((f"its room {note.room!r} is no zone of the plan, so it is unlabelled", take.name))
        if not note.device:  # The hub records only the device that it is told to.
            surveyed.append(take)
        with _left_out("its marks are", take.path, problems):
            if (marked := marks_file(take.path)) and take.name in points:
                problems.append(
                    ("has a point, so its marks are left out; if it is a walk, remove the point", take.name)
                )
            elif marked and len(take_marks := read_marks(marked, site, take)):
                marks[take.name] = take_marks
    usual = Counter(take.device for take in surveyed or takes).most_common(1)[0][0]
    problems += [
        (f"the sender most heard is not {usual}, as in other takes; if that is wrong, name it with --device", take.name)
        for take in surveyed
        if usual and take.device not in ("", usual)
    ]
    if len(simulated := [take.name for take in takes if take.simulated]) < len(takes):
        problems += [("is simulated, among real takes; remove it, or it misleads the fit", name) for name in simulated]
    _log_once_each(survey, problems)
    floors = {take.name: points[take.name][2] for take in takes if take.name in points}
    return Survey(takes, {name: points[name][:2] for name in floors}, takes[0].signal, marks, floors, rooms)


def _usable_takes(survey: Path, folders: list[Path], site: Site, device: int | None, problems: Problems) -> list[Take]:
    takes, empty, refusals = [], [], []
    for folder in folders:
        try:
            if not (files := take_files(folder, site.router_names)):
                empty.append(folder.name)
                continue
            take = scan_take(folder, files, site, device)
        except InputError as error:
            refusals.append(str(error))
            problems.append((f"is left out: {_within(folder, error)}", folder.name))
            continue
        problems += [(problem, take.name) for problem in take.problems]
        if take.routers:
            takes.append(take)
        else:
            refusals.append(f"{folder}: {take.problems[-1]}")
    if not takes and not refusals:
        raise InputError(f"{survey}: holds no take; {_remedy_for_no_takes(survey, folders)}")
    if not takes:
        raise InputError(f"{refusals[0]} (no take of the survey is usable)")
    problems += [(f"holds no recording; {TAKE_HOLDS}", name) for name in empty]
    return takes


def _of_one_signal(survey: Path, takes: list[Take], problems: Problems) -> tuple[Take, ...]:
    """The takes of the signal that most have."""
    signal, count = Counter(take.signal for take in takes).most_common(1)[0]
    if 2 * count <= len(takes):
        mixed = " and ".join(f"{it} (in {name})" for it, name in {take.signal: take.name for take in takes}.items())
        raise InputError(f"{survey}: mixes the signals {mixed}; make a survey for each")
    others = [take for take in takes if take.signal != signal]
    problems += [(f"is left out: its signal is {it.signal}, and the survey's is {signal}", it.name) for it in others]
    return tuple(take for take in takes if take.signal == signal)


@contextmanager
def _left_out(subject: str, take: Path, problems: Problems) -> Iterator[None]:
    """Turn a refusal in the block into a problem of the take."""
    try:
        yield
    except InputError as error:
        problems.append((f"{subject} left out: {_within(take, error)}", take.name))


def _within(take: Path, error: InputError) -> str:
    """An error's message without the take's path."""
    return str(error).removeprefix(str(take)).lstrip(":/ ")


def read_points(path: Path, site: Site, takes: Collection[str] | None = None) -> dict[str, Point]:
    """The positions in a `points.csv`, as `read_labels` finds them."""
    return {name: label[:2] for name, label in read_labels(path, site, takes).items()}


def read_labels(path: Path, site: Site, takes: Collection[str] | None = None) -> dict[str, tuple[float, float, int]]:
    """The x, y and floor's index of each point in a `points.csv`.

    Given the takes' names, each point must be one, and is spelt as it is there.
    """
    points: dict[str, tuple[float, float, int]] = {}
    lines: dict[str, int] = {}
    spellings: dict[str, list[str]] = {}
    for take in takes or ():
        spellings.setdefault(loosely(take), []).append(take)
    for rows in read_rows(path, ("point", "x", "y"), optional=(FLOOR,) if site.floors else (), names=takes or ()):
        xy = positions_in(rows, may_be_blank=True)
        labelled = ~np.isnan(xy[:, 0])  # Half a position has been refused.
        floor = floors_in(rows, site, labelled)
        outside = beyond_floor(site, xy, floor)
        for row, name in itertools.compress(enumerate(rows.names("point")), labelled):
            if outside[row] > ON_THE_PLAN_M:
                outline = outline_name(site, floor[row])
                place = f"at ({xy[row, 0]:g}, {xy[row, 1]:g}) is {outside[row]:.1f} m outside {outline}"
                raise rows.error(row, "point", f"{place}; give x and y in metres, from the site's origin")
            if takes is not None:
                matches = spellings.get(loosely(name), [])
                if name not in matches and len(matches) != 1:
                    raise rows.error(row, "point", f"has no take's folder; remove the row, or {suggest(name, takes)}")
                name = name if name in matches else matches[0]
            if name in points:
                raise rows.error(row, "point", f"is a duplicate of line {lines[name]}; keep one, or rename the take")
            points[name], lines[name] = (float(xy[row, 0]), float(xy[row, 1]), int(floor[row])), rows.lines[row]
        if len(points) > MAX_TAKES:
            raise InputError(f"{path}: has more than the limit of {MAX_TAKES} points; leave some out")
    return points


def points_to_csv(points: Mapping[str, Collection[float]], floors: Mapping[str, str] | None = None) -> str:
    """The text of a `points.csv`, to the millimetre. `floors` names each point's floor, if there are several."""
    text = io.StringIO()
    rows = [[spreadsheet_safe(name), *(f"{value:.3f}" for value in xy)] for name, xy in points.items()]
    rows.insert(0, ["point", "x", "y"])
    if floors and any(floors.values()):
        cells = [FLOOR, *(spreadsheet_safe(floors[name]) for name in points)]
        rows = [[*row, cell] for row, cell in zip(rows, cells, strict=True)]
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def loosely(name: str) -> str:
    """A take's name without what a spreadsheet or a typist may change: letter case, and a number's leading zeros."""
    return name.lstrip("0") if name.isdecimal() else fold(name)


def _remedy_for_no_takes(survey: Path, folders: list[Path]) -> str:
    if take_files(survey):
        return "it is a take itself, so name the folder above it"
    for folder in folders:
        if any(take_files(inner) for inner in take_folders(folder)):
            return f"did you mean {folder}?"
    return f"a survey is a folder of takes, and {TAKE_HOLDS}"


def _log_once_each(survey: Path, problems: Problems) -> None:
    takes: dict[str, list[str]] = {}
    for problem, take in problems:
        takes.setdefault(problem, []).append(take)
    for problem, names in takes.items():
        log.warning("%s: %s: %s", survey, listed(names, 3), problem)
