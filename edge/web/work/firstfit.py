"""First positions with nodes: until there is a survey, the hub keeps a model that is made from the plan alone."""

import threading
from collections.abc import Callable
from contextlib import suppress

from edge.errors import InputError
from edge.hub.config.settings import Settings
from edge.hub.health.report import HealthReport, message_of
from edge.hub.outputs.listener import Listener
from edge.locate import Model
from edge.site import Site


def is_unsurveyed(model: Model) -> bool:
    return model.card.survey.get("digests") == []


class FirstFit(Listener):
    """`start` begins such a fit, or raises InputError if it cannot now. Each plan is tried once."""

    def __init__(self, start: Callable[[], None]) -> None:
        self._start, self._on = start, False
        self._site: Site | None = None
        self._model: Model | None = None
        self._tried: Site | None = None
        self._starting = threading.Thread()

    def on_settings(self, settings: Settings) -> None:
        self._on = settings.from_nodes

    def on_site(self, site: Site, model: Model | None) -> None:
        self._site, self._model = site, model

    def on_health(self, health: HealthReport) -> None:
        due = is_unsurveyed(self._model) and message_of("fit_due", health) if self._model else True
        if self._on and due and self._site != self._tried and not self._starting.is_alive():
            self._starting = threading.Thread(target=self._try, args=(self._site,), name="first fit", daemon=True)
            self._starting.start()

    def close(self) -> None:
        self._on = False
        if self._starting.is_alive():
            self._starting.join()

    def _try(self, site: Site) -> None:
        with suppress(InputError, OSError):  # Such as a take or a fit under way.
            self._start()
            self._tried = site
