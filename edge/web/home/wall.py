"""The wall map: its links, and the little that one of them may read."""

import hashlib
import json
import re
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from edge import __version__
from edge.csi.mac import format_mac
from edge.errors import InputError
from edge.files import write_whole
from edge.hub.config.settings import Device
from edge.site import Site, site_to_dict
from edge.text import check_name, fold, read_text
from edge.web.home.now import Home
from edge.web.server.guards import MIN_TOKEN_LENGTH, is_same, make_secret
from edge.web.work.snapshot import HubSnapshot

LINKS_NAME = "wall-links.json"
FORMAT = 1  # The version of that file.
MAX_LINKS = 20
# All that a link reads of the plan, and of a person. What is added to either stays private until it is named here.
PLAN_KEYS = ("name", "outline", "floor", "stair", "wall", "obstacle", "zone")
PERSON_KEYS = ("name", "home", "zone", "floor", "last_zone", "since", "spot")


class Link(NamedTuple):
    name: str
    secret: str
    unencrypted: bool  # Whether it also works over plain HTTP, on a hub that has HTTPS.


class WallLinks:
    """The links in a file. One thread may change them while others look one up.

    A file that cannot be read opens no link and is left alone, and `problem` says so.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self.links: tuple[Link, ...] = ()
        self.problem: str | None = None
        self._load()

    def find(self, secret: str) -> Link | None:
        return next((link for link in self.links if is_same(secret, link.secret)), None)

    def add(self, name: str, unencrypted: bool) -> None:
        name = check_name(name, "the link's name")
        self._load()
        if any(fold(link.name) == fold(name) for link in self.links):
            raise InputError(f"a link is named {name!r} already; choose another name")
        if len(self.links) >= MAX_LINKS:
            raise InputError(f"there are {MAX_LINKS} links, which is the limit; revoke one")
        self._store([*self.links, Link(name, make_secret(), unencrypted)])

    def revoke(self, name: str) -> None:
        self._load()
        self._store(link for link in self.links if link.name != name)

    def _load(self) -> None:
        links = _read(self._path) if self._path.exists() else ()
        problem = f"{self._path}: is damaged or from a newer csiloc, so no wall link works; delete it to make new ones"
        self.links, self.problem = links or (), problem if links is None else None

    def _store(self, links: Iterable[Link]) -> None:
        if self.problem:
            raise InputError(self.problem)
        kept = tuple(links)
        stored = {"format": FORMAT, "links": [link._asdict() for link in kept]}
        write_whole(self._path, json.dumps(stored, indent=1) + "\n", mode=0o600)
        self.links = kept


def _read(path: Path) -> tuple[Link, ...] | None:
    with suppress(InputError, ValueError, KeyError, TypeError, RecursionError):
        stored = json.loads(read_text(path))
        links = tuple(Link(**link) for link in stored["links"])
        sound = all([*map(type, it)] == [str, str, bool] and len(it.secret) >= MIN_TOKEN_LENGTH for it in links)
        if stored["format"] == FORMAT and sound:
            return links
    return None


class WallMap:
    def __init__(self, home: Home, snapshot: HubSnapshot) -> None:
        self._home, self._snapshot = home, snapshot
        self._drawn: tuple[Site | None, dict[str, Any] | None, str] = None, None, ""

    def describe(self, known_plan: str | None) -> dict[str, Any]:
        """The `site` is left out for a page that has the `plan` of this stamp already."""
        if (site := self._snapshot.site) and site is not self._drawn[0]:
            drawing = {key: value for key, value in site_to_dict(site).items() if key in PLAN_KEYS}
            self._drawn = site, drawing, hashlib.sha256(json.dumps(drawing).encode()).hexdigest()[:16]
        _, plan, stamp = self._drawn
        household = self._home.describe()
        people, things = (
            [{key: it[key] for key in PERSON_KEYS} for it in household[of]] for of in ("people", "things")
        )
        telling = {device.name for device in self._home.unowned() if _is_named_by_address(device)}
        things = [it | {"name": f"device {k}"} if it["name"] in telling else it for k, it in enumerate(things, 1)]
        shown = {"version": __version__, "now": time.time(), "plan": stamp, "people": people, "things": things}
        return shown if stamp == known_plan else shown | {"site": plan}


def _is_named_by_address(device: Device) -> bool:
    """Whether the operator has put its MAC, its id or its IP address in its name, in any spelling."""
    name, *addresses = (
        re.sub(r"[\W_]", "", fold(text or ""))
        for text in (device.name, format_mac(device.mac), device.id, device.address)
    )
    return any(address and address in name for address in addresses)
