"""The site file's `[[floor]]` and `[[stair]]` tables, and the `floor` key of its other parts."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from edge.errors import InputError
from edge.site.floors import find_floor
from edge.site.plan import Floor, Stair
from edge.site.plantables import MAX_HEIGHT_M, PlanTable, check_unique, floor_outline
from edge.text import check_name, listed, shown, suggest
from edge.text.sections import MAX_COORDINATE_M

SLAB_M = 0.3  # From a ceiling to the floor above. It is assumed where the file does not say.
ROUNDING_M = 0.005  # Floors that overlap by less than this only touch.
# These bounds are wider than any real building needs, and only catch slips such as another unit.
LOWEST_CEILING_M = 1
STAIR_WIDTH_M = (0.3, 10)  # The least and the most.
SHORTEST_STAIR_M = 0.1


def read_floors(top: PlanTable) -> tuple[Floor, ...]:
    """The floors from the lowest; none if the file has no such tables."""
    tables = list(top.tables("floor", Floor))
    for key in ("outline", "height", "material"):
        if tables and key in top.values:
            raise top.error(key, "is given beside [[floor]] tables; move it into each of them")
    floors: list[Floor] = []
    for table in tables:
        floors.append(_floor(table, floors[-1].elevation + floors[-1].height + SLAB_M if floors else 0.0))
    check_unique([floor.name for floor in floors], "floor", top.where)

    order = sorted(range(len(floors)), key=lambda index: floors[index].elevation)
    for below, above in itertools.pairwise(order):
        lower, upper = floors[below], floors[above]
        if "height" not in tables[below].values:  # The default height is lowered to fit under the floor above.
            room = round(upper.elevation - lower.elevation - SLAB_M, 6)
            floors[below] = lower = replace(lower, height=max(min(lower.height, room), LOWEST_CEILING_M))
        if (ceiling := lower.elevation + lower.height) > upper.elevation + ROUNDING_M:
            raise tables[above].error(
                "elevation",
                f"{upper.elevation:g} overlaps floor {lower.name}, which reaches from {lower.elevation:g} to "
                f"{ceiling:g} m; raise this floor, or lower that one's height",
            )
    return tuple(floors[index] for index in order)


def floor_of(table: PlanTable, floors: Sequence[Floor]) -> Floor:
    """The floor that a router, wall, obstacle or zone is on. The only floor of a file may have no name."""
    if "floor" not in table.values:
        if len(floors) > 1:
            names = listed([floor.name for floor in floors])
            raise InputError(f'{table.where}: floor is missing; add floor = "NAME" with one of {names}')
        return floors[0]
    if not floors[0].name:
        problem = f"{shown(table.values['floor'])} is not known"
        raise table.error("floor", f"{problem}; add a [[floor]] table for each floor, or remove this key")
    return floors[_index(table, "floor", table.values["floor"], floors)]


def read_stair(table: PlanTable, floors: Sequence[Floor]) -> Stair:
    """The stair in a table. One that is written from the top down is reversed."""
    if len(floors) < 2:
        raise InputError(f"{table.where}: has no two floors to join; add a [[floor]] table for each, or remove it")
    names = table.required("floors", '["ground", "upper"]')
    if not isinstance(names, list | tuple) or len(names) != 2:
        raise table.error("floors", f'{shown(names)} is not two floors; write the lower, then the upper: ["a", "b"]')
    (lower, start), (upper, end) = sorted(
        (_index(table, "floors", name, floors), table.point(key, table.required(key, "[1.5, 0]"), "[x, y]"))
        for name, key in zip(names, ("start", "end"), strict=True)
    )
    if upper != lower + 1:
        raise table.error(
            "floors", f"{shown(names)} are not neighbours; give each flight between two a table of its own"
        )
    if math.dist(start, end) < SHORTEST_STAIR_M:
        raise table.error("end", "is the same point as start; give the foot and the head of the stair")
    table.check_place("start", [start], floors[lower].outline)
    table.check_place("end", [end], floors[upper].outline)
    return Stair(
        (floors[lower].name, floors[upper].name), start, end, table.number("width", *STAIR_WIDTH_M, Stair.width)
    )


def _floor(table: PlanTable, next_elevation: float) -> Floor:
    name = table.name(addressable=False)
    table.where += f" ({name})"
    return Floor(
        name,
        floor_outline(table),
        table.number("elevation", -MAX_COORDINATE_M, MAX_COORDINATE_M, round(next_elevation, 6)),
        table.number("height", LOWEST_CEILING_M, MAX_HEIGHT_M, Floor.height),
        table.material(Floor.material),
        table.material(Floor.slab, "slab"),
    )


def _index(table: PlanTable, key: str, value: Any, floors: Sequence[Floor]) -> int:
    name = check_name(value, f"{table.where}: {key}", addressable=False)
    if (index := find_floor(floors, name)) is None:
        raise table.error(key, f"{shown(name)} is no floor of the site; {suggest(name, [f.name for f in floors])}")
    return index
