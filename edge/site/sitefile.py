"""The site file: read and checked, and written again."""

import json
import logging
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from edge.csi.channels import LAST_2_GHZ_CHANNEL, chanspec, widths
from edge.csi.subcarriers import CORES
from edge.errors import InputError
from edge.site.building import LOWEST_CEILING_M, floor_of, read_floors, read_stair
from edge.site.geometry import area, barriers
from edge.site.plan import Floor, Obstacle, Router, Site, Stair, Wall, Zone
from edge.site.plantables import (
    MAX_HEIGHT_M,
    MAX_TABLES,
    PlanTable,
    check_reach,
    check_unique,
    floor_outline,
    reserved_names,
)
from edge.site.plantables import ON_THE_PLAN_M as ON_THE_PLAN_M
from edge.text import parse_toml, read_text
from edge.text.sections import check_format

log = logging.getLogger(__name__)

FORMAT = 2  # It adds floors and stairs. A site without them is written as format 1.
MAX_SIDES = 5000  # Of the outlines, the walls and the obstacles together. It bounds ray tracing's work.
MAX_ANTENNAS = CORES
MAX_ANTENNA_OFFSET_M = 2  # From the router's position. It catches offsets that are given in centimetres.
# A position without a height is assumed to be this high, but at no more than this share of the ceiling's height.
ROUTER_HEIGHT_M, ROUTER_HEIGHT_SHARE = 2.0, 0.8
NEXT_STOREYS_M = 6.0  # A router farther above or below its floor is a mistake.

_KEYS = ("format", "name", "outline", "height", "material", "device_height", "radio", *MAX_TABLES)


def read_site(path: Path | str) -> Site:
    return parse_site(read_text(path), str(path))


def parse_site(text: str, source: str) -> Site:
    """The site that this TOML describes. `source` names it in messages."""
    site = site_from_dict(parse_toml(text, source), source)
    check_reach(site, source)
    for problem in reserved_names(site):  # Earlier releases accepted these, so the file must still open.
        log.warning("%s: %s", source, problem)
    return site


def site_from_dict(data: Any, source: str) -> Site:
    """A checked site from data of the site file's shape. A key whose value is None counts as missing."""
    check_format(data, source, FORMAT)
    top = PlanTable(data, _KEYS, source)
    name, named = top.name(), read_floors(top)
    floors = named or (_only_floor(top),)
    routers = tuple(_router(table, floors) for table in top.tables("router", Router))
    if not routers:
        raise InputError(f'{source}: has no router; add a [[router]] table with name = "..." for each')
    if not floors[0].height:
        height = max([Site.height, *(router.position[2] for router in routers if router.position)])
        floors = (replace(floors[0], height=height),)
    largest, lowest_ceiling = max(floors, key=lambda floor: area(floor.outline)), min(each.height for each in floors)
    site = Site(
        name,
        largest.outline,
        routers,
        largest.height,
        largest.material,
        top.number("device_height", 0, lowest_ceiling, min(Site.device_height, lowest_ceiling / 2)),
        *_radio(PlanTable(top.values.get("radio", {}), ("channel", "bandwidth"), f"{source}: [radio]")),
        walls=tuple(_wall(table, floors) for table in top.tables("wall", Wall)),
        obstacles=tuple(_obstacle(table, floors) for table in top.tables("obstacle", Obstacle)),
        zones=tuple(_zone(table, floors) for table in top.tables("zone", Zone)),
        floors=named,
        stairs=tuple(read_stair(table, named) for table in top.tables("stair", Stair)),
    )
    if (sides := sum(len(barriers(storey)) for storey in site.storeys)) > MAX_SIDES:
        raise InputError(f"{source}: has {sides} sides in all, over the limit of {MAX_SIDES}; simplify the obstacles")
    check_unique(site.router_names, "router", source)
    check_unique([zone.name for zone in site.zones], "zone", source, parts=True)
    return site


def site_to_dict(site: Site) -> dict[str, Any]:
    """The site in the shape of its file, as JSON holds it."""
    parts: dict[str, Sequence[Any]] = {
        **({"floor": site.floors, "stair": site.stairs} if site.floors else {}),
        "router": site.routers,
        "wall": site.walls,
        "obstacle": site.obstacles,
        "zone": site.zones,
    }
    shell = () if site.floors else ("outline", "height", "material")
    data = {
        "format": FORMAT if site.floors else 1,
        **{key: getattr(site, key) for key in ("name", *shell, "device_height")},
        "radio": {"channel": site.channel, "bandwidth": site.bandwidth},
        **{
            kind: [{key: value for key, value in asdict(part).items() if value is not None} for part in tables]
            for kind, tables in parts.items()
        },
    }
    return json.loads(json.dumps(data, default=lambda value: value.tolist()))


def site_to_toml(site: Site) -> str:
    def lines(table: dict[str, Any]) -> str:  # JSON's numbers, strings and lists are also TOML's.
        return "".join(f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in table.items())

    data = site_to_dict(site)
    sections = ["[radio]\n" + lines(data.pop("radio"))]
    sections += [f"[[{kind}]]\n" + lines(table) for kind in MAX_TABLES for table in data.pop(kind, ())]
    return "\n".join([lines(data), *sections])


def _only_floor(top: PlanTable) -> Floor:
    """The floor of a file without [[floor]] tables. It has no name, and a height of 0 if none is given."""
    outline = floor_outline(top)
    height = top.number("height", LOWEST_CEILING_M, MAX_HEIGHT_M, 0.0)
    return Floor("", outline, 0.0, height, top.material(Site.material))


def _radio(radio: PlanTable) -> tuple[int, int]:
    channel = radio.number("channel", 1, 255, Site.channel, "the primary channel")
    usual = max(widths(int(channel)), default=20) if channel > LAST_2_GHZ_CHANNEL else 20
    bandwidth = radio.number("bandwidth", 20, 80, usual, "MHz")
    try:
        chanspec(*(int(number) if number == int(number) else 0 for number in (channel, bandwidth)))
    except InputError as error:
        raise InputError(f"{radio.where}: {error}") from None
    return int(channel), int(bandwidth)


def _router(table: PlanTable, floors: Sequence[Floor]) -> Router:
    name, position, antennas = table.name(), None, None
    table.where += f" ({name})"
    floor = floor_of(table, floors)
    if "position" in table.values:
        ceiling = floor.height or MAX_HEIGHT_M
        given = table.point("position", table.values["position"], "[x, y, z]", "[x, y]")
        position = (
            given[0],
            given[1],
            given[2] if len(given) == 3 else min(ROUTER_HEIGHT_M, ROUTER_HEIGHT_SHARE * ceiling),
        )
        _check_height(table, position[2], floor, floors)
        table.check_place("position", [position[:2]], floor.outline)
    if "antennas" in table.values:
        antennas = table.points("antennas", "[forward, left, up]", MAX_ANTENNAS)
        if np.abs(antennas).max() > MAX_ANTENNA_OFFSET_M:
            raise table.error("antennas", f"one is over {MAX_ANTENNA_OFFSET_M} m off; give metres from the position")
    return Router(name, position, table.number("yaw", -360, 720, None, "degrees"), antennas, floor.name or None)


def _check_height(table: PlanTable, z: float, floor: Floor, floors: Sequence[Floor]) -> None:
    """A router may be in a cellar or a loft that the plan lacks, but not on another of its floors."""
    ceiling = floor.height or MAX_HEIGHT_M
    if 0 <= z <= ceiling:
        return
    problem = f"z = {z:g} is not between floor and ceiling"
    elsewhere = any(0 <= floor.elevation + z - other.elevation <= other.height for other in floors)
    from_the_ground = 0 <= z - floor.elevation <= ceiling  # It fits if z was measured from the ground by mistake.
    if elsewhere or from_the_ground or z > MAX_HEIGHT_M or not -NEXT_STOREYS_M <= z <= ceiling + NEXT_STOREYS_M:
        raise table.error("position", f"{problem}; give 0 to {ceiling:g}")
    log.warning("%s: position: %s, so the router is %s; check it", table.where, problem, "below" if z < 0 else "above")


def _wall(table: PlanTable, floors: Sequence[Floor]) -> Wall:
    start, end = (table.point(key, table.required(key, "[1.5, 0]"), "[x, y]") for key in ("start", "end"))
    if start == end:
        raise table.error("end", "is the same point as start; move it, or remove the wall")
    floor, thickness = floor_of(table, floors), table.number("thickness", 0.0001, 3, Wall.thickness)
    table.check_place("start and end", [start, end], floor.outline)
    return Wall(start, end, table.material(Wall.material), thickness, floor.name or None)


def _obstacle(table: PlanTable, floors: Sequence[Floor]) -> Obstacle:
    floor, outline = floor_of(table, floors), table.outline()
    table.check_place("outline", outline, floor.outline)
    height = min(table.number("height", 0.001, MAX_HEIGHT_M, Obstacle.height), floor.height)
    return Obstacle(outline, height, table.material(Obstacle.material), floor.name or None)


def _zone(table: PlanTable, floors: Sequence[Floor]) -> Zone:
    name = table.name(addressable=False)
    table.where += f" ({name})"
    floor, outline = floor_of(table, floors), table.outline()
    table.check_place("outline", outline, floor.outline)
    return Zone(name, outline, floor.name or None)
