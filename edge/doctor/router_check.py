"""The check of a router, live: a listed device's frames are gathered for each pose, in memory only."""

import math
import threading
import time
from typing import Any

from edge.csi.datagrams import Datagrams, no_datagrams
from edge.errors import InputError
from edge.hub.health.causes import FIXED_LIST, LOCKED_OUT, UNHEARD
from edge.hub.health.report import HealthReport, RouterReport, message_of
from edge.hub.outputs.heard import Heard, HeardDatagrams
from edge.hub.outputs.listener import Listener
from edge.hub.sources.nexmon.links import OFFLINE_S
from edge.router.check import SIDES, Pose, measure
from edge.router.verdict import MIN_FRAMES, judge
from edge.site import Site
from edge.text import shown

POSE_S = 4.0  # How long each pose is heard. That is 100 frames from a phone that has the page open.
MAX_POSE_S = 30.0  # Bounded, since a pose's datagrams are held in memory.
MAX_DATAGRAMS = 4 * 600 * int(MAX_POSE_S)  # Four cores at a router's peak of 600 frames a second. They take 75 MB.

_OFFLINE = "Its agent sends nothing: check its power and cable, then `csiloc router status`."


class RouterCheck(Listener):
    """One check at a time. `listen` waits, and is for other threads than the hub's."""

    def __init__(self) -> None:
        self.report: dict[str, Any] | None = None
        """Of the last check that came to an end."""
        self._routers: dict[str, RouterReport] = {}
        self._subject: tuple[str, int] | None = None  # The router and the device's MAC.
        self._poses: dict[str, Pose] = {}
        self._tables: list[Datagrams] | None = None
        self._datagrams_left = 0
        self._busy, self._closed = threading.Lock(), threading.Event()
        self._ended_at, self._alive = math.inf, threading.Event()  # The last pose's end, and a sign of life since.

    def on_heard(self, heard: Heard) -> None:
        if not (self._subject and heard.router == self._subject[0] and isinstance(heard, HeardDatagrams)):
            return
        if heard.time.max(initial=0) > self._ended_at:
            self._alive.set()
        if (tables := self._tables) is not None and self._datagrams_left > 0:
            own = heard[heard.sender == self._subject[1]]
            tables += own.tables()
            self._datagrams_left -= len(own)

    def on_health(self, health: HealthReport) -> None:
        self._routers = health["routers"]
        router = self._routers.get(self._subject[0]) if self._subject else None
        if router and router["quiet_s"] is not None and health["time"] - router["quiet_s"] > self._ended_at:
            self._alive.set()

    def close(self) -> None:
        self._closed.set()
        self._alive.set()

    def listen(self, site: Site, router: str, mac: int, pose: str, seconds: float = POSE_S) -> dict[str, Any] | None:
        """Gather one pose; the front begins a check. Returns the report after the last, or after an unheard one."""
        check_choices(site, router, seconds)
        if pose not in SIDES:
            raise InputError(f"pose: {shown(pose)} is not one; give {', '.join(SIDES)}")
        if not self._busy.acquire(blocking=False):
            raise InputError("another check is listening; try again in a few seconds")
        try:
            if pose == "front":
                self._subject, self._poses, self.report = (router, mac), {}, None
            elif self._subject != (router, mac) or self.report:
                raise InputError("the check begins in front of the router; start it again")
            self._poses[pose] = self._gather(seconds)
            if len(self._poses) == len(SIDES) or self._poses[pose].frames < MIN_FRAMES:
                gone = not self._still_calls(router)
                self.report = judge(self._poses, site, self._why_unheard(router, gone), gone)
            return self.report
        finally:
            self._busy.release()

    def _gather(self, seconds: float) -> Pose:
        tables: list[Datagrams] = []
        self._datagrams_left, self._tables, began = MAX_DATAGRAMS, tables, time.monotonic()
        self._closed.wait(seconds)
        self._tables = None
        alike = [table for table in tables.copy() if table.kind == tables[0].kind]
        return measure(Datagrams.join(alike) if alike else no_datagrams(), time.monotonic() - began)

    def _still_calls(self, router: str) -> bool:
        """Wait for a sign of life from after the pose. The health report takes seconds to call a router offline."""
        if (health := self._routers.get(router)) and health["state"] == "offline":
            return False
        self._ended_at = time.time()
        self._alive.clear()
        return self._closed.is_set() or self._alive.wait(OFFLINE_S)

    def _why_unheard(self, router: str, gone: bool) -> str:
        """The agent's own messages are left out, since they may hold the hub's address."""
        health = self._routers.get(router)
        if gone or not health:
            return f"{LOCKED_OUT.capitalize()}." if health and health["locked_out"] else _OFFLINE
        if message_of("agent", health):
            return "The router reports a problem: see its health on the page, or `csiloc router status`."
        return f"{UNHEARD} {FIXED_LIST}"


def check_choices(site: Site, router: str, seconds: float) -> None:
    if router not in site.router_names:
        raise InputError(f"{site.name} has no router {shown(router)}; name one of {', '.join(site.router_names)}")
    if not 0 < seconds <= MAX_POSE_S:
        raise InputError(f"seconds: a pose cannot last {seconds:g} s; give up to {MAX_POSE_S:g}")
