"""The editor's files: the site, and beside it the pictures that its floors were traced over."""

import glob
import hashlib
import json
import logging
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from edge.bin import Bin, Item
from edge.errors import InputError
from edge.files import write_whole
from edge.site import Site, read_site, site_to_toml
from edge.text import MAX_TOML_BYTES, check_name, read_start
from edge.text.sections import MAX_COORDINATE_M

log = logging.getLogger(__name__)

PLACEMENT_FORMAT = 1  # The version of the file that says where a picture lies.
# These bound the disk that uploads can take. The page shrinks a picture before it sends it.
MAX_PICTURE_BYTES = 8 << 20
MAX_PICTURES = 24
_PICTURE_TYPES = {b"\x89PNG\r\n\x1a\n": "image/png", b"\xff\xd8\xff": "image/jpeg"}  # No SVG: it can hold scripts.
_PLACEMENT = ("x", "y", "width", "height")  # Metres; x and y are of the lower left corner.
_UNPLACED = {"x": 0, "y": 0, "width": 10, "height": 10}  # For a picture whose placement cannot be read.
PLAN, PICTURE = "site.toml", "picture"  # Their files in the bin.


class PlanFiles:
    """A picture belongs to the floor that it names. One that names none ("") is the only floor's, or the ground's.

    A plan or a picture that is replaced or removed goes to the bin first.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.backup = path, path.with_name(f"{path.name}.bak")
        self._old_plans, self._old_pictures = Bin(path.parent, "plan"), Bin(path.parent, "picture")

    def version(self) -> str | None:
        """What tells this content of the site file from any other; None while there is no file."""
        return hashlib.sha256(read_start(self.path, MAX_TOML_BYTES)).hexdigest()[:16] if self.path.exists() else None

    def read(self) -> Site | None:
        return read_site(self.path) if self.path.exists() else None

    def holds(self, site: Site) -> bool:
        """Whether the file is just what saving this site would write."""
        return self.path.exists() and read_start(self.path, MAX_TOML_BYTES) == site_to_toml(site).encode()

    def check_version(self, version: Any) -> None:
        if version != self.version():
            raise InputError(f"{self.path.name}: was changed elsewhere in the meantime; read it again, then save")

    def save(self, site: Site, content: bytes | None = None) -> None:
        """Write the site, as `content` if that is given. A file with comments is also kept as the backup."""
        if self.path.exists():
            old = self.path.read_bytes()
            self._old_plans.put(site.name, "replaced", {PLAN: old})
            if not self._written_here():
                write_whole(self.backup, old)
        write_whole(self.path, content or site_to_toml(site))

    def picture(self, floor: str) -> Path:
        mark = f".{hashlib.sha256(floor.encode(errors='replace')).hexdigest()[:8]}" if floor else ""
        return self.path.with_name(f"{self.path.name}{mark}.picture")

    def placements(self) -> list[Path]:
        return sorted(self.path.parent.glob(f"{glob.escape(self.path.name)}*.picture.json"))

    def pictures(self) -> dict[str, dict[str, Any]]:
        """Where each floor's picture lies, and a stamp that changes with it. Only those that can be shown."""
        pictures = {}
        for path in self.placements():
            try:
                stored = json.loads(path.read_bytes())
                if stored["format"] != PLACEMENT_FORMAT:
                    raise ValueError(f"it has format {stored['format']}, and this csiloc reads {PLACEMENT_FORMAT}")
                if (picture := self.picture(floor := str(stored.get("floor", "")))).is_file():
                    pictures[floor] = _placement(stored) | {"stamp": str(picture.stat().st_mtime_ns), "floor": floor}
            except (ValueError, KeyError, TypeError) as error:
                log.warning("%s: is not used (%s); upgrade csiloc, or upload the picture again", path, error)
        return pictures

    def read_picture(self, floor: str) -> tuple[bytes, str]:
        """The picture and its media type."""
        content = read_start(self.picture(floor), MAX_PICTURE_BYTES)
        return content, _picture_type(content)

    def save_picture(self, floor: str, content: bytes, placement: Mapping[str, Any]) -> None:
        _picture_type(content)
        _placement(placement)
        self._bin_picture(floor, "replaced")
        self._write_picture(floor, content, placement)

    def place_picture(self, floor: str, placement: Mapping[str, Any]) -> None:
        if not self._placement_path(floor).exists() and len(self.placements()) >= MAX_PICTURES:
            raise InputError(f"there are {MAX_PICTURES} pictures, which is the limit; remove one")
        named = {"floor": check_name(floor, "floor", addressable=False)} if floor else {}
        write_whole(
            self._placement_path(floor), json.dumps({"format": PLACEMENT_FORMAT, **_placement(placement), **named})
        )

    def remove_picture(self, floor: str) -> str | None:
        """Gives its id in the bin, if there was a picture."""
        binned = self._bin_picture(floor, "removed")
        self._delete_picture(floor)
        return binned

    def restore_picture(self, item: Item) -> None:
        """Put a picture from the bin back on its floor of the saved plan."""
        floor, site = str(item.facts.get("floor", "")), self.read()
        if site and site.floors and not floor:
            floor = site.floors[site.ground].name
        if floor and not (site and any(each.name == floor for each in site.floors)):
            raise InputError(f"the plan has no floor {floor!r} for that picture; give a floor that name, and save")
        self.save_picture(floor, item.read(PICTURE), item.facts)

    def undo_removal(self, floor: str, binned: str) -> None:
        item = self._old_pictures.get(binned)
        self.save_picture(floor, item.read(PICTURE), item.facts)
        self._old_pictures.drop(item)

    def follow_floors(self, renamed: Mapping[str, str]) -> None:
        for old, placement in self.pictures().items():
            if old in renamed:
                content, there = self.picture(old).read_bytes(), self.picture(renamed[old])
                if there.is_file() and there.read_bytes() != content:  # After a crash it may be this one.
                    self._bin_picture(renamed[old], "replaced")
                self._write_picture(renamed[old], content, placement)
                self._delete_picture(old)

    def _bin_picture(self, floor: str, why: str) -> str | None:
        if not self.picture(floor).is_file():
            return None
        placement = _placement(self.pictures().get(floor, _UNPLACED))
        content = {PICTURE: self.picture(floor).read_bytes()}
        self._old_pictures.put(floor or "the plan", why, content, floor=floor, **placement)
        return self._old_pictures.items()[0].id

    def _write_picture(self, floor: str, content: bytes, placement: Mapping[str, Any]) -> None:
        self.place_picture(floor, placement)
        write_whole(self.picture(floor), content)

    def _delete_picture(self, floor: str) -> None:
        self.picture(floor).unlink(missing_ok=True)
        self._placement_path(floor).unlink(missing_ok=True)

    def _placement_path(self, floor: str) -> Path:
        return Path(f"{self.picture(floor)}.json")

    def _written_here(self) -> bool:
        try:
            return self.holds(read_site(self.path))
        except InputError:
            return False


def _picture_type(content: bytes) -> str:
    for start, kind in _PICTURE_TYPES.items():
        if content.startswith(start):
            return kind
    raise InputError("the picture is neither PNG nor JPEG; save it as one of them")


def _placement(given: Mapping[str, Any]) -> dict[str, Any]:
    try:
        values = [float(given[key]) for key in _PLACEMENT]
    except (KeyError, TypeError, ValueError, OverflowError):
        values = [math.nan]
    if not all(abs(value) <= MAX_COORDINATE_M for value in values) or min(values[2:]) <= 0:
        raise InputError(
            f"the picture needs x, y, width and height in metres, up to {MAX_COORDINATE_M}; scale it again"
        )
    return dict(zip(_PLACEMENT, values, strict=True))
