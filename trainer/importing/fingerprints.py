"""Tables of fingerprints, as surveys with a take for each spot, and a first plan round the spots."""

import csv
import logging
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from edge.arrays import Bool, Float, Int
from edge.errors import InputError
from edge.site import Site, points_to_csv
from edge.site.geometry import area
from edge.site.plantables import MAX_AREA_M2, MAX_SIDE_M, MAX_TABLES
from edge.site.takes.folders import POINTS
from edge.site.takes.steps import LONG_S
from edge.site.takes.surveys import MAX_TAKES
from edge.text import listed, shown, spreadsheet_safe
from trainer.importing.choices import Choices, Say, find
from trainer.importing.plans import MARGIN_M, SITE_FILE, around_points, distinct, say_floor, usable_name, write_site
from trainer.importing.scans import Names, Scans, read_scans
from trainer.importing.storeys import stack

log = logging.getLogger(__name__)

SURVEY = "survey"
SPOT_SIZES_M = (0.001, 0.25, 0.5, 1.0, 2.0)  # Readings this close are one spot: the first size that gives good takes.

_NEAR_ORIGIN_M = 1000  # Larger coordinates are a map's, and get an origin of their own.
# A few positions far from the rest are slips, such as 0, 0 for unknown.
_STRAY_SHARE = 0.05  # At most this share of the readings.
_STRAY_M, _STRAY_FACTOR = 1000, 10  # A slip lies at least this far out, and this many times as far as the rest.
_LARGEST_DEGREES = 0.05  # A building spans less of longitude and latitude. More is metres under those headings.
_EQUATOR_M, _ECCENTRICITY2 = 6_378_137.0, 0.00669438  # WGS 84: the semi-major axis a, and e².
_CANDIDATES = 1000  # The routers most heard, among which the site's are chosen.


def import_tables(
    paths: Sequence[Path], folder: Path, name: str, choices: Choices, say: Say = print
) -> tuple[Site, dict[str, int]]:
    """Write one site file into a folder, and a survey for each table. Gives the site, and each survey's takes."""
    routers, floors, buildings, building = Names(), Names(), Names(), choices.building
    tables = [read_scans(path, routers, floors, buildings, choices, say) for path in paths]
    source = np.repeat(np.arange(len(tables)), [len(table.time) for table in tables])
    scans = Scans.join(tables)
    if building is not None:
        remedy = f"use one of {listed(buildings.spelt)}" if any(buildings.spelt) else "leave --building out"
        if not (within := scans.building == buildings.number(building)).any():
            raise InputError(f"{paths[0]}: has no building {shown(building)}; {remedy}")
        scans, source = scans[within], source[within]
    near = _near_the_rest(scans, paths[0])
    scans, source = scans[near], source[near]
    xy, remarks = _on_the_plan(scans, choices.unit == "degrees")
    outline = around_points(np.unique(xy, axis=0))
    _check_size(outline, [buildings.spelt[k] for k in np.unique(scans.building)], paths[0])
    floor, storeys = stack(scans.floor, floors.spelt, scans.xyz[:, 2], choices, paths[0])

    spot = _spots(np.column_stack([source, floor]), xy, scans.router, paths[0])
    chosen = _choose_routers(spot, scans.router, scans.rssi_dbm, paths[0])
    names = dict(zip(chosen.tolist(), distinct(usable_name(routers.spelt[k]) for k in chosen), strict=True))
    strongest_floor = {k: floor[scans.router == k][scans.rssi_dbm[scans.router == k].argmax()] for k in names}
    for router, on in choices.router_floors.items():
        k = list(names)[find(router, [routers.spelt[k] for k in names], "receiver", paths[0])]
        strongest_floor[k] = find(on, [storey["name"] for storey in storeys], "floor", paths[0])
    say(f"coordinates: {remarks[0] if remarks else 'metres from the origin of the table.'}")
    for index, storey in enumerate(storeys):
        own = [names[k] for k in names if strongest_floor[k] == index]
        say_floor(storey if len(storeys) > 1 else {}, f"spots {len(np.unique(spot[floor == index]))}", own, say)
    data = {
        "name": name,
        "floor": [storey | {"outline": outline} for storey in storeys],
        "router": [{"name": names[k], "floor": storeys[strongest_floor[k]]["name"]} for k in names],
    }
    remarks += ["The outline is drawn round the spots. Correct it, and add walls and routers' positions if you can."]
    site = write_site(folder, data, paths[0], remarks)

    surveys = {}
    # No survey may take the site file's name.
    stems = distinct([SURVEY, SITE_FILE, *(usable_name(path.stem) for path in paths[1:])])
    for index, survey in enumerate([stems[0], *stems[2:]]):
        rows = np.flatnonzero((source == index) & np.isin(scans.router, chosen))
        labels = np.column_stack([xy, floor])[rows]
        surveys[survey] = _write_survey(folder / survey, site, scans[rows], spot[rows], labels, names)
    return site, surveys


def _near_the_rest(scans: Scans, source: Path) -> Bool:
    off = abs(scans.xyz[:, :2] - np.median(scans.xyz[:, :2], axis=0)).max(axis=1)
    usual = np.quantile(off, 1 - _STRAY_SHARE)
    in_degrees = scans.geographic and usual < _LARGEST_DEGREES
    near = off <= (_LARGEST_DEGREES if in_degrees else max(_STRAY_M, _STRAY_FACTOR * usual))
    if not near.all():
        x, y = scans.xyz[near.argmin(), :2]
        log.warning("%s: %d readings are far from all others, as at (%g, %g), and left out", source, sum(~near), x, y)
    return near


def _on_the_plan(scans: Scans, in_degrees: bool) -> tuple[Float, list[str]]:
    """Metres [reading, xy] from a near origin, and a remark on where that is if it is not the table's."""
    xy = scans.xyz[:, :2]
    low = xy.min(axis=0)
    small = np.ptp(xy, axis=0).max() <= 2 * _LARGEST_DEGREES
    if scans.geographic and (abs(xy) <= (180, 90)).all() and (small or in_degrees):
        # The ellipsoid's radii of curvature: N = a / w across the meridian and M = a (1 - e²) / w³ along it.
        latitude = math.radians(low[1])
        w = math.sqrt(1 - _ECCENTRICITY2 * math.sin(latitude) ** 2)
        radii = _EQUATOR_M * np.array([math.cos(latitude) / w, (1 - _ECCENTRICITY2) / w**3])
        remark = f"x is east and y north of longitude {low[0]:.8f}, latitude {low[1]:.8f}."
        return np.radians(xy - low) * radii, [remark]
    if abs(xy).max() <= _NEAR_ORIGIN_M:
        return xy, []
    origin = np.floor(low)
    return xy - origin, [f"The origin is at ({origin[0]:.0f}, {origin[1]:.0f}) m of the table's coordinates."]


def _check_size(outline: list[list[float]], buildings: list[str], source: Path) -> None:
    width, depth = np.ptp(outline, axis=0) - 2 * MARGIN_M
    if area(outline) > MAX_AREA_M2 or np.ptp(outline, axis=0).max() > MAX_SIDE_M:
        remedy = "if they are not metres, head the columns like `x (cm)` or give --unit; else split the table"
        if len(buildings) > 1:
            remedy = f"import one building at a time, with --building and one of {listed(buildings)}"
        limit = f"the limit of {MAX_AREA_M2} square metres and {MAX_SIDE_M} m a side"
        raise InputError(f"{source}: the spots span {width:.0f} by {depth:.0f} m, over {limit}; {remedy}")


def _spots(group: Int, xy: Float, router: Int, source: Path) -> Int:
    """A number for each reading's spot. A robot's log has a new position in each row, so near ones are pooled."""
    for size_m in SPOT_SIZES_M:
        cells = np.column_stack([group, (xy / size_m).round()])
        _, spot, readings = np.unique(cells, return_inverse=True, return_counts=True, axis=0)
        if len(readings) <= MAX_TAKES and (np.median(readings) > 1 or router.min() == router.max()):
            break
    if len(readings) > MAX_TAKES:
        raise InputError(f"{source}: has {len(readings)} spots, over the limit of {MAX_TAKES}; split the table")
    if np.median(readings) <= 1 and size_m > SPOT_SIZES_M[0] and len(xy) <= MAX_TAKES:  # Pooling does not help.
        return np.arange(len(xy))
    if size_m > SPOT_SIZES_M[0]:
        log.info("%s: readings within %g m are pooled into one spot", source, size_m)
    return spot.ravel()  # numpy 2.0.0 gives it a second axis.


def _choose_routers(spot: Int, router: Int, rssi_dbm: Float, source: Path) -> Int:
    """All routers, or as many as a site may have. A greedy choice favours those heard where coverage is still poor."""
    heard, counts = np.unique(router, return_counts=True)
    if len(heard) <= MAX_TABLES["router"]:
        return heard
    candidates = np.sort(heard[np.argsort(-counts, kind="stable")[:_CANDIDATES]])
    rows = np.isin(router, candidates)
    strength = np.zeros((spot.max() + 1, len(candidates)), np.float32)  # Decibels above the weakest reading.
    np.maximum.at(strength, (spot[rows], candidates.searchsorted(router[rows])), 1 + rssi_dbm[rows] - rssi_dbm.min())
    chosen, covered = np.zeros(len(candidates), bool), np.zeros(len(strength), np.float32)
    for _ in range(MAX_TABLES["router"]):
        best = np.where(chosen, -1, (1 + covered) ** -2 @ strength).argmax()
        chosen[best], covered = True, covered + strength[:, best]
    lost = f", and {np.sum(covered == 0)} spots that hear none of them are left out" if not covered.all() else ""
    log.warning(
        "%s: of %d receivers, the %d that best cover the spots are kept%s", source, len(heard), sum(chosen), lost
    )
    return candidates[chosen]


def _write_survey(folder: Path, site: Site, scans: Scans, spot: Int, labels: Float, routers: dict[int, str]) -> int:
    """A take for each spot, in order of the table. `labels` [reading, x y floor] say where each reading was made."""
    order = np.lexsort((scans.time, spot))
    takes = sorted(np.split(order, np.flatnonzero(np.diff(spot[order])) + 1), key=np.min) if len(order) else []
    points, floors = {}, {}
    folder.mkdir()
    for number, rows in enumerate(takes, 1):
        name = f"p{number:0{len(str(len(takes)))}}"
        points[name], floors[name] = labels[rows, :2].mean(axis=0), site.floor_names[int(labels[rows[0], 2])]
        gaps = np.diff(scans.time[rows], prepend=scans.time[rows[0]])
        time = scans.time[rows] - np.where(gaps > LONG_S, gaps - 1, 0).cumsum()  # Later visits follow on at once.
        (folder / name).mkdir()
        with open(folder / name / "rssi.csv", "w", encoding="utf-8", newline="") as file:
            names = [spreadsheet_safe(routers[k]) for k in scans.router[rows].tolist()]
            cells = zip(time.round(6).tolist(), names, scans.rssi_dbm[rows].tolist(), strict=True)
            csv.writer(file, lineterminator="\n").writerows([("time (s)", "router", "rssi"), *cells])
    (folder / POINTS).write_text(points_to_csv(points, floors), encoding="utf-8")
    return len(takes)
