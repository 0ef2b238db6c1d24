"""One cycle of the hub's work: from the payloads that agents sent to fresh fixes of the listed devices."""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from edge.arrays import Bool
from edge.csi.datagrams import Datagrams, sort_datagrams, why_refused
from edge.hub.config.settings import Device, Settings
from edge.hub.health.routers import count_datagrams
from edge.hub.intake.links import Link, RecentProblems
from edge.hub.intake.receiver import Payloads
from edge.hub.locating.engine import LocationEngine
from edge.hub.locating.shedding import RESTING_S, Budget, fair_share
from edge.locate import Fix
from edge.site import Site

log = logging.getLogger(__name__)

COUNTED_AT_ONCE, FEW_DATAGRAMS = 16, 64  # So many tables, of up to this size, wait to be counted.
AT_REST = 0.05  # A device with a smaller chance of moving gives way under overload.


class Pipeline:
    """Decodes payloads, counts them for the health report, drops unlisted senders, sheds overload, and locates."""

    def __init__(self, settings: Settings, dropped: Counter[str], problems: RecentProblems) -> None:
        self.engine: LocationEngine | None = None
        self._settings, self._dropped, self._problems = settings, dropped, problems
        self._budget = Budget()
        self._served_at: dict[int, float] = {}  # When each device last had a share, under overload.
        self._resting: dict[int, float] = {}  # The time of the last fix of each device at rest.
        self._site: Site | None = None
        self._links: Sequence[Link] = ()
        self._in_model = np.zeros(0, int)  # Each link's index among the model's routers, or -1.
        self._as_in_model = False  # Whether that is its own index.
        self._uncounted: list[tuple[Datagrams, Bool]] = []  # With which rows are of listed devices.
        self._macs = np.array([-1])  # Sorted. No sender is -1; it keeps the array from being empty.

    def arrange(
        self, site: Site | None, links: Iterable[Link], engine: LocationEngine | None, devices: Iterable[Device]
    ) -> None:
        """Work with these from now on. The tracks of devices that are no longer listed are forgotten."""
        self.count(time.monotonic())
        macs = np.array(sorted([-1, *(device.mac for device in devices)]))
        for mac in np.setdiff1d(self._macs, macs).tolist():
            self.forget(mac)
        self._site, self._links, self.engine, self._macs = site, list(links), engine, macs
        known = engine.model.site.router_names if engine else ()
        self._in_model = np.array([known.index(link.name) if link.name in known else -1 for link in self._links], int)
        self._as_in_model = np.array_equal(self._in_model, np.arange(len(self._links)))

    def forget(self, mac: int) -> None:
        self._served_at.pop(mac, None)
        self._resting.pop(mac, None)
        if self.engine:
            self.engine.localizer.forget(mac)

    def due(self) -> float:
        return self.engine.due() if self.engine else math.inf

    def next_window(self) -> float:
        """Frames from before this time can give no fix yet, unless their device has been silent."""
        return self.engine.localizer.next_window() if self.engine else -math.inf

    def count(self, now: float) -> None:
        """Bring the links' counts up to date. Small tables wait for this, since several cost little more than one."""
        for table, listed in self._uncounted:
            assert self._site  # Without one there are no routers, and nothing is received.
            count_datagrams(table, listed, self._links, self._site, now)
            self._dropped["unlisted"] += len(listed) - int(np.count_nonzero(listed))
        self._uncounted.clear()

    def note_restarts(self) -> None:
        for link in self._links:
            if link.restarted and self.engine:
                log.info("router %s: has restarted, which may have changed its phases", link.name)
                self.engine.localizer.note_reboot(link.name)
            link.restarted = False

    def process(
        self, received: Iterable[Payloads], now: float, behind: bool, tap: Callable[..., None] | None
    ) -> list[Fix]:
        """The fixes that are due and fresh. `behind` says that the intake could not read all that waited.

        `tap(router, time, payloads, senders)` is given every datagram that was understood, of every sender.
        """
        tables = [self._listed(table, now) for part in received for table in self._parse(part, now, tap)]
        if not self.engine:
            return []
        tables = self._shed([table for table in tables if len(table.time)], now)
        fixes = self._locate(self.engine, tables, now)
        done = time.monotonic()
        self._budget.spent(done - now, behind, done)
        for fix in fixes:
            self._resting[fix.device] = fix.time if fix.moving < AT_REST else -math.inf
        fresh = [fix for fix in fixes if done - fix.time <= self._settings.max_age_s and _finite(fix)]
        self._dropped["stale_fix"] += len(fixes) - len(fresh)
        return fresh

    def _parse(self, part: Payloads, now: float, tap: Callable[..., None] | None) -> list[Datagrams]:
        tables, refused = sort_datagrams(part.payloads, part.time, part.router)
        if count := int(np.count_nonzero(refused)):
            self._dropped["not_understood"] += count
            routers, first = np.unique(part.router[refused], return_index=True)
            for router, row in zip(routers, np.flatnonzero(refused)[first], strict=True):
                message = f"a datagram was dropped: {why_refused(part.payloads[row])}"
                self._links[router].problems.note("not_understood", message, now)
        if tap:
            self._feed_tap(part[~refused] if count else part, tap)
        return tables

    def _feed_tap(self, part: Payloads, tap: Callable[..., None]) -> None:
        # The sender's MAC is bytes 4 to 10 of Nexmon's header: the low 48 bits of the word that begins at byte 2.
        senders = part.payloads[:, 2:10].view(">i8")[:, 0] & ((1 << 48) - 1) if len(part) else part.router
        borders = np.searchsorted(part.router, np.arange(len(self._links) + 1)).tolist()
        for link, start, stop in zip(self._links, borders, borders[1:], strict=False):
            if start < stop:
                tap(link.name, part.time[start:stop], part.payloads[start:stop], senders[start:stop])

    def _listed(self, table: Datagrams, now: float) -> Datagrams:
        """The listed devices' datagrams from the model's routers, numbered as in the model."""
        listed = self._macs.take(self._macs.searchsorted(table.sender), mode="clip") == table.sender
        self._uncounted.append((table, listed))
        if len(self._uncounted) > COUNTED_AT_ONCE or len(listed) > FEW_DATAGRAMS:
            self.count(now)
        if self._as_in_model and listed.all():
            return table
        table = replace(table, router=self._in_model[table.router])
        wanted = listed & (table.router >= 0)
        return table if wanted.all() else table[wanted]

    def _shed(self, tables: list[Datagrams], now: float) -> list[Datagrams]:
        if self._budget.strained or sum(map(len, tables)) > self._budget.datagrams:
            tables = self._without_resting(tables, now)
        sizes = [len(table.time) for table in tables]
        if sum(sizes) <= self._budget.datagrams:
            return tables
        sender, captured = (np.concatenate([getattr(table, key) for table in tables]) for key in ("sender", "time"))
        keep = fair_share(sender, captured, self._budget.datagrams, self._served_at)
        self._served_at |= dict.fromkeys(np.unique(sender[keep]).tolist(), now)
        if shed := len(keep) - int(np.count_nonzero(keep)):
            self._dropped["shed"] += shed
            remedy = "lower rate_hz, cap the agents with --max-rate, or share the devices among several hubs"
            self._problems.note("overload", f"overloaded: the busiest devices' oldest frames are shed; {remedy}", now)
        return [table[rows] for table, rows in zip(tables, np.split(keep, np.cumsum(sizes)[:-1]), strict=True)]

    def _without_resting(self, tables: list[Datagrams], now: float) -> list[Datagrams]:
        waiting = [device for device, at in self._resting.items() if now - at < RESTING_S]
        kept = [table[~np.isin(table.sender, waiting)] for table in tables]
        if shed := sum(map(len, tables)) - sum(map(len, kept)):
            self._dropped["shed"] += shed
            message = "overloaded: devices at rest are located only once a second; lower rate_hz, or list fewer devices"
            self._problems.note("overload", message, now)
        return [table for table in kept if len(table)]

    def _locate(self, engine: LocationEngine, tables: list[Datagrams], now: float) -> list[Fix]:
        try:
            return engine.step(tables, now)
        except Exception as error:  # No frame, however strange, may end the hub. The tracks start again.
            if "failure" not in self._problems.recent(now):
                log.exception("the localizer failed")
            self._problems.note("failure", f"the localizer failed ({error!r:.200}); report this as a bug", now)
            self._dropped["failure"] += sum(len(table.time) for table in tables)
            engine.restart()
            return []


def _finite(fix: Fix) -> bool:
    return math.isfinite(fix.x + fix.y + fix.var_x + fix.cov_xy + fix.var_y)
