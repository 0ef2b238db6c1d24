"""The hub: a loop that waits for frames, has them located, and tells its listeners."""

import logging
import math
import time
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from edge.arrays import Bytes, Float, Int
from edge.csi.mac import format_mac
from edge.errors import InputError
from edge.hub.config.choices import Choices
from edge.hub.config.settings import Settings
from edge.hub.config.state import StateFile
from edge.hub.health.reporter import DROP_REASONS, HealthReporter, overall_state
from edge.hub.health.routers import ProblemLog
from edge.hub.household.presence import Presence, is_inside, last_seen_json
from edge.hub.intake.links import RecentProblems
from edge.hub.intake.prompt import Prompter
from edge.hub.intake.receiver import Intake
from edge.hub.locating.engine import TRANSIT_S, LocationEngine
from edge.hub.locating.memory import keep_working_memory, release_memory
from edge.hub.locating.pipeline import Pipeline
from edge.hub.locating.reloading import Reloader
from edge.hub.locating.replanning import former_names, why_fit_is_due
from edge.hub.outputs.listener import Listener
from edge.locate import Fix, Model
from edge.locate.windows import EARLY, GATHER_S
from edge.site import Site

log = logging.getLogger(__name__)

TICK_S = 1.0  # Between health reports, which is as often as the agents send heartbeats.
# Between writes of the state file. It trades the learning that a crash loses for wear on a memory card.
SAVE_S = 60.0
LAST_SAVE_S = 2.0  # How long a hub that stops waits for that file. It is well within the unit's TimeoutStopSec.
# A cycle has a fixed cost of a few milliseconds, which the devices in it share. So cycles start at least this far
# apart, and frames that can give no fix yet wait for up to MAX_WAIT_S. Both trade delay for CPU time.
MIN_CYCLE_S = 0.012
MAX_WAIT_S = 0.1
JITTER_S = 0.002  # How much later than expected a steady sender's frame may come without costing a second wake.


class Hub:
    """Listens from the moment it is made; `run` does the rest. `path` is a model file, or a site file (.toml).

    Other threads may use all but `add`, `run` and `close`. `state` stands in for the file that the settings name.
    """

    def __init__(
        self, settings: Settings, path: Path, listeners: Iterable[Listener] = (), state: StateFile | None = None
    ) -> None:
        self.path, self.state = Path(path), state or StateFile(settings.state)
        self.choices = Choices(settings, self.state, lambda: self._intake.wake())
        self._listeners = list(listeners)
        self._dropped, self._problems = Counter(dict.fromkeys(DROP_REASONS, 0)), RecentProblems()
        self._files = Reloader(
            self.path, settings.site, self._start_engine, lambda: self._intake.wake(), bool(settings.web)
        )
        self._intake = Intake(settings, self._dropped, self._problems)
        self._pipeline = Pipeline(settings, self._dropped, self._problems)
        self._presence = Presence(self._announce)
        self._prompter = _prompter(self.settings)
        self._reporter, self._log = HealthReporter(self._intake, self._presence, self._dropped, TICK_S), ProblemLog()
        # What the parts were last set up for.
        self._arranged: tuple[Site | None, LocationEngine | None, Settings | None] = None, None, None
        self._names: dict[int, str] = {}  # The listed devices, by MAC.
        self._newest: dict[int, Fix] = {}  # By MAC, in Unix time.
        self._fit_due: str | None = None
        self._tick_at = self._save_at = 0.0  # When each is next due, by the monotonic clock.
        self._cycle_at = 0.0  # When the last cycle began.
        self._unix_offset = 0.0  # Unix time less the monotonic clock.
        self._timing_arrivals = False  # Whether to wake for each message of the next frame.
        self._tapped = False  # Whether any listener wants the datagrams.
        self._stopping = self._reload_asked = False

    @property
    def address(self) -> str:
        """Where agents connect, with the real port."""
        return self._intake.address

    @property
    def settings(self) -> Settings:
        """The settings that the hub was given, with the operator's choices."""
        return self.choices.settings

    @property
    def devices(self) -> dict[str, int]:
        return {device.name: device.mac for device in self.settings.devices}

    def last_seen(self) -> dict[str, dict[str, Any]]:
        """When and where each listed device was last located, also in an earlier run. By MAC."""
        seen = self.state.current.last_seen | {
            format_mac(it.device): last_seen_json(it) for it in [*self._newest.values()]
        }
        return {mac: seen[mac] for mac in map(format_mac, self.devices.values()) if mac in seen}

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
        self._intake.wake()

    def stop(self) -> None:
        """Have `run` return. Safe in a signal handler."""
        self._stopping = True
        self._intake.wake()

    def run(self) -> None:
        """Locate until `stop` is called, and then close everything."""
        try:
            keep_working_memory()
            self._tapped = any(type(it).on_datagrams is not Listener.on_datagrams for it in self._listeners)
            self._files.start()
            self._tick_at = time.monotonic()
            while not self._stopping:
                self._follow_changes()
                self._run_timers(time.monotonic())
                self._wait_for_work()
                self._cycle(time.monotonic())
            self._save(wait_s=LAST_SAVE_S)
        finally:
            self.close()

    def close(self) -> None:
        """Needed only for a hub that is never run."""
        self._notify("close")
        self._files.close()
        self._intake.close()
        self._prompter.close()

    def _wait_for_work(self) -> None:
        """Wait until there is work. Frames are left to pile up for as long as that delays no fix.

        Mostly the hub sleeps meanwhile, which is cheaper than waking for each message. Once a tick it does wake for
        each message of one frame, because exact times of arrival are needed to follow the agents' clocks.
        """
        intake, soonest = self._intake, self._cycle_at + MIN_CYCLE_S
        timers_at = min(self._tick_at, self._prompter.due())
        deadline = min(max(self._pipeline.due(), soonest), timers_at)
        next_window, now = self._pipeline.next_window(), time.monotonic()
        if now < next_window < now + MAX_WAIT_S and not self._timing_arrivals:  # A steady sender needs no waking for.
            expected = next_window + EARLY / self.settings.rate_hz + GATHER_S + TRANSIT_S + JITTER_S
            time.sleep(max(min(expected, deadline) - now, 0))
            intake.receive()
            if intake.oldest + GATHER_S + TRANSIT_S <= time.monotonic():
                return
        while not intake.full:
            if waiting := intake.oldest < math.inf:
                batched_until = max(intake.oldest, min(next_window, intake.oldest + MAX_WAIT_S))
                deadline = min(deadline, max(batched_until + GATHER_S + TRANSIT_S, soonest))
            remaining_s = deadline - (now := time.monotonic())
            if waiting and not (self._timing_arrivals and now < intake.oldest + GATHER_S):
                time.sleep(max(remaining_s, 0))
            elif intake.wait(remaining_s) and remaining_s > 0:
                intake.receive()
                continue
            self._timing_arrivals &= intake.oldest == math.inf
            intake.receive()
            return

    def _cycle(self, now: float) -> None:
        """Pass what was received through the pipeline, and publish the fixes."""
        self._pipeline.note_restarts()
        if self._intake.oldest == math.inf and now < self._pipeline.due():
            self._intake.skip()
            return
        self._cycle_at, self._unix_offset = now, time.time() - time.monotonic()
        behind, received = self._intake.full, self._intake.collect(now)
        if fixes := self._pipeline.process(received, now, behind, self._forward_datagrams if self._tapped else None):
            self._publish(fixes)
        self._reporter.busy_s += time.monotonic() - now

    def _forward_datagrams(self, router: str, times: Float, payloads: Bytes, senders: Int) -> None:
        self._notify("on_datagrams", router, times + self._unix_offset, payloads, senders)

    def _publish(self, fixes: list[Fix]) -> None:
        named = [(self._names[fix.device], fix) for fix in fixes if fix.device in self._names]
        dated = [(name, fix.later(self._unix_offset)) for name, fix in named]
        self._newest.update({fix.device: fix for _, fix in dated})
        self._notify("on_fixes", dated)
        self._reporter.count_fixes([name for name, _ in named], time.monotonic() - min(fix.time for fix in fixes))
        for name, fix in named:
            if is_inside(fix) or not self.settings.away_when_outside:
                self._presence.record_fix(name, fix)
            else:
                self._presence.record_outside(name)

    def _announce(self, device: str, home: bool, zone: str) -> None:
        self._notify("on_presence", device, home, zone)

    def _follow_changes(self) -> None:
        """Set the parts up again if the site, the model or the settings have changed."""
        if self._reload_asked:
            self._reload_asked = False
            self._files.use(self.path)
        plan, engine, settings = self._files.plan, self._files.engine, self.settings
        site = plan or (engine.model.site if engine else None)
        site_before, engine_before, settings_before = self._arranged
        if site is site_before and engine is engine_before and settings is settings_before:
            return
        now = self._save_at = time.monotonic()
        self._arranged = site, engine, settings
        former = former_names(self.state.current.renamed, site.router_names if site else ())
        if engine:
            engine.follow(plan, former)
            self._fit_due = why_fit_is_due(engine.model.site, plan)
        self._intake.expect(site.router_names if site else (), now, former)
        boots = {former.get(name, name): boot for name, boot in self.state.current.radio_boots.items()}
        for name, link in self._intake.links.items():
            link.radio_boot = link.radio_boot or boots.get(name, "")
        self._pipeline.arrange(site, self._intake.links.values(), engine, settings.devices)
        if settings is not settings_before:
            self._notify("on_settings", settings)
        if not settings_before or settings.devices != settings_before.devices:
            self._follow_devices(settings, now, at_start=not settings_before)
        if site and (site is not site_before or engine is not engine_before):
            zones = {"", *(zone.name for zone in site.zones)}
            for mac, name in self._names.items():
                seen = self.state.current.last_seen.get(format_mac(mac))
                if seen and engine and not engine_before and seen.get("zone", "") in zones:
                    self._presence.resume(name, seen, time.time() - seen["time"])
                if engine and (status := self._presence.devices[name]).home:
                    engine.localizer.resume(mac, status.zone)
            self._notify("on_site", site, engine.model if engine else None)

    def _follow_devices(self, settings: Settings, now: float, at_start: bool) -> None:
        self._names = {device.mac: device.name for device in settings.devices}
        self._reporter.watch(self._names.values())
        self._newest = {mac: fix for mac, fix in self._newest.items() if mac in self._names}
        self._presence.watch({it.name: it.away_after_s or settings.away_after_s for it in settings.devices}, now)
        try:
            if not at_start:
                before, self._prompter = self._prompter, _prompter(settings)
                before.close()
        except InputError as error:
            self._problems.note("prompt", str(error), now)
        self._notify("on_devices", {device.name: device.mac for device in settings.devices})

    def _run_timers(self, now: float) -> None:
        self._prompter.tick(now)
        if now < self._tick_at:
            return
        if (stalled_s := now - self._tick_at) > TICK_S:
            self._intake.discount_stall(stalled_s)
        self._tick_at, self._timing_arrivals = now + TICK_S, True
        self._presence.expire(max((link.heard_at for link in self._intake.links.values()), default=-math.inf))
        self._intake.tell_devices(self._names, any(it.wants_every_sender() for it in self._listeners), now)
        if now >= self._save_at:
            self._save_at = now + SAVE_S
            self._save()
            release_memory()
        self._pipeline.count(now)
        self._report_health(now)

    def _report_health(self, now: float) -> None:
        site, engine, _ = self._arranged
        lasting = {"state": self.choices.review(), "fit_due": self._fit_due}
        problems = self._problems.recent(now) | self._files.problems
        problems |= {code: message for code, message in lasting.items() if message}
        health = self._reporter.report(site, engine, problems, now)
        self._notify("add_health", health)
        health["state"] = overall_state(health)
        self._log.update(health)
        self._notify("on_health", health)

    def _start_engine(self, model: Model) -> LocationEngine:
        return LocationEngine(
            model, self.settings.rate_hz, self.settings.devices, self.state.current.calibration or None
        )

    def _save(self, wait_s: float = 0.0) -> None:
        if engine := self._pipeline.engine:
            self.state.note(calibration=engine.calibration())
        if links := self._intake.links:
            self.state.note(radio_boots={name: link.radio_boot for name, link in links.items() if link.radio_boot})
        self.state.note(last_seen=self.last_seen())
        self.state.save(wait_s)

    def _notify(self, event: str, *arguments: Any) -> None:
        """Call the method `event` of every listener."""
        for listener in self._listeners:
            try:
                getattr(listener, event)(*arguments)
            except Exception as error:  # An output that fails must not take the others with it.
                name, now = type(listener).__name__, time.monotonic()
                if "output" not in self._problems.recent(now):
                    log.exception("%s failed", name)
                self._problems.note("output", f"{name} failed ({error!r:.200}); report this as a bug", now)


def _prompter(settings: Settings) -> Prompter:
    return Prompter([device.address for device in settings.devices if device.address], settings.prompt_hz)
