"""One model at work: from readings to fresh fixes, by the same localizer as `csiloc locate`."""

import json
import logging
import math
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from edge.csi.readings import Readings
from edge.errors import InputError
from edge.hub.config.settings import Settings
from edge.hub.health.problems import ENOUGH_FRAMES, MESSAGES, Ledger, Tally, as_problems
from edge.hub.health.report import HealthReport, RouterReport, is_connected
from edge.hub.locating.foresight import Foresight
from edge.hub.locating.replanning import on_plan, why_fit_is_due
from edge.locate import Fix, Localizer, Model
from edge.locate.windows import TRANSIT_S
from edge.site import Site
from edge.site.geometry import beyond
from edge.site.sitefile import ON_THE_PLAN_M

log = logging.getLogger(__name__)

# The share of frames that must be narrower than the survey's before that is reported. It is high,
# because a device that uses the whole channel still sends some narrow frames.
NARROW_SHARE = 0.9


class LocationEngine:
    """`state` is the calibration that an earlier run learned. A device with a `position` is pinned there."""

    def __init__(self, model: Model, settings: Settings, state: dict[str, Any] | None, ledger: Ledger) -> None:
        self.model = self._fitted = model
        self._settings, self._state, self._ledger = settings, state, ledger
        self._pins = {device: device.position for device in settings.devices if device.position}
        if model.features.signal == "cir":
            raise InputError("was fitted to a channel sounder, which no agent sends; fit it to a survey of captures")
        for device, position in self._pins.items():
            if min(beyond(each.outline, np.array([position]))[0] for each in model.site.storeys) > ON_THE_PLAN_M:
                raise InputError(f"the position of device {device.name!r} is outside its site; correct the settings")
        self._frames = self._narrow_frames = 0
        self._fit_due: str | None = None
        self._tally = Tally()
        self._begin()

    def follow(self, plan: Site | None, former: Mapping[str, str], settings: Settings) -> None:
        """Take up the plan's zones and names, and forget devices that are no longer listed."""
        for mac in {device.mac for device in self._settings.devices} - {device.mac for device in settings.devices}:
            self._localizer.forget(mac)
            self._foresight.forget(mac)
        self._settings = settings
        if (model := on_plan(self._fitted, plan, former)).site != self.model.site:
            self.model = model
            self._restart()
        self._fit_due = why_fit_is_due(self.model.site, plan)

    def resume(self, zones: Mapping[int, str]) -> None:
        """Name the zones that devices were in under another model."""
        for mac, zone in zones.items():
            self._localizer.resume(mac, zone)

    def calibration(self) -> dict[str, Any]:
        """What was learned live. If a failure has spoilt that, it is what had been learned when last asked."""
        with suppress(Exception):
            self._state = json.loads(json.dumps(self._localizer.state(), allow_nan=False))
        return self._state or {}

    def due(self) -> float:
        """When `step` next has a window to close, even without new readings."""
        window_end = self._localizer.due()
        return math.inf if window_end is None else window_end + TRANSIT_S

    def foreseen_at(self) -> float:
        """When `step` next has a fix that needs no readings."""
        return self._foresight.due()

    def expected_at(self) -> float:
        """The time of the next frame that a fix needs, unless a silent device speaks first."""
        return self._localizer.next_window(self._foresight.needed_at)

    def spare(self) -> Mapping[int, float]:
        """For each fast sender, a time before which its frames need not be read."""
        return self._localizer.spare()

    def step(self, readings: Sequence[Readings], rebooted: Iterable[str], now: float) -> list[Fix]:
        """Take in readings, and the names of routers that have restarted. Gives the fixes that are due and fresh."""
        for router in rebooted:
            log.info("router %s: has restarted, which may have changed its phases", router)
            self._localizer.note_reboot(router)
        try:
            for part in readings:
                self._push(part)
            fixes = self._localizer.advance(now - TRANSIT_S)
            if self.model.features.taps:  # RSSI costs nothing to read.
                fixes = self._foresight.merge(fixes, now)
        except Exception as error:  # No frame, however strange, may end the hub. The tracks start again.
            self._ledger.note_bug("failure", "the localizer", error, now)
            self._ledger.dropped["failure"] += sum(map(len, readings))
            self._restart()
            return []
        oldest = time.monotonic() - self._settings.max_age_s
        fresh = [fix for fix in fixes if fix.time >= oldest and _finite(fix)]
        self._ledger.dropped["stale_fix"] += len(fixes) - len(fresh)
        return fresh

    def note_offline(self, routers: Mapping[str, RouterReport]) -> None:
        """Say how the routers are, since the silence of one that is down tells nothing of where a device is."""
        connected = {name for name, report in routers.items() if is_connected(report)}
        self._localizer.note_offline(set(self.model.site.router_names) - connected)

    def add_health(self, health: HealthReport, now: float) -> None:
        """Add what the model finds wrong with the site, and with each router that is connected."""
        frames, narrow_frames = self._tally.growth({"": (self._frames, self._narrow_frames)}, now)[0][""]
        drift = float(self._localizer.drift())
        conditions = {
            "drift": drift > 1,
            "narrow": frames >= ENOUGH_FRAMES and narrow_frames > NARROW_SHARE * frames,
            "no_devices": not self._settings.devices,
        }
        health["model"], health["drift"] = self.model.identity, round(drift, 2)
        health["problems"] += as_problems({"fit_due": self._fit_due} if self._fit_due else {})
        health["problems"] += as_problems({code: MESSAGES[code] for code, holds in conditions.items() if holds})
        flagged = {name: "not_in_model" for name in health["routers"] if name not in self.model.site.router_names}
        flagged |= dict.fromkeys(self._localizer.stale_routers(), "stale_phases")
        flagged |= dict.fromkeys(self._localizer.drifted_routers(), "drifted")
        for name, router in health["routers"].items():
            if name in flagged and is_connected(router):
                router["problems"] += as_problems({flagged[name]: MESSAGES[flagged[name]]})
                router["state"] = "degraded" if router["state"] == "ok" else router["state"]

    def _push(self, readings: Readings) -> None:
        self._frames += len(readings.time)
        if (offsets := self.model.card.offsets) and self.model.features.taps:
            self._narrow_frames += int(np.count_nonzero(readings.width < offsets.width))
        self._localizer.push(readings)

    def _restart(self) -> None:
        """Forget every track, but keep the calibration."""
        self.calibration()
        self._begin()

    def _begin(self) -> None:
        self._localizer = Localizer(self.model, self._settings.rate_hz, self._state)
        self._foresight = Foresight(self._settings.rate_hz, self._localizer.coasts_until)
        for device, position in self._pins.items():
            self._localizer.pin(device.mac, position)


def _finite(fix: Fix) -> bool:
    return math.isfinite(fix.x + fix.y + fix.var_x + fix.cov_xy + fix.var_y)
