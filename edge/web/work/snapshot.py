"""The hub's newest site, fixes and health. Its thread only replaces values here, so no browser can hold it up."""

from collections.abc import Sequence
from time import monotonic, time
from typing import Any

import numpy as np

from edge.hub.config.settings import Settings
from edge.hub.health.report import HealthReport, RouterReport, blank_report, is_refusing_a_stranger, message_of
from edge.hub.outputs.listener import Listener
from edge.locate import Fix, Model
from edge.site import Site
from edge.survey.pace import ROUTERS, pace_of
from edge.web.work.cells import cell_layers

# A posterior is sent as at most MAX_CELLS cells, each with at least MIN_SHARE of the likeliest one's probability. They
# keep each answer small. A cell at that share is drawn almost transparent.
MAX_CELLS = 1000
MIN_SHARE = 0.005
_LEVELS = {"ok": "good", "degraded": "weak", "starting": "plain"}  # The page's style for a router's state.


class HubSnapshot(Listener):
    def __init__(self, rate_hz: float) -> None:
        self.site: Site | None = None
        self.model: Model | None = None
        self._period_s, self._pace = 1 / rate_hz, ROUTERS
        self.health = blank_report()
        self._fixes: dict[str, tuple[float, Fix, Model | None]] = {}

    def on_settings(self, settings: Settings) -> None:
        self._pace = pace_of(settings)

    def on_site(self, site: Site, model: Model | None) -> None:
        self.site, self.model = site, model

    def on_devices(self, devices: dict[str, int]) -> None:
        self._fixes = {name: newest for name, newest in self._fixes.items() if name in devices}

    def on_fixes(self, fixes: Sequence[tuple[str, Fix]]) -> None:
        until = monotonic() + self._period_s + self._pace.silent_s  # So that a short gap does not blink.
        self._fixes = self._fixes | {name: (until, fix, self.model) for name, fix in fixes}

    def on_health(self, health: HealthReport) -> None:
        self.health = health

    def fixes(self) -> dict[str, Fix]:
        """Of the devices that are being heard, by name."""
        return {name: fix for name, (fix, _) in self._fresh().items()}

    def live(self, posterior_of: str | None) -> dict[str, Any]:
        """What changes from moment to moment, as JSON values."""
        fresh, health = self._fresh(), self.health
        return {
            "fixes": [_fix(name, fix) for name, (fix, _) in fresh.items()],
            "posterior": _posterior(posterior_of, *fresh[posterior_of]) if posterior_of in fresh else None,
            "routers": [_router(name, report) for name, report in health["routers"].items()],
            "notices": [problem["message"] for problem in health["problems"]],
            "fit_due": message_of("fit_due", health),
            "blind": message_of("blind", health),
            "state_problem": message_of("state", health),
            "refusing": is_refusing_a_stranger(health),
            "now": time(),
            "broker": health["broker"],
            "broker_problem": message_of("broker", health),
            "home": {name: report["home"] for name, report in health["devices"].items()},
            "strangers": health["unknown_routers"],
        }

    def _fresh(self) -> dict[str, tuple[Fix, Model | None]]:
        now = monotonic()
        return {name: (fix, model) for name, (until, fix, model) in self._fixes.items() if now < until}


def _fix(name: str, fix: Fix) -> dict[str, Any]:
    keys = ("time", "x", "y", "var_x", "cov_xy", "var_y", "inside", "moving")
    numbers = {key: round(float(getattr(fix, key)), 4) for key in keys}
    return {"device": name, **numbers, "zone": fix.zone, "floor": fix.floor, "routers": fix.routers}


def _posterior(name: str, fix: Fix, model: Model | None) -> dict[str, Any] | None:
    """The likeliest cells, each as x, y and its probability over the highest. `cells` are those on the fix's floor."""
    if not model:
        return None
    share, shown = fix.posterior / fix.posterior.max(), np.zeros(len(model.grid), bool)
    shown[np.argsort(-share)[: min(MAX_CELLS, np.count_nonzero(share >= MIN_SHARE))]] = True
    layers = cell_layers(model.site, model.grid, share, shown)
    return {"device": name, "spacing": layers["spacing"], "cells": layers["floors"].get(fix.floor, [])}


def _router(name: str, report: RouterReport) -> dict[str, Any]:
    problems = [problem["message"] for problem in report["problems"]]
    return {**report, "name": name, "level": _LEVELS.get(report["state"], "bad"), "problems": problems}
