"""The hub: a loop that waits for readings, has them located, and tells its listeners."""

import math
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from edge.hub.config.choices import Choices
from edge.hub.config.settings import Settings
from edge.hub.config.state import StateFile
from edge.hub.health.problems import Ledger, ProblemLog, Tally, as_problems
from edge.hub.health.report import blank_report, overall_state
from edge.hub.history.history import History, history_path
from edge.hub.household.household import Household
from edge.hub.locating.engine import LocationEngine
from edge.hub.locating.memory import keep_working_memory, release_memory
from edge.hub.locating.reloading import Reloader
from edge.hub.locating.replanning import former_names
from edge.hub.outputs.listener import Listener, Listeners
from edge.hub.sources.nexmon.source import Nexmon
from edge.hub.sources.nodes.source import Nodes
from edge.hub.sources.source import Setup, Sources
from edge.locate import Model
from edge.site import Site

TICK_S = 1.0  # Between health reports, which is as often as the agents send heartbeats.
# Between writes of the state file. It trades the learning that a crash loses for wear on a memory card.
SAVE_S = 60.0
LAST_SAVE_S = 2.0  # How long a hub that stops waits for that file. It is well within the unit's TimeoutStopSec.


class Hub:
    """Listens from the moment it is made; `run` does the rest. `path` is a model file, or a site file (.toml).

    Other threads may use all but `add`, `run` and `close`. `state` stands in for the file that the settings name.
    """

    def __init__(
        self, settings: Settings, path: Path, listeners: Iterable[Listener] = (), state: StateFile | None = None
    ) -> None:
        self.path, self.state = Path(path), state or StateFile(settings.state)
        self.choices = Choices(settings, self.state, lambda: self._nexmon.wake())
        self._ledger, self._log = Ledger(), ProblemLog()
        self._listeners = Listeners(listeners, self._ledger)
        self._files = Reloader(
            self.path, settings.site, self._start_engine, lambda: self._nexmon.wake(), bool(settings.web)
        )
        self._nexmon = Nexmon(self.settings, self.state, self._ledger, self._listeners)
        nodes = Nodes(self.settings, self._ledger, self._listeners, self._nexmon.wake)
        self._sources = Sources([self._nexmon, nodes], self._ledger)
        self.household = Household(self.state, self._listeners)
        kept_in = self.state.kept_in
        self.history = History(history_path(kept_in) if kept_in else None, self.settings, self.household)
        self._listeners.append(self.history)
        # What the parts were last set up for.
        self._site: Site | None = None
        self._engine: LocationEngine | None = None
        self._settings: Settings | None = None
        self._tick_at = self._save_at = 0.0  # When each is next due, by the monotonic clock.
        self._busy_s, self._busy = 0.0, Tally()  # The time spent on cycles.
        self._stopping = self._reload_asked = False

    @property
    def address(self) -> str:
        """Where agents connect, with the real port."""
        return self._nexmon.address

    @property
    def settings(self) -> Settings:
        """The settings that the hub was given, with the operator's choices."""
        return self.choices.settings

    @property
    def devices(self) -> dict[str, int]:
        return {device.name: device.mac for device in self.settings.devices}

    def last_seen(self) -> dict[str, dict[str, Any]]:
        """When and where each listed device was last located, also in an earlier run. By MAC."""
        return self.household.last_seen()

    def add(self, listener: Listener) -> None:
        """Add a listener. Call it before `run`."""
        self._listeners.append(listener)

    def track(self, name: str, mac: int | str) -> None:
        """List another device, also for later runs. A bad or duplicate name or MAC is an InputError."""
        self.choices.add_device(name, mac)

    def untrack(self, name: str) -> None:
        self.choices.remove_device(name)

    def use(self, path: Path) -> None:
        """Load this model or site file soon. If it is refused, the health report says why. Safe in a signal handler."""
        self.path, self._reload_asked = Path(path), True
        self._nexmon.wake()

    def stop(self) -> None:
        """Have `run` return. Safe in a signal handler."""
        self._stopping = True
        self._nexmon.wake()

    def run(self) -> None:
        """Locate until `stop` is called, and then close everything."""
        try:
            keep_working_memory()
            self._files.start()
            self._tick_at = time.monotonic()
            while not self._stopping:
                self._follow_changes()
                if (now := time.monotonic()) >= self._tick_at:
                    self._tick(now)
                self._wait()
                self._cycle(time.monotonic())
            self._follow_changes()
            self._save(wait_s=LAST_SAVE_S)
        finally:
            self.close()

    def close(self) -> None:
        """Needed only for a hub that is never run."""
        self._listeners.tell(lambda it: it.close())
        self._files.close()
        for source in self._sources:
            source.close()

    def _wait(self) -> None:
        due = min(source.due() for source in self._sources)
        if engine := self._engine:
            self._nexmon.wait(min(self._tick_at, engine.foreseen_at()), min(due, engine.due()), engine.expected_at())
        else:
            self._nexmon.wait(self._tick_at, due, -math.inf)

    def _cycle(self, now: float) -> None:
        """Read the sources, locate, and publish."""
        self._nexmon.spared = self._engine.spare() if self._engine else {}
        readings, rebooted = self._sources.read(now), [name for it in self._sources for name in it.rebooted()]
        if fixes := self._engine.step(readings, rebooted, now) if self._engine else []:
            self.household.publish(fixes)
        done = time.monotonic()
        self._busy_s += done - now
        if readings or fixes:
            for source in self._sources:
                source.note(fixes, done - now, done)

    def _follow_changes(self) -> None:
        """Set the parts up again if the site, the model or the settings have changed."""
        if self._reload_asked:
            self._reload_asked = False
            self._files.use(self.path)
        plan, engine, settings = self._files.plan, self._files.engine, self.settings
        site = plan or (engine.model.site if engine else None)
        if site is self._site and engine is self._engine and settings is self._settings:
            return
        now = self._save_at = time.monotonic()
        former = former_names(self.state.current.renamed, site.router_names if site else ())
        if engine:
            engine.follow(plan, former, settings)
        model = engine.model if engine else None
        for source in self._sources:
            source.arrange(Setup(settings, site, model, former), now)
        if settings is not self._settings:
            self._listeners.tell(lambda it: it.on_settings(settings))
        self.household.follow(settings, now)
        if site and (site is not self._site or engine is not self._engine):
            self.household.settle(site, model)
            if engine:
                engine.resume(self.household.zones())
            self._listeners.tell(lambda it: it.on_site(site, model))
        self._site, self._engine, self._settings = site, engine, settings

    def _tick(self, now: float) -> None:
        late_s, self._tick_at = now - self._tick_at, now + TICK_S
        for source in self._sources:
            source.tick(late_s if late_s > TICK_S else 0.0, now)
        self.household.expire(max(source.heard_at() for source in self._sources))
        if now >= self._save_at:
            self._save_at = now + SAVE_S
            self._save()
            release_memory()
        self._report_health(now)

    def _report_health(self, now: float) -> None:
        """Each part adds its own to a blank report."""
        health, (busy, seconds) = blank_report(), self._busy.growth({"": [self._busy_s]}, now)
        health["site"], health["time"] = self._site.name if self._site else None, round(time.time(), 3)
        health["busy"], health["dropped"] = round(busy[""][0] / seconds, 3), dict(self._ledger.dropped)
        unsaved = {"state": message} if (message := self.choices.review()) else {}
        health["problems"] = as_problems(self._ledger.recent(now) | self._files.problems | unsaved)
        for part in (self._sources, self._engine, self.household):
            if part:
                part.add_health(health, now)
        self._listeners.tell(lambda it: it.add_health(health))
        if self._engine:
            self._engine.note_offline(health["routers"])
        health["state"] = overall_state(health)
        self._log.update(health)
        self._listeners.tell(lambda it: it.on_health(health))

    def _start_engine(self, model: Model) -> LocationEngine:
        return LocationEngine(model, self.settings, self.state.current.calibration or None, self._ledger)

    def _save(self, wait_s: float = 0.0) -> None:
        if self._engine:
            self.state.note(calibration=self._engine.calibration())
        self._nexmon.save()
        self.household.save()
        self.state.save(wait_s)
