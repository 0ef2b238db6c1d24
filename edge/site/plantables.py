"""Checked outlines, materials and places from the tables of a site file."""

import logging
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from edge.errors import InputError
from edge.site.geometry import area, beyond, self_crossing
from edge.site.plan import MATERIALS, RESERVED_NAMES, Outline, Site
from edge.text import fold, keyword, shown, suggest
from edge.text.sections import Section

log = logging.getLogger(__name__)

# These bound the time and the memory of ray tracing, and catch a plan that is in another unit.
MAX_TABLES = {"floor": 12, "stair": 50, "router": 64, "wall": 1000, "obstacle": 500, "zone": 250}
MAX_FLOOR_CORNERS, MAX_PART_CORNERS = 1000, 200
MIN_AREA_M2, MAX_AREA_M2 = 1, 20_000
MAX_SIDE_M = 500
MAX_HEIGHT_M = 50

# Tolerances for what lies outside the outline.
ON_THE_PLAN_M = 0.5  # What lies this little outside is on the outer wall, or a little mismeasured.
NEXT_DOOR_M = 20  # What lies farther outside than this is a mistake.
OVERHANG_M = 5  # A part that begins on the floor may reach this far beyond it without a warning.
OTHER_UNIT_M = 100  # A part that reaches this far, and over twice the floor's length, is not in metres.


class PlanTable(Section):
    """A table of the site file."""

    def tables(self, key: str, kind: Any) -> Iterator["PlanTable"]:
        tables = self.values.get(key, [])
        tables = tables if isinstance(tables, list | tuple) else [tables]
        if len(tables) > MAX_TABLES[key]:
            raise self.error(key, f"{len(tables)} are more than the limit of {MAX_TABLES[key]}; split the site")
        for number, table in enumerate(tables, 1):
            yield PlanTable(table, kind.__match_args__, f"{self.where}: {key} {number}")

    def material(self, default: str, key: str = "material") -> str:
        written = self.values.get(key, default)
        material = keyword(str(written)).removeprefix("itu_")
        if material not in MATERIALS:
            raise self.error(key, f"{shown(written)} is not known; {suggest(material, MATERIALS)}")
        return material

    def points(self, key: str, form: str, most: int) -> Any:
        value = self.required(key, "[[0, 0], [4, 0], [4, 3], [0, 3]]")
        if not isinstance(value, list | tuple) or not value:
            raise self.error(key, f"{shown(value)} is not a list of points; write [{form}, {form}, ...]")
        if len(value) > most:
            raise self.error(key, f"{len(value)} points are more than the limit of {most}; leave some out")
        return tuple(self.point(f"{key}, point {number}", point, form) for number, point in enumerate(value, 1))

    def outline(self, most: int = MAX_PART_CORNERS) -> Outline:
        points = self.points("outline", "[x, y]", most)
        corners = tuple(point for point, after in zip(points, points[1:] + points[:1], strict=True) if point != after)
        if len(corners) > 3 and (pair := self_crossing(corners)):
            first, second = (f"{_xy(corners[k])} to {_xy(corners[(k + 1) % len(corners)])}" for k in pair)
            raise self.error(
                "outline", f"crosses itself: the side {first} meets the side {second}; list the corners in order"
            )
        if len(corners) < 3 or math.isclose(area(corners), 0, abs_tol=1e-8):
            raise self.error("outline", "encloses no area; give three or more corners that are not in one line")
        return corners

    def check_place(self, key: str, points: Sequence[Any], floor: Outline) -> None:
        """Refuse what lies far from the floor, and warn of what lies wholly outside it."""
        outside = beyond(floor, [*points, np.mean(points, axis=0)])
        if outside.min() <= ON_THE_PLAN_M and outside.max() <= MAX_SIDE_M:
            return
        problem = f"{_xy(points[int(outside[:-1].argmax())])} is {outside.max():.1f} m outside the site's outline"
        if outside.max() > NEXT_DOOR_M:
            raise self.error(key, f"{problem}; give metres from the same origin")
        log.warning("%s: %s: %s; check it", self.where, key, problem)


def floor_outline(top: PlanTable) -> Outline:
    outline = top.outline(MAX_FLOOR_CORNERS)
    width, depth = np.ptp(outline, axis=0)
    if not MIN_AREA_M2 <= area(outline) <= MAX_AREA_M2 or max(width, depth) > MAX_SIDE_M:
        raise top.error(
            "outline",
            f"is {width:g} by {depth:g} m, but the limits are {MIN_AREA_M2} to {MAX_AREA_M2} square metres "
            f"and {MAX_SIDE_M} m a side; give metres, and split a larger site",
        )
    return outline


def check_reach(site: Site, source: str) -> None:
    """Warn of parts that begin on the floor and reach far beyond it, and refuse those that are in another unit.

    It is for plans that are being written. One that is stored in a model must open as it is.
    """
    corners = np.concatenate([storey.outline for storey in site.storeys])
    low, high = corners.min(axis=0), corners.max(axis=0)
    parts: dict[str, list[Any]] = {
        "wall": [(wall.start, wall.end) for wall in site.walls],
        "obstacle": [obstacle.outline for obstacle in site.obstacles],
        "zone": [zone.outline for zone in site.zones],
    }
    overhangs = []
    for kind, outlines in parts.items():
        for number, points in enumerate(outlines, 1):
            reach = np.linalg.norm(points - np.clip(points, low, high), axis=1)
            if reach.max() > OVERHANG_M:
                problem = f"{kind} {number}: {_xy(points[reach.argmax()])} is {reach.max():.1f} m outside the outline"
                if reach.max() > max(OTHER_UNIT_M, 2 * (high - low).max()):
                    raise InputError(f"{source}: {problem}; give metres, not centimetres or millimetres")
                if reach.min() <= ON_THE_PLAN_M:  # What is wholly outside has had its warning.
                    overhangs.append(problem)
    for problem in overhangs:
        log.warning("%s: %s; check it", source, problem)


def reserved_names(site: Site) -> list[str]:
    """A message for each zone or floor whose name means something else to whoever reads the hub's topics."""
    named = [*(("zone", zone.name) for zone in site.zones), *(("floor", floor.name) for floor in site.floors)]
    return [
        f"{kind} {name!r}: automations would take that name for a device that is not there; choose another"
        for kind, name in dict.fromkeys(named)
        if fold(name) in RESERVED_NAMES
    ]


def check_unique(names: Sequence[str], kind: str, source: str, parts: bool = False) -> None:
    """Refuse names that are equal but for case or spacing. With `parts`, identical ones are parts of one thing."""
    first_use: dict[str, int] = {}
    for number, name in enumerate(names, 1):
        if (first := first_use.setdefault(fold(name), number)) != number and not (parts and names[first - 1] == name):
            raise InputError(f"{source}: {kind} {number}: duplicate name {name!r}, as in {kind} {first}; rename one")


def _xy(point: Sequence[float]) -> str:
    return f"({point[0]:g}, {point[1]:g})"
