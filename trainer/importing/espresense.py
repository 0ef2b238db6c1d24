"""The floors, rooms and nodes of an ESPresense-companion configuration, as a site.

Its heights all count from one origin, and a floor is a box with rooms in it. It says nothing of walls or doors.
"""

import logging
import math
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import yaml

from edge.arrays import Float
from edge.errors import InputError
from edge.site import Floor, Site
from edge.site.building import LOWEST_CEILING_M, ROUNDING_M, SLAB_M
from edge.site.plantables import MAX_PART_CORNERS, MAX_TABLES, NEXT_DOOR_M, ON_THE_PLAN_M
from edge.text import fold, read_text, shown, suggest
from edge.text.sections import MAX_COORDINATE_M
from trainer.importing.plans import around_rooms, corners, distinct, usable_name, write_site

log = logging.getLogger(__name__)

_SMALLEST_ROOM_M2 = 0.01  # A smaller part is a sliver, left by a drawing that crosses itself.
_NULL = ("", "~", "null")  # YAML's ways to write no value.


@dataclass
class _Storey:
    name: str
    keys: set[str]  # By which nodes refer to it.
    rooms: list[tuple[str, shapely.Polygon]]
    box: shapely.Polygon  # Its bounds.
    bottom: float  # In the configuration's heights.
    top: float
    outline: shapely.Polygon  # Round its rooms.


def import_espresense(path: Path, folder: Path, name: str) -> Site:
    """Write the site file into a folder. Rooms become zones, and nodes routers. Nothing else is read or copied."""
    config = _load(path)
    storeys = [_storey(table, where) for where, table in _tables(config, "floors", str(path), MAX_TABLES["floor"])]
    if not storeys:
        raise InputError(f"{path}: has no floors; name ESPresense-companion's config.yaml, or a table of fingerprints")
    for storey, unique in zip(storeys, distinct(each.name for each in storeys), strict=True):
        storey.name = unique
    nodes = _tables(config, "nodes", str(path), MAX_TABLES["router"])
    routers = [router for where, table in nodes if (router := _router(table, where, storeys))]
    if not routers:
        raise InputError(f"{path}: has no node that stays in place; list some under nodes, each with name and point")
    for router, unique in zip(routers, distinct(each["name"] for each in routers), strict=True):
        router["name"] = unique
    floors = _floors(storeys, path)
    if len(floors) > 1:
        for router in routers:
            _keep_on_its_floor(router, floors, path)
    data = {"name": name, "floor": floors, "router": routers, "zone": _zones(storeys)}
    remarks = ["Rooms are zones. Add the walls and stairs, and set the materials and the [radio]."]
    return write_site(folder, data, path, remarks)


def _load(path: Path) -> dict[str, Any]:
    """The configuration with every value as text, so that no tag runs and `no` or `010` stays a name."""
    text = re.sub(r"(?m)^```.*", "", read_text(path)).expandtabs(2)  # It may be pasted from Markdown.
    try:
        config = yaml.load(text, yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:  # Its own message quotes the line, which may hold a password.
        mark = getattr(error, "problem_mark", None)
        place = f"line {mark.line + 1}: " if mark else ""
        raise InputError(f"{path}: {place}is not YAML; check its indentation and brackets") from None
    return _lower(config) if isinstance(config, dict) else {}


def _lower(table: dict[str, Any]) -> dict[str, Any]:
    return {key.lower(): value for key, value in table.items() if value not in _NULL}


def _tables(parent: dict[str, Any], key: str, where: str, most: int) -> list[tuple[str, dict[str, Any]]]:
    """The tables in a list, each with its place for messages."""
    tables = parent.get(key, [])
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise InputError(f"{where}: {key}: is not a list; write each as `- name: ...`, in this file")
    if len(tables) > most:
        raise InputError(f"{where}: {key}: {len(tables)} are more than the limit of {most}; leave some out")
    return [(f"{where}: {key[:-1]} {number}", _lower(table)) for number, table in enumerate(tables, 1)]


def _names(table: dict[str, Any], where: str) -> list[str]:
    if not (names := [table[key] for key in ("name", "id") if isinstance(table.get(key), str)]):
        raise InputError(f"{where}: has no name; add one")
    return names


def _points(value: Any, sizes: tuple[int, ...], where: str, example: str) -> Float:
    """Metres [point, axis], with as many axes as the first of the allowed `sizes`, and NaN for a missing one."""
    if isinstance(value, list) and len(value) <= MAX_PART_CORNERS + 1:
        lists = [point if isinstance(point, list) and len(point) in sizes else [""] for point in value]
        try:
            points = [[float(each if isinstance(each, str) else "") for each in point] for point in lists]
            if all(abs(number) <= MAX_COORDINATE_M for point in points for number in point):
                return np.array([[*point, math.nan][: sizes[0]] for point in points]).reshape(-1, sizes[0])
        except ValueError:
            pass
    raise InputError(f"{where}: is not like {example}; give metres, in at most {MAX_PART_CORNERS} points")


def _storey(table: dict[str, Any], where: str) -> _Storey:
    names, rooms = _names(table, where), []
    for place, room in _tables(table, "rooms", where, MAX_TABLES["zone"]):
        name = usable_name(_names(room, place)[0], addressable=False)
        parts = _parts(_points(room.get("points", []), (2, 3), f"{place}: points", "[[0, 0], [4, 0], [4, 3]]"))
        if not parts:
            log.warning("%s: %s encloses no area, and is left out", place, shown(name))
        rooms += [(name, part) for part in parts]
    bounds = _points(table.get("bounds", []), (3, 2), f"{where}: bounds", "[[0, 0, 0], [10, 8, 3]]")
    if not rooms and len(bounds) < 2:
        raise InputError(f"{where}: has neither rooms nor bounds; add some, or remove the floor")
    outline = around_rooms([part for _, part in rooms]) if rooms else shapely.MultiPoint(bounds[:, :2]).envelope
    box = shapely.MultiPoint(bounds[:, :2]).envelope if len(bounds) > 1 else outline
    if not outline.area:
        raise InputError(f"{where}: bounds: enclose no area; give two opposite corners")
    heights = bounds[np.isfinite(bounds[:, 2]), 2]
    bottom = float(heights.min()) if len(heights) else 0.0
    top = float(heights.max()) if len(heights) and np.ptp(heights) >= LOWEST_CEILING_M else bottom + Floor.height
    return _Storey(usable_name(names[0], addressable=False), set(map(_key, names)), rooms, box, bottom, top, outline)


def _parts(points: Float) -> list[shapely.Polygon]:
    """A room as simple polygons. Drawn ones often touch themselves, or double back."""
    if len(np.unique(points, axis=0)) < 3:
        return []
    room = shapely.Polygon(points)
    parts = [room] if room.is_valid else shapely.get_parts(shapely.get_parts(shapely.make_valid(room)))
    return [shapely.Polygon(part.exterior) for part in parts if part.area >= _SMALLEST_ROOM_M2]


def _key(name: str) -> str:
    """A floor's name or id as letters and digits alone. If it has no id, nodes use its name in snake case."""
    return "".join(filter(str.isalnum, fold(name)))


def _router(table: dict[str, Any], where: str, storeys: list[_Storey]) -> dict[str, Any] | None:
    name = usable_name(_names(table, where)[0])
    if any(table.get(key) in ("false", "False", "FALSE", "no", "off") for key in ("enabled", "stationary")):
        log.warning("%s: %s is disabled or moves about, and is left out", where, shown(name))
        return None
    listed = table.get("floors", [])
    own = []
    for floor in [each for each in (listed if isinstance(listed, list) else [listed]) if isinstance(each, str)]:
        if not (matches := [storey for storey in storeys if _key(floor) in storey.keys]):
            remedy = suggest(floor, [storey.name for storey in storeys])
            log.warning("%s: %s is no floor, so the node's height tells; %s", where, shown(floor), remedy)
        own += matches
    if "point" not in table:
        return {"name": name, "floor": (own or storeys)[0].name}
    x, y, z = _points([table["point"]], (3, 2), f"{where}: point", "[1, 2, 0.5]")[0].tolist()
    spot = shapely.Point(x, y)

    def mismatch(storey: _Storey) -> tuple[bool, float, float, float]:
        beyond_m = 0.0 if math.isnan(z) else max(storey.bottom - z, z - storey.top, 0)
        return bool(beyond_m), storey not in own, beyond_m, storey.outline.distance(spot)

    # `floors` lists those that the node helps to locate on, so it may hang on another.
    storey = min(storeys, key=mismatch)
    if storey.outline.distance(spot) > ON_THE_PLAN_M and storey.box.covers(spot):  # In a space that is no room.
        storey.outline = shapely.union(storey.outline, spot).envelope
    if storey.outline.distance(spot) > NEXT_DOOR_M:
        log.warning("%s: %s is far from the building, so its position is left out", where, shown(name))
        return {"name": name, "floor": storey.name}
    position = [x, y] if math.isnan(z) else [x, y, round(z - storey.bottom, 3)]
    return {"name": name, "floor": storey.name, "position": position}


def _floors(storeys: list[_Storey], path: Path) -> list[dict[str, Any]]:
    """The site's floors, which may not overlap in height. ESPresense's may, as when all start at zero."""
    floors: list[dict[str, Any]] = []
    for storey in sorted(storeys, key=lambda storey: storey.bottom):
        elevation = storey.bottom
        if floors and elevation < floors[-1]["elevation"] + floors[-1]["height"] - ROUNDING_M:
            if (room_m := elevation - floors[-1]["elevation"]) >= 2 * LOWEST_CEILING_M:
                floors[-1]["height"] = round(room_m, 3)
            else:
                elevation = round(floors[-1]["elevation"] + floors[-1]["height"] + SLAB_M, 3)
                names = shown(storey.name), shown(floors[-1]["name"])
                log.warning("%s: floor %s is at the height of %s, and is put above it; check it", path, *names)
        height = round(storey.top - storey.bottom, 3)
        floors.append(
            {"name": storey.name, "outline": corners(storey.outline), "elevation": elevation, "height": height}
        )
    return floors


def _keep_on_its_floor(router: dict[str, Any], floors: list[dict[str, Any]], path: Path) -> None:
    """Clamp the router's height to its floor's. Only the lowest floor has room for one beneath it."""
    floor, position = next(each for each in floors if each["name"] == router["floor"]), router.get("position", [])
    if len(position) == 3:
        z = min(position[2] if floor is floors[0] else max(position[2], 0), floor["height"])
        if z != position[2]:
            node, moved_m, to = shown(router["name"]), abs(z - position[2]), shown(floor["name"])
            log.warning("%s: node %s is on no floor, and is moved by %.1f m to %s", path, node, moved_m, to)
        position[2] = z


def _zones(storeys: list[_Storey]) -> list[dict[str, Any]]:
    """Rooms of one name are one zone on a floor, but on different floors they are told apart."""
    floors = Counter(name for storey in storeys for name in {fold(name) for name, _ in storey.rooms})
    spellings: dict[str, str] = {}
    zones = []
    for storey in storeys:
        for name, part in storey.rooms:
            name = name if floors[fold(name)] == 1 else usable_name(f"{name} ({storey.name})", addressable=False)
            zones.append(
                {"name": spellings.setdefault(fold(name), name), "floor": storey.name, "outline": corners(part)}
            )
    return zones
