"""A survey's points and marks, as the hub reads and changes them."""

import os
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from edge.arrays import Float
from edge.errors import InputError
from edge.site import Site
from edge.site.floors import FLOOR, find_floor
from edge.site.plan import Point
from edge.site.takes.folders import POINTS, marks_file, points_file
from edge.site.takes.marks import read_marks
from edge.site.takes.surveys import loosely
from edge.survey.sheets import Sheet
from edge.text import fold, shown, suggest

Label = tuple[float, float, int]  # A point's x, y and floor's index.


def floor_index(site: Site, name: str | None) -> int:
    """The index of the floor that the operator names. A site of one floor needs no name."""
    if (index := find_floor(site.floors, name or "") if len(site.floors) > 1 else 0) is None:
        problem = f"{shown(name)} is no floor of the site" if name else "the site has several floors"
        raise InputError(f"{problem}; {suggest(name or '', site.floor_names)}")
    return index


def marks_of(take: Path, site: Site) -> Float:
    """A take's marks as `read_marks` gives them; none if it has no such file."""
    return read_marks(file, site) if (file := marks_file(take)) else np.zeros((0, 3))


def write_point(survey: Path, takes: Collection[str], name: str, xy: Point | None, floor: str = "") -> None:
    """Write a take's point into points.csv, or with no `xy` remove its row."""
    sheet = Sheet(points_file(survey) or survey / POINTS, ("point", "x", "y"), optional=[FLOOR], names=[*takes, name])
    cells: dict[str, Any] | None = xy and {"x": xy[0], "y": xy[1], **({FLOOR: floor} if floor else {})}

    def names_it(cell: str) -> bool:
        return cell == name or (cell not in takes and loosely(cell) == loosely(name))

    found = sheet.update("point", names_it, cells)
    if cells and not found:
        sheet.append({"point": name, **cells})
    if cells or found:
        sheet.save()


def rename_floors(files: Iterable[Path], renamed: Mapping[str, str], takes: Collection[str]) -> None:
    """Give the floors their new names in points and marks. The old name "" stands for rows that name none."""
    for file in files:
        times, sheet = file.parent.stat(), Sheet(file, ("x", "y"), optional=[FLOOR], names=[*takes, *renamed])
        for old, new in renamed.items():
            sheet.update(FLOOR, lambda cell: fold(cell) == fold(old), {FLOOR: new})  # noqa: B023
        sheet.save()
        os.utime(file.parent, ns=(times.st_atime_ns, times.st_mtime_ns))  # The takes keep their order.
