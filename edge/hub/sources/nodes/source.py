"""The source of a site whose receivers are nodes. While it is not, this holds no connection and does nothing."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edge.csi.readings import Readings, read_rssi
from edge.errors import InputError
from edge.hub.config.settings import Mqtt, Settings
from edge.hub.health.causes import NAME_THE_BROKER
from edge.hub.health.problems import Ledger
from edge.hub.health.report import RouterReport
from edge.hub.outputs.heard import HeardReports
from edge.hub.outputs.listener import Listeners
from edge.hub.sources.nodes.listed import Listed
from edge.hub.sources.nodes.messages import ESPRESENSE_TOPICS, Alias, Report, holds_reports, own_topic, read_message
from edge.hub.sources.nodes.roster import Node, Roster
from edge.hub.sources.nodes.subscription import MAX_MESSAGE_BYTES, Message, Subscription
from edge.hub.sources.source import Setup, Source
from edge.text import shown

MAX_REPORTS = 100  # A second, of one device from one node. Bluetooth's adverts are at least 20 ms apart.
CYCLE_S = 0.02  # A cycle reads messages for no longer, so that a flood cannot hold up the hub's other work.
_DROPS = {
    "oversized": f"a message on the nodes' topics was larger than {MAX_MESSAGE_BYTES >> 10} KiB; check what sends it",
    "shed": "the nodes' topics are flooded, and reports are dropped; find what publishes so much",
}
_CSI_MODEL = (
    "the model was fitted to CSI, but nodes give RSSI, and a site has one kind of signal; "
    "go back to routers, or remove the survey's takes and fit again"
)


class _Row(NamedTuple):
    time: float
    key: int  # Of the listed device, if it is one.
    report: Report


class Nodes(Source):
    """`wake` ends the wait of the hub's loop."""

    def __init__(self, settings: Settings, ledger: Ledger, listeners: Listeners, wake: Callable[[], None]) -> None:
        self._ledger, self._listeners, self._wake = ledger, listeners, wake
        self._setup, self._roster = Setup(settings, None, None, {}), Roster()
        self._subscription: Subscription | None = None
        self._subscribed: tuple[Mqtt, tuple[str, ...]] | None = None
        self._dropped = Counter[str]()  # What the subscription had dropped by the last tick.
        self._listed = Listed()
        self._taken = Counter[tuple[str, int]]()  # Reports since the last tick, by node and device.

    def arrange(self, setup: Setup, now: float) -> None:
        settings, site, wanted = setup.settings, setup.site if setup.settings.from_nodes else None, None
        self._setup = setup
        self._listed.follow(device.mac for device in settings.devices)
        if site and settings.mqtt:
            topics = (own_topic(site.name), *(ESPRESENSE_TOPICS if settings.espresense else ()))
            wanted = replace(settings.mqtt, home_assistant=None, omlox=None, omlox_eui64=False), topics
        if wanted != self._subscribed:
            self.close()
            self._subscribed, self._roster, self._dropped = wanted, Roster(), Counter()
            self._subscription = Subscription(*wanted, self._wake) if wanted else None
        elif self._subscription:  # A new device's alias and a new node's status were not kept when they came.
            self._subscription.repeat()
        self._roster.expect(site.router_names if site else (), setup.former, now)

    def due(self) -> float:
        return -math.inf if self._subscription and self._subscription.queue else math.inf

    def read(self, now: float) -> list[Readings]:
        if not (self._subscription and (queue := self._subscription.queue)):
            return []
        rows, everybody = defaultdict[str, list[_Row]](list), any(it.wants_every_sender() for it in self._listeners)
        deadline = time.monotonic() + CYCLE_S
        while queue and time.monotonic() < deadline:
            self._take(queue.popleft(), rows, everybody)
        self._tell(rows)
        return self._readings(rows)

    def tick(self, stalled_s: float, now: float) -> None:
        self._taken.clear()
        if self._subscription:
            dropped = self._subscription.dropped.copy()
            for reason, count in (dropped - self._dropped).items():
                self._ledger.drop(reason, _DROPS[reason], now, count)
            self._dropped = dropped

    def heard_at(self) -> float:
        return -math.inf if self._why_cut_off() else self._roster.listened_until(time.monotonic())

    def routers(self, now: float) -> dict[str, RouterReport]:
        return self._roster.report(now, bool(self._why_cut_off()))

    def unknown_routers(self, now: float) -> list[str]:
        return self._roster.strangers(now)

    def problems(self) -> dict[str, str]:
        model = self._setup.model
        return {"signal": _CSI_MODEL} if self._setup.settings.from_nodes and model and not self._usable() else {}

    def why_blind(self) -> str | None:
        settings, site = self._setup.settings, self._setup.site
        if not (settings.from_nodes and site):
            return None
        topic = "espresense/#" if settings.espresense else own_topic(site.name)
        unheard = f"check that they use this broker, and that its access list lets the hub read `{topic}`"
        return f"no node is connected, so the hub does not know where anybody is; {self._why_cut_off() or unheard}"

    def close(self) -> None:
        if self._subscription:
            self._subscription.close()

    def _why_cut_off(self) -> str | None:
        if not (self._subscription and self._subscribed):
            return NAME_THE_BROKER
        return (fault := self._subscription.fault) and f"the broker at {self._subscribed[0].address} {fault}"

    def _usable(self) -> bool:
        return bool(self._setup.model and self._setup.model.features.signal == "rssi")

    def _take(self, message: Message, rows: defaultdict[str, list[_Row]], everybody: bool) -> None:
        """Add a message's reports to the `rows` of its node."""
        ledger, arrived = self._ledger, message.arrived
        stale = message.retained or arrived < time.monotonic() - self._setup.settings.max_age_s
        if stale and holds_reports(message.topic, message.payload):
            ledger.dropped["late"] += 1
            return None
        try:
            news = read_message(message.topic, message.payload)
        except InputError as error:
            node = self._roster.find(message.topic.rpartition("/")[2])
            about = f"a message of {shown(node.name)}" if node else "a message on the nodes' topics"
            return ledger.drop("malformed", f"{about} was dropped, since {error}; check what sends it", arrived)
        if isinstance(news, Alias):
            return self._listed.note(news)
        if not (node := self._roster.find(news.node)):
            ledger.dropped["unknown_router"] += 1
            if news.online:
                self._roster.note_stranger(news.node, arrived)
        else:
            node.hear(news, arrived)
            for report in news.reports:
                if (key := self._admit(report, node, arrived, everybody)) is not None:
                    rows[node.name].append(_Row(arrived, key, report))
        return None

    def _admit(self, report: Report, node: Node, now: float, everybody: bool) -> int | None:
        """The key under which a report is passed on, if it is. An unlisted device's is only to be shown."""
        if (key := self._listed.key_of(report)) is None:
            self._ledger.dropped["unlisted"] += 1
            return report.identity.key if everybody else None
        if self._taken[node.name, key] >= MAX_REPORTS:
            self._ledger.drop("shed", _DROPS["shed"], now)
            return None
        self._taken[node.name, key] += 1
        node.listed_reports += 1
        return key

    def _tell(self, rows: dict[str, list[_Row]]) -> None:
        listeners, unix_offset = self._listeners.overhearing(), time.time() - time.monotonic()
        for name, own in rows.items() if listeners else ():
            times, keys, rssi = map(np.array, zip(*((it.time, it.key, it.report.rssi_dbm) for it in own), strict=True))
            heard = HeardReports(name, times + unix_offset, keys, rssi, {it.key: it.report.label for it in own})
            listeners.tell(lambda it: it.on_heard(heard))  # noqa: B023

    def _readings(self, rows: dict[str, list[_Row]]) -> list[Readings]:
        if not ((model := self._setup.model) and self._usable()):
            return []
        known = model.site.router_names
        kept = sorted(
            (it.time, known.index(name), it.key, it.report.rssi_dbm)
            for name in rows.keys() & known
            for it in rows[name]
            if it.key in self._listed.keys
        )
        if not kept:
            return []
        times, routers, keys, rssi = map(np.array, zip(*kept, strict=True))
        return [replace(read_rssi(times, routers, rssi, model.features), sender=keys)]
