"""Marks: where the surveyor tapped the map during a walk, and when."""

import csv
import io
import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from edge.arrays import Float
from edge.errors import InputError
from edge.site.floors import FLOOR, beyond_floor, floors_in, outline_name, positions_in
from edge.site.plan import Site
from edge.site.takes.take import Take
from edge.text import spreadsheet_safe
from edge.text.cells import Faults
from edge.text.tables import read_rows
from edge.text.times import PRESENT_S, Times

log = logging.getLogger(__name__)

MAX_MARKS = 100_000  # In one take: ten a second for nearly three hours, as a robot might log them.
SLACK_S, SLACK_M = 2.0, 1.0  # A tap is about 0.3 s and 0.25 m off, so it may lie this far outside the take and plan.


def read_marks(path: Path | str, site: Site, take: Take | None = None) -> Float:
    """The marks [mark, time x y] in a `marks.csv`, in order of time. Given the take, they are on its readings' clock.

    On a site of several floors, a fourth column holds the floor's index.
    Marks outside the plan or the take's time are left out, with a warning. If most are, the file is refused.
    """
    blocks, lines, times = [np.zeros((0, 5))], list[int](), Times(Faults(Path(path), "marks", lenient=False))
    for rows in read_rows(Path(path), ("time", "x", "y"), optional=("date", FLOOR) if site.floors else ("date",)):
        xy = positions_in(rows)
        blocks.append(np.column_stack([times.read(rows).T, xy, floors_in(rows, site)]))
        lines += rows.lines
        if len(lines) > MAX_MARKS:
            raise InputError(f"{path}: has more than the limit of {MAX_MARKS} marks; leave some out")
    written = np.concatenate(blocks)
    # The take's start and end by every clock that recorded it tell the unit and the day of the written times.
    ends = np.subtract.outer(take.span, (0, *take.corrections_s)) if take else np.array([0, PRESENT_S[1]])
    time = times.seconds(written[:, :2].T, np.zeros(len(written)), (ends.min() - SLACK_S, ends.max() + SLACK_S))
    marks = np.column_stack([time, written[:, 2:]])
    floor = marks[:, 3].astype(int)
    off_plan = beyond_floor(site, marks[:, 1:3], floor)
    off_time: Float = np.zeros(len(marks))
    if take:  # Whoever tapped may have gone by a clock that has since been corrected.
        marks[:, 0] += max((0.0, *take.corrections_s), key=lambda s: np.sum(_outside(marks[:, 0] + s, take) <= SLACK_S))
        off_time = _outside(marks[:, 0], take)
    wrong = (off_plan > SLACK_M) | (off_time > SLACK_S)
    if wrong.any():
        first = int(wrong.argmax())
        problem = (
            f"is {off_plan[first]:.1f} m outside {outline_name(site, floor[first])}; "
            "give x and y in metres, from the site's origin"
            if off_plan[first] > SLACK_M
            else f"is {off_time[first]:.1f} s outside the take's time; "
            "either the device was not heard then, or the times are not by the clock that recorded the take"
        )
        if 2 * wrong.sum() > len(marks):
            raise InputError(f"{path}: {wrong.sum()} of {len(marks)} marks are unusable; line {lines[first]} {problem}")
        log.warning("%s: %d of %d marks are left out; line %d %s", path, wrong.sum(), len(marks), lines[first], problem)
    marks = marks[~wrong, : 4 if len(site.floors) > 1 else 3]
    return marks[marks[:, 0].argsort(kind="stable")]


def marks_to_csv(marks: ArrayLike, floor_names: Sequence[str] = ("",)) -> str:
    """The text of a `marks.csv` for marks as `read_marks` gives them, to the millisecond and the millimetre."""
    text, header = io.StringIO(), ("time", "x", "y", FLOOR)[: 4 if len(floor_names) > 1 else 3]
    rows = [
        [*(f"{value:.3f}" for value in mark[:3]), *(spreadsheet_safe(floor_names[int(k)]) for k in mark[3:])]
        for mark in np.reshape(marks, (-1, len(header)))
    ]
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    return text.getvalue()


def _outside(time: Float, take: Take) -> Float:
    """Seconds by which each time lies before the take's start or after its end."""
    return abs(time - time.clip(*take.span))
