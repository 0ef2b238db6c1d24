"""What the hub tells its outputs: MQTT, metrics, the web page and the survey."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from time import monotonic
from typing import TYPE_CHECKING

from edge.hub.health.problems import Ledger
from edge.hub.health.report import HealthReport

if TYPE_CHECKING:
    from edge.hub.config.settings import Settings
    from edge.hub.household.people import Rooms, Whereabouts
    from edge.hub.outputs.heard import Heard
    from edge.locate import Fix, Model
    from edge.site import Site


class Listener:
    """An output overrides what it needs. Every method is called on the hub's thread, and must never block.

    Times are Unix seconds by the hub's clock. An exception is logged, and harms neither the hub nor other outputs.
    """

    def on_site(self, site: "Site", model: "Model | None") -> None:
        """At the start, and whenever another site or model comes into use."""

    def on_settings(self, settings: "Settings") -> None:
        """At the start, and whenever the operator changes one on the web page."""

    def on_devices(self, devices: dict[str, int]) -> None:
        """The tracked devices' MACs by name: at the start, and whenever the list changes."""

    def on_heard(self, heard: "Heard") -> None:
        """What one router heard, which may be of senders that are not listed."""

    def wants_every_sender(self) -> bool:
        """Asked once a second. While any output does, unlisted senders are heard wherever that is possible."""
        return False

    def on_fixes(self, fixes: Sequence[tuple[str, "Fix"]]) -> None:
        """New fixes, each with its device's name."""

    def on_presence(self, device: str, home: bool, zone: str) -> None:
        """A device came, left or changed zone. `zone` is empty when it is away or in none."""

    def on_household(self, people: Mapping[str, "Whereabouts"], rooms: "Rooms") -> None:
        """Where each person is, and who is in each zone, whenever either changes. They are never altered later."""

    def add_health(self, health: HealthReport) -> None:
        """Add this output's own state and problems to the report, before any output is given it."""

    def on_health(self, health: HealthReport) -> None:
        """Once a second: the report that docs/hub.md describes, as plain JSON values. It must not be changed."""

    def close(self) -> None:
        """The hub has stopped. This alone may wait, for a second or two."""


class Listeners(list[Listener]):
    """All of a hub's listeners."""

    def __init__(self, listeners: Iterable[Listener], ledger: Ledger) -> None:
        super().__init__(listeners)
        self._ledger = ledger

    def overhearing(self) -> "Listeners":
        """Those that have a use for `on_heard`. Without any, a source spares itself that work."""
        return Listeners((it for it in self if type(it).on_heard is not Listener.on_heard), self._ledger)

    def tell(self, news: Callable[[Listener], None]) -> None:
        for listener in self:
            try:
                news(listener)
            except Exception as error:  # An output that fails must not take the others with it.
                self._ledger.note_bug("output", type(listener).__name__, error, monotonic())
