"""What the importers share: outlines round what they know of a floor, usable names, and the site file."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from edge.arrays import Float
from edge.site import Site, site_from_dict, site_to_toml
from edge.site.plantables import MAX_FLOOR_CORNERS
from edge.text import MAX_NAME_LENGTH, fold, listed, shown
from trainer.importing.choices import Say

SITE_FILE = "site.toml"
CHANNEL = 6  # Bluetooth and most fingerprint sets are at 2.4 GHz.
MARGIN_M = 1.0  # A surveyor keeps about this far from the walls.
HALLWAY_M = 2.0  # A gap between rooms up to this wide is a wall, or a hallway that was not drawn.

_BOX_SHARE = 0.8  # A hull that fills this much of its bounding box is taken for that box.
_DETAIL_M = 0.02  # An outline keeps no finer detail, such as the slivers between rooms that nearly meet.


def around_points(xy: Float) -> list[list[float]]:
    """An outline with a margin round points [point, xy]: a box if that is nearly as tight as their convex hull."""
    hull = shapely.MultiPoint(xy).convex_hull.buffer(MARGIN_M, cap_style="square", join_style="mitre", mitre_limit=1.5)
    box = shapely.box(*(xy.min(axis=0) - MARGIN_M), *(xy.max(axis=0) + MARGIN_M))
    return corners(box if hull.area >= _BOX_SHARE * box.area else hull.simplify(MARGIN_M / 4))


def around_rooms(rooms: list[shapely.Polygon]) -> shapely.Polygon:
    """The rooms together, with the gaps between them closed. If they still fall apart, the box round them."""
    union = shapely.union_all(rooms)
    grown = union.buffer(HALLWAY_M / 2, join_style="mitre")
    shrunk = grown.buffer(-HALLWAY_M / 2, join_style="mitre")  # Growing and shrinking is a morphological closing.
    closed = shapely.union(union, shrunk).buffer(_DETAIL_M / 10, join_style="mitre")
    if closed.geom_type != "Polygon":
        return union.envelope
    outline = shapely.Polygon(closed.exterior).simplify(_DETAIL_M)
    outline = shapely.set_precision(outline, _DETAIL_M / 2)
    simple = (
        outline.geom_type == "Polygon" and not outline.interiors and len(outline.exterior.coords) <= MAX_FLOOR_CORNERS
    )
    return outline if simple else union.envelope


def corners(polygon: shapely.Polygon) -> list[list[float]]:
    """The polygon's corners to the millimetre. Adding zero turns -0.0 into 0.0."""
    return (np.round(polygon.exterior.coords[:-1], 3) + 0.0).tolist()


def usable_name(text: str, addressable: bool = True) -> str:
    """Text as a name that the site file takes. An `addressable` one goes into topics and file names."""
    text = "".join(letter if letter.isprintable() and letter != "\ufffd" else " " for letter in text[:200])
    if addressable:
        text = re.sub(r"[/\\+#]", "-", text).lstrip(". ")
    room = MAX_NAME_LENGTH - 4  # For a number that tells it from another.
    return " ".join(text.split())[:room].encode()[: 3 * room].decode(errors="ignore").strip() or "unnamed"


def distinct(names: Iterable[str]) -> list[str]:
    """The names, with a number after each that came before."""
    kept: dict[str, str] = {}
    for name in names:
        numbered = (name if number == 1 else f"{name} {number}" for number in range(1, len(kept) + 2))
        new = next(each for each in numbered if fold(each) not in kept)
        kept[fold(new)] = new
    return list(kept.values())


def say_floor(floor: dict[str, Any], holds: str, routers: list[str], say: Say) -> None:
    """Say where a floor was put, and what is on it. A table's only floor has no name."""
    name = f"floor {shown(floor['name'])} at {floor['elevation']:g} m" if floor else "one floor"
    say(f"{name}: {holds}, routers {len(routers)}" + (f": {listed(list(map(shown, routers)))}" if routers else ""))


def write_site(folder: Path, data: dict[str, Any], source: Path, remarks: list[str]) -> Site:
    """Check a plan that has `floor` tables, and write it under some remarks. One floor needs no such table."""
    if len(data["floor"]) == 1:
        (floor,) = data.pop("floor")
        data |= {key: floor.get(key) for key in ("outline", "height")}
        for part in (*data["router"], *data.get("zone", ())):
            del part["floor"]
    site = site_from_dict(data | {"radio": {"channel": CHANNEL}}, str(source))
    remarks = [f"Imported from {usable_name(source.name, addressable=False)}.", *remarks]
    text = "".join(f"# {remark}\n" for remark in remarks) + site_to_toml(site)
    (folder / SITE_FILE).write_text(text, encoding="utf-8")
    return site
