"""Fits and estimates that the page has started, and the model files that they change."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from edge.errors import InputError
from edge.hub.listener import Listener
from edge.hub.paths import HubPaths
from edge.site import Site
from edge.web.jobs import DONE, Job
from edge.web.modelfiles import ModelFiles
from edge.web.planfiles import PlanFiles

log = logging.getLogger(__name__)


class Fitter(Listener):
    """One fit and one estimate at a time. Both end with the hub."""

    def __init__(self, paths: HubPaths, options: Sequence[str]) -> None:
        self.models = ModelFiles(paths.model)
        self.job: Job | None = None
        self._paths, self._options = paths, options
        self._estimate: tuple[Site, Job] | None = None
        try:
            self.models.commit()  # One that was whole when the hub was stopped.
        except (InputError, OSError) as error:
            log.warning("%s: cannot be put in place (%s)", self.models.next, error)

    def check_idle(self) -> None:
        if self.job and self.job.running:
            raise InputError("a fit is running; wait for it, or cancel it")

    def start(self) -> None:
        self.check_idle()
        inputs = self._paths.site.absolute(), self._paths.survey.absolute()
        self.job = Job(["fit", *inputs, *self._options, "--out", self.models.next.absolute()], self.models.commit)

    def cancel(self) -> None:
        if self.job and self.job.running:
            self.job.cancel()
            self.models.next.unlink(missing_ok=True)

    def restore(self) -> None:
        self.check_idle()
        self.models.restore()
        self.job = None

    def estimate(self, files: PlanFiles) -> None:
        """Work out the saved plan's expected accuracy, unless that is done or under way."""
        if not (site := files.read()):
            raise InputError("there is no plan yet; draw and save it first")
        if not any(router.position for router in site.routers):
            raise InputError("no router has a place; put them on the plan first")
        if self.accuracy(files)["state"] not in ("running", DONE):
            if self._estimate:
                self._estimate[1].cancel()
            self._estimate = _for_accuracy(site), Job(["accuracy", files.path.absolute()])

    def accuracy(self, files: PlanFiles) -> dict[str, Any]:
        site = files.read()
        if not (site and self._estimate and self._estimate[0] == _for_accuracy(site)):
            return {"state": None}
        job = self._estimate[1]
        return job.progress() | (job.latest["result"] if job.state == DONE else {})

    def close(self) -> None:
        for job in (self.job, self._estimate and self._estimate[1]):
            if job:
                job.cancel()


def _for_accuracy(site: Site) -> Site:
    """The plan without what has no bearing on accuracy."""
    return replace(site, name="", zones=())
