"""Which of the plan's routers a node is, and how each is doing. Time is an argument."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from edge.hub.health.causes import NODE_OFFLINE
from edge.hub.health.problems import Tally, as_problems
from edge.hub.health.report import RouterReport, RouterState
from edge.hub.sources.nodes.messages import News
from edge.text import fold

QUIET_S = 20.0  # A node that is up is heard at least this often, since its telemetry comes every 15 s.
OFFLINE_S = 3 * QUIET_S  # For one that left no will.
MAX_STRANGERS = 16  # Names of nodes that are not on the plan. A sender of many cannot fill the report.


def loosely(name: str) -> str:
    """A name's ASCII letters and digits, which are all that ESPresense keeps of a room's name in its topics."""
    return re.sub("[^a-z0-9]", "", re.sub(r"[^\0-~]", "", name).lower())


@dataclass
class Node:
    name: str
    expected_at: float
    heard_at: float = -math.inf
    gone: bool = False  # Whether its last message said so.
    version: str = ""
    reports: int = 0  # Since the hub started.
    listed_reports: int = 0

    def hear(self, news: News, now: float) -> None:
        self.gone, self.version = not news.online, news.version or self.version
        self.heard_at = now if news.online else self.heard_at
        self.reports += len(news.reports)


class Roster:
    def __init__(self) -> None:
        self._nodes: dict[str, Node] = {}
        self._by_spelling: dict[str, Node] = {}
        self._strangers: dict[str, float] = {}
        self._tally = Tally()

    def expect(self, routers: Sequence[str], former: Mapping[str, str], now: float) -> None:
        """A node may go on under a router's `former` name. A spelling that fits two routers stands for neither."""
        known = {former.get(name, name): node for name, node in self._nodes.items()}
        self._nodes = {name: known.get(name) or Node(name, now) for name in routers}
        names = {old: new for old, new in former.items() if new in self._nodes} | {name: name for name in routers}
        self._by_spelling = {}
        for spell in (loosely, lambda name: fold(name).replace(" ", "_"), fold):
            owners: dict[str, set[str]] = {}
            for name, owner in names.items():
                owners.setdefault(spell(name), set()).add(owner)
            self._by_spelling |= {it: self._nodes[min(own)] for it, own in owners.items() if it and len(own) == 1}
        for name, node in self._nodes.items():
            node.name = name

    def find(self, name: str) -> Node | None:
        return self._by_spelling.get(fold(name)) or self._by_spelling.get(loosely(name))

    def note_stranger(self, name: str, now: float) -> None:
        if name and (name in self._strangers or len(self._strangers) < MAX_STRANGERS):
            self._strangers[name] = now

    def strangers(self, now: float) -> list[str]:
        """The nodes that sent lately, and are not on the plan."""
        self._strangers = {name: at for name, at in self._strangers.items() if now - at < OFFLINE_S}
        return [name for name in self._strangers if not self.find(name)]

    def listened_until(self, now: float) -> float:
        heard_at = max((node.heard_at for node in self._nodes.values() if not node.gone), default=-math.inf)
        return min(now, heard_at + QUIET_S)

    def report(self, now: float, cut_off: bool) -> dict[str, RouterReport]:
        """Call it about once a second. If the hub is `cut_off` from the broker, no node is to blame for its silence."""
        counters = {name: (node.reports, node.listed_reports) for name, node in self._nodes.items()}
        grown, seconds = self._tally.growth(counters, now)
        reports: dict[str, RouterReport] = {}
        for name, node in self._nodes.items():
            state = "offline" if cut_off else _state(node, now)
            reports[name] = {
                "state": state,
                "rate": round(grown[name][0] / seconds, 1),
                "heard": round(grown[name][1] / seconds, 1),
                "loss": 0.0,
                "problems": as_problems({"offline": NODE_OFFLINE} if state == "offline" and not cut_off else {}),
                "version": node.version or None,
                "quiet_s": round(max(now - node.heard_at, 0), 2) if node.heard_at > -math.inf else None,
                "locked_out": False,
            }
        return reports


def _state(node: Node, now: float) -> RouterState:
    if not node.gone and now - node.heard_at < OFFLINE_S:
        return "ok"
    return "starting" if not node.gone and now - node.expected_at < QUIET_S else "offline"
