"""The floors, rooms and nodes of an ESPresense-companion configuration, as a site.

Its heights all count from one origin, and a floor is a box with rooms in it. It says nothing of walls or doors.
"""

import logging
import math
import re
from collections import Counter
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import yaml

from edge.arrays import Float
from edge.errors import InputError
from edge.hub.sources.nodes.roster import loosely
from edge.site import Floor, Site
from edge.site.building import LOWEST_CEILING_M, ROUNDING_M, SLAB_M
from edge.site.plantables import MAX_PART_CORNERS, MAX_TABLES, NEXT_DOOR_M, ON_THE_PLAN_M
from edge.text import fold, read_text, shown, suggest
from edge.text.sections import MAX_COORDINATE_M
from trainer.importing.choices import Choices, Say, find, matches
from trainer.importing.plans import around_rooms, corners, distinct, say_floor, usable_name, write_site
from trainer.importing.storeys import level_of

log = logging.getLogger(__name__)

_SMALLEST_ROOM_M2 = 0.01  # A smaller part is a sliver, left by a drawing that crosses itself.
_CLOSE_M = 0.3  # A node this near the heights of a floor that it lists is on that floor.
_NULL = ("", "~", "null")  # YAML's ways to write no value.
_TRUE, _FALSE = ("true", "yes", "on"), ("false", "no", "off")
_ODD_SPACES, _INVISIBLE = re.compile(r"[^\S\n]"), re.compile("[\u200b\u2060\xad]")
_OUTDOORS = re.compile(
    r"(outside|outdoors?|exterior|garden|(back|front)?yard|grounds|aussen|draussen|garten|buiten|tuin)"
)


@dataclass
class _Storey:
    name: str
    keys: set[str]  # By which nodes refer to it.
    rooms: list[tuple[str, shapely.Polygon]]
    box: shapely.Polygon  # Its bounds.
    bottom: float  # In the configuration's heights.
    top: float
    outline: shapely.Polygon  # Round its rooms.


def import_espresense(path: Path, folder: Path, name: str, choices: Choices | None = None, say: Say = print) -> Site:
    """Write the site file into a folder. Rooms become zones, and nodes routers. Nothing else is read or copied."""
    config, choices = _load(path), choices or Choices()
    drawn = [_storey(table, where) for where, table in _tables(config, "floors", str(path), MAX_TABLES["floor"])]
    left_out, storeys = _indoors(drawn, choices, path)
    if not storeys:
        problem = "has no floors with rooms or bounds" if drawn else "has no floors"
        raise InputError(f"{path}: {problem}; name ESPresense-companion's config.yaml, or a table of fingerprints")
    for storey, unique in zip(storeys, distinct(each.name for each in storeys), strict=True):
        storey.name = unique
    nodes = _tables(config, "nodes", str(path), MAX_TABLES["router"])
    node_names, floor_names = [_names(table, where)[0] for where, table in nodes], [each.name for each in storeys]
    told = {
        find(node, node_names, "node", path): storeys[find(floor, floor_names, "floor", path)]
        for node, floor in choices.router_floors.items()
    }
    routers = [
        router
        for index, (where, table) in enumerate(nodes)
        if choices.keeps(node_names[index]) and (router := _router(table, where, storeys, left_out, told.get(index)))
    ]
    if not routers:
        raise InputError(f"{path}: has no node that stays in place; list some under nodes, each with name and point")
    for router, unique in zip(routers, distinct(each["name"] for each in routers), strict=True):
        router["name"] = unique
    given = {floor_names[find(each, floor_names, "floor", path)]: z for each, z in choices.elevations.items()}
    floors = _floors(storeys, given, path)
    for floor in floors:
        rooms = {room for room, _ in storeys[floor_names.index(floor["name"])].rooms}
        say_floor(
            floor, f"rooms {len(rooms)}", [each["name"] for each in routers if each["floor"] == floor["name"]], say
        )
    if len(floors) > 1:
        for router in routers:
            _keep_on_its_floor(router, floors, path)
    zones = _zones(storeys)
    data = {"name": name, "floor": floors, "router": routers, "zone": zones}
    _draw_as_the_companion_does(config, floors, routers, zones)
    remarks = ["Rooms are zones. Add the walls and stairs, and set the materials."]
    return write_site(folder, data, path, remarks)


def _load(path: Path) -> dict[str, Any]:
    """The configuration with every value as text, so that no tag runs and `no` or `010` stays a name."""
    text = re.sub(r"(?m)^```.*", "", read_text(path)).expandtabs(2)  # It may be pasted from Markdown.
    text = _ODD_SPACES.sub(" ", _INVISIBLE.sub("", text))  # A web page's spaces do not indent YAML.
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


def _node_name(table: dict[str, Any], where: str) -> str:
    """A node publishes under its id. Its name reads better, and is used if the hub can tell the id from it."""
    name, id = (_names(table, where) * 2)[:2]
    return name if fold(name) == fold(id) or loosely(name) == loosely(id) != "" else id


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
    outline = around_rooms([part for _, part in rooms]) if rooms else shapely.MultiPoint(bounds[:, :2]).envelope
    box = shapely.MultiPoint(bounds[:, :2]).envelope if len(bounds) > 1 else outline
    heights = bounds[np.isfinite(bounds[:, 2]), 2]
    bottom = float(heights.min()) if len(heights) else 0.0
    top = float(heights.max()) if len(heights) and np.ptp(heights) >= LOWEST_CEILING_M else bottom + Floor.height
    return _Storey(usable_name(names[0], addressable=False), set(map(_key, names)), rooms, box, bottom, top, outline)


def _indoors(storeys: list[_Storey], choices: Choices, path: Path) -> tuple[set[str], list[_Storey]]:
    """The keys of the floors that are left out, and the others. One that was given an elevation is always kept."""
    left_out, kept, drawn = set[str](), [], [storey for storey in storeys if storey.outline.area]
    for storey in storeys:
        beside = [
            each for each in drawn if each is not storey and storey.bottom < each.top and each.bottom < storey.top
        ]
        surrounds = any(
            storey.box.covers(each.outline)
            and (storey.bottom <= each.bottom and storey.top - storey.bottom > 2 * (each.top - each.bottom))
            for each in beside
        )
        named = any(map(_OUTDOORS.fullmatch, storey.keys))
        outdoors = (named and beside) or (surrounds and (not storey.rooms or len(beside) > 1))
        if not storey.outline.area:
            log.warning("%s: floor %s has neither rooms nor bounds, and is left out", path, shown(storey.name))
        elif outdoors and not matches(storey.name, choices.elevations) and not choices.ignores(storey.name):
            remedy = "to keep it, give --floor NAME=METRES"
            log.warning("%s: floor %s is taken for the outdoors, and left out; %s", path, shown(storey.name), remedy)
        elif not choices.ignores(storey.name):
            kept.append(storey)
            continue
        left_out |= storey.keys
    return left_out, kept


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


def _router(
    table: dict[str, Any], where: str, storeys: list[_Storey], left_out: set[str], told: _Storey | None
) -> dict[str, Any] | None:
    """A node as a router. Its floor is the one that was `told`, or else its room's, or one that it lists."""
    name = usable_name(_node_name(table, where))
    if any(str(table.get(key)).lower() in _FALSE for key in ("enabled", "stationary")):
        log.warning("%s: %s is disabled or moves about, and is left out", where, shown(name))
        return None
    listed = table.get("floors", [])
    own = []
    for floor in [each for each in (listed if isinstance(listed, list) else [listed]) if isinstance(each, str)]:
        if not (named := [storey for storey in storeys if _key(floor) in storey.keys]) and _key(floor) not in left_out:
            remedy = suggest(floor, [storey.name for storey in storeys])
            log.warning("%s: %s is no floor, so the node's height tells; %s", where, shown(floor), remedy)
        own += named
    room = _key(table["room"]) if isinstance(table.get("room"), str) else ""
    with_room = [storey for storey in own or storeys if room and room in {_key(name) for name, _ in storey.rooms}]
    own = [told] if told else with_room or own
    if "point" not in table:
        return {"name": name, "floor": (own or storeys)[0].name}
    x, y, z = _points([table["point"]], (3, 2), f"{where}: point", "[1, 2, 0.5]")[0].tolist()
    spot = shapely.Point(x, y)

    def beyond_m(storey: _Storey) -> float:
        return 0.0 if math.isnan(z) else max(storey.bottom - z, z - storey.top, 0)

    def mismatch(storey: _Storey) -> tuple[bool, bool, float, float]:
        return bool(beyond_m(storey)), storey not in own, beyond_m(storey), storey.outline.distance(spot)

    # `floors` lists those that the node helps to locate on, so it may hang on another. But many people give a node's
    # height above its own floor.
    storey, nearest = min(storeys, key=mismatch), min(own or storeys, key=mismatch)
    if beyond_m(nearest) > _CLOSE_M and own and 0 <= z <= nearest.top - nearest.bottom:
        storey, z = nearest, z + nearest.bottom
        problem = f"{shown(name)} is put on {shown(storey.name)}, with its height counted from that floor"
        log.warning("%s: %s; if that is wrong, give --router NAME=FLOOR", where, problem)
    elif told or (own and beyond_m(nearest) <= _CLOSE_M):
        storey = nearest
    elif own and storey not in own:
        problem = f"{shown(name)} is put on {shown(storey.name)} for its height, although it does not list that floor"
        log.warning("%s: %s; if that is wrong, give --router NAME=FLOOR", where, problem)
    if storey.outline.distance(spot) > ON_THE_PLAN_M and storey.box.covers(spot):  # In a space that is no room.
        storey.outline = shapely.union(storey.outline, spot).envelope
    if storey.outline.distance(spot) > NEXT_DOOR_M:
        log.warning("%s: %s is far from the building, so its position is left out", where, shown(name))
        return {"name": name, "floor": storey.name}
    position = [x, y] if math.isnan(z) else [x, y, round(z - storey.bottom, 3)]
    return {"name": name, "floor": storey.name, "position": position}


def _floors(storeys: list[_Storey], elevations: dict[str, float], path: Path) -> list[dict[str, Any]]:
    """The site's floors, which may not overlap in height. ESPresense's may, as when all start at zero."""
    floors: list[dict[str, Any]] = []
    for storey in sorted(storeys, key=lambda each: (elevations.get(each.name, each.bottom), level_of(each.name) or 0)):
        elevation = elevations.get(storey.name, storey.bottom)
        if floors and elevation < floors[-1]["elevation"] + floors[-1]["height"] - ROUNDING_M:
            if (room_m := elevation - floors[-1]["elevation"]) >= 2 * LOWEST_CEILING_M:
                floors[-1]["height"] = round(room_m, 3)
            else:
                elevation = round(floors[-1]["elevation"] + floors[-1]["height"] + SLAB_M, 3)
                names = shown(storey.name), shown(floors[-1]["name"])
                log.warning(
                    "%s: floor %s is at the height of %s, and is put above it; if not, give --floor NAME=METRES",
                    path,
                    *names,
                )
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


def _draw_as_the_companion_does(config: dict[str, Any], *parts: list[dict[str, Any]]) -> None:
    """Our x goes right and our y up. Where its map's do not, the plan is mirrored within the first parts' bounds."""
    options = _lower(config["map"]) if isinstance(config.get("map"), dict) else {}
    mirrored = [str(options.get("flip_x")).lower() in _TRUE, str(options.get("flip_y")).lower() in _FALSE]
    extent = np.concatenate([floor["outline"] for floor in parts[0]])
    for axis in np.flatnonzero(mirrored):
        log.warning("%s is mirrored, so that the plan looks as on the companion's map", "xy"[axis])
        for part in chain(*parts):
            for point in filter(None, part.get("outline", [part.get("position")])):
                point[axis] = round(float(extent[:, axis].min() + extent[:, axis].max() - point[axis]), 3)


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
