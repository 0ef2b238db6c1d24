"""The seam between receivers and the hub: a source yields readings, and its own health."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from edge.csi.readings import Readings
from edge.hub.config.settings import Settings
from edge.hub.health.problems import MESSAGES, Ledger, as_problems
from edge.hub.health.report import HealthReport, RouterReport, is_connected
from edge.locate import Fix, Model
from edge.site import Site


@dataclass(frozen=True)
class Setup:
    """What the hub works with, until the site, the model or the settings change."""

    settings: Settings
    site: Site | None  # Its routers are the ones to listen to.
    model: Model | None  # Readings are in its features, and its routers' order. Without one, none are wanted.
    former: Mapping[str, str]  # The routers' present names, by their earlier ones.


class Source:
    """One kind of receiver. Each method is called on the hub's thread, with times by its monotonic clock."""

    def arrange(self, setup: Setup, now: float) -> None:
        """At the start, and whenever the setup has changed."""

    def due(self) -> float:
        """When `read` next has work without any new message. A source with a thread of its own also wakes the hub."""
        return math.inf

    def read(self, now: float) -> list[Readings]:
        """The listed devices' readings that have come since the last call. It runs in every cycle, and never blocks."""
        return []

    def rebooted(self) -> list[str]:
        """The routers whose phases may have changed since the last call."""
        return []

    def note(self, fixes: Sequence[Fix], spent_s: float, now: float) -> None:
        """What a cycle gave and how long it took, for a source that sheds load."""

    def tick(self, stalled_s: float, now: float) -> None:
        """Once a second. The hub itself may have stood still, which is no sign that a router is gone."""

    def heard_at(self) -> float:
        """Until when its receivers are known to have listened. Only a silence before then counts against a device."""
        return -math.inf

    def routers(self, now: float) -> dict[str, RouterReport]:
        """The health of the site's routers, if they are of its kind. Asked once a second."""
        return {}

    def unknown_routers(self, now: float) -> list[str]:
        """The names of routers that sent lately, and are not in the site."""
        return []

    def problems(self) -> dict[str, str]:
        """What is wrong for as long as this setup lasts, by code."""
        return {}

    def why_blind(self) -> str | None:
        """What to say when no router is connected, if the site's are of its kind and it has its own words for that."""
        return None

    def close(self) -> None:
        """The hub has stopped."""


class Sources(list[Source]):
    """All of a hub's sources."""

    def __init__(self, sources: Sequence[Source], ledger: Ledger) -> None:
        super().__init__(sources)
        self._ledger = ledger

    def read(self, now: float) -> list[Readings]:
        readings = []
        for source in self:
            try:
                readings += source.read(now)
            except Exception as error:  # No frame, however strange, may end the hub.
                self._ledger.note_bug("failure", "reading frames", error, now)
        return readings

    def add_health(self, health: HealthReport, now: float) -> None:
        """Only one source at a time has the site's routers."""
        routers = health["routers"]
        for source in self:
            health["problems"] += as_problems(source.problems())
            health["unknown_routers"] += source.unknown_routers(now)
            routers |= source.routers(now)
        health["blind"] = not any(map(is_connected, routers.values()))
        if all(router["state"] == "offline" for router in routers.values()):
            code = "blind" if routers else "no_routers"
            own = next(filter(None, (source.why_blind() for source in self)), None) if routers else None
            health["problems"][:0] = as_problems({code: own or MESSAGES[code]})
