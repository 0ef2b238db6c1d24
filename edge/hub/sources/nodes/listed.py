"""Which listed device a report is of."""

from collections.abc import Iterable

from edge.hub.config.settings import MAX_DEVICES
from edge.hub.sources.nodes.messages import Alias, Report

MAX_ALIASES = 2 * MAX_DEVICES


class Listed:
    """A device may be listed by its own id, its alias or a fixed MAC. Aliases of other devices are not kept."""

    def __init__(self) -> None:
        self.keys: set[int] = set()
        self._aliases: dict[int, int] = {}  # By a device's own key.
        self._meant: dict[int | None, int] = {}  # The listed key, by each that may stand for it.

    def follow(self, keys: Iterable[int]) -> None:
        self.keys = set(keys)
        self._aliases = {key: alias for key, alias in self._aliases.items() if {key, alias} & self.keys}
        pairs = [*self._aliases.items(), *((alias, key) for key, alias in self._aliases.items())]
        self._meant = {
            one: other for one, other in (*pairs, *zip(self.keys, self.keys, strict=True)) if other in self.keys
        }

    def note(self, news: Alias) -> None:
        changed = self._aliases.pop(news.key, None) is not None
        if news.alias is not None and {news.key, news.alias} & self.keys and len(self._aliases) < MAX_ALIASES:
            self._aliases[news.key], changed = news.alias, True
        if changed:
            self.follow(self.keys)

    def key_of(self, report: Report) -> int | None:
        return self._meant.get(report.identity.key, self._meant.get(report.mac))
