"""Adapting with nobody there: once a night, or when drift is announced, if the survey has enough that is new."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

from edge.errors import InputError
from edge.hub.config.settings import Settings
from edge.hub.health.report import HealthReport, message_of
from edge.hub.outputs.listener import Listener

log = logging.getLogger(__name__)

NIGHT_HOURS = range(3, 5)  # By the hub's local time.
LEAST_NEW_S = 60.0  # Of recordings since the last try. With less, the trainer can neither learn nor judge.
PAUSE_S = {"drift": 3600.0, "night": 12 * 3600.0}  # The least time since the last try, for each cause.
LOOK_S = 30.0  # Between looks at the survey.


class AutoAdapter(Listener):
    """`new_takes(since)` lists the takes that came after a Unix time and after the model. `start(cause)` fits."""

    def __init__(self, new_takes: Callable[[float], Sequence[dict[str, Any]]], start: Callable[[str], None]) -> None:
        self._new_takes, self._start = new_takes, start
        self._on = False
        self._tried_at = 0.0  # In Unix time.
        self._look_at = 0.0  # By the monotonic clock.
        self._looking = threading.Thread()

    def on_settings(self, settings: Settings) -> None:
        self._on, self._look_at = settings.auto_adapt, 0.0

    def on_health(self, health: HealthReport) -> None:
        night = time.localtime(health["time"]).tm_hour in NIGHT_HOURS
        cause = "drift" if _has_drifted(health) else "night" if night else ""
        rested = cause and abs(health["time"] - self._tried_at) >= PAUSE_S[cause]
        due = time.monotonic() >= self._look_at and not self._looking.is_alive()
        if self._on and rested and due and health["model"] and not message_of("fit_due", health):
            self._look_at = time.monotonic() + LOOK_S
            self._looking = threading.Thread(target=self._look, args=(cause, health["time"]), name="adapt", daemon=True)
            self._looking.start()

    def close(self) -> None:
        self._on = False
        if self._looking.is_alive():
            self._looking.join()

    def _look(self, cause: str, now: float) -> None:
        try:
            if sum(take.get("seconds", LEAST_NEW_S) for take in self._new_takes(self._tried_at)) >= LEAST_NEW_S:
                self._start(cause)
                self._tried_at = now
                log.info("adapting the model, since %s", "it is night" if cause == "night" else "the site has drifted")
        except (InputError, OSError) as error:  # Such as a take or a fit under way.
            log.debug("not adapting now: %s", error)


def _has_drifted(health: HealthReport) -> bool:
    """Whether the site, or a router in it, no longer fits the model."""
    return bool(message_of("drift", health)) or any(message_of("drifted", it) for it in health["routers"].values())
