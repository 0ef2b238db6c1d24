"""Fits and estimates that the hub has started. A new model goes into use by itself only if it has not lost."""

import logging
import threading
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from edge.errors import InputError
from edge.hub.config.paths import HubPaths
from edge.hub.outputs.listener import Listener
from edge.site import Site
from edge.web.work.jobs import DONE, Job
from edge.web.work.modelfiles import ModelFiles
from edge.web.work.planfiles import PlanFiles

log = logging.getLogger(__name__)

Report = dict[str, Any]  # The trainer's: whence it `started`, the `changes` that it found, and the `comparison`.


class Fitter(Listener):
    """One fit and one estimate at a time. Both end with the hub."""

    def __init__(self, paths: HubPaths, options: Sequence[str]) -> None:
        self.models = ModelFiles(paths.model)
        self.job: Job | None = None
        self.cause = ""  # Why the hub started the job by itself; empty if the operator did.
        self.lock = threading.RLock()  # Hold it to start a job, or to do what no job may begin during.
        self._paths, self._options = paths, options
        self._estimate: tuple[Site, Job] | None = None
        try:
            self.models.commit()  # One that was whole when the hub was stopped.
            for draft in paths.model.parent.glob(f".{paths.model.stem}.upload*"):
                draft.unlink()
        except (InputError, OSError) as error:
            log.warning("%s: cannot be put in place (%s)", self.models.next, error)

    @property
    def running(self) -> bool:
        return bool((job := self.job) and job.running)

    def progress(self) -> dict[str, Any] | None:
        return job.progress() | {"cause": self.cause} if (job := self.job) else None

    def check_idle(self) -> None:
        """A fit that the hub started by itself gives way to the operator."""
        if self.cause:
            self.cancel()
        if self.running:
            raise InputError("a fit is running; wait for it, or cancel it")

    def start(self, cause: str = "") -> None:
        """Make a model from the one in use, or from the plan if that has changed. The trainer decides which."""

        def finish(report: Report) -> None:
            self.models.offer(self.models.draft)
            self._judge(report | {"cause": cause}, strict=bool(cause))

        words = ["renew", self._paths.site.absolute(), self._paths.survey.absolute(), *self._options]
        words += ["--model", self.models.in_use().absolute(), "--out", self.models.draft.absolute()]
        with self.lock:
            self.check_idle()
            self.job, self.cause = Job(words, finish), cause

    def start_unsurveyed(self) -> None:
        """Make a model of RSSI from the plan alone. With no takes, nothing can compare it with another."""

        def finish(_: Report) -> None:
            self.models.offer(self.models.draft)
            self.models.judge({}, adopt=True)

        with self.lock:
            self.check_idle()
            words = ["fit", self._paths.site.absolute(), "--out", self.models.draft.absolute()]
            self.job, self.cause = Job(words, finish), ""

    def accept(self, upload: Path, hold: bool, comparable: bool) -> None:
        """Take over a sound model from elsewhere. With `hold`, it waits for the operator unless it is shown better."""
        with self.lock:
            self.check_idle()
            self.models.offer(upload)
            self.job, self.cause, first = None, "", not self.models.path.exists()
            if first or not comparable:
                self.models.judge({}, adopt=first or not hold)
            else:
                inputs = [path.absolute() for path in (self.models.in_use(), self.models.candidate, self._paths.survey)]
                self.job = Job(["compare", *inputs], lambda report: self._judge(report, strict=hold))

    def cancel(self) -> None:
        if self.job and self.job.running:
            self.job.cancel()
            self.models.draft.unlink(missing_ok=True)

    def restore(self, identity: str | None, sites: Sequence[Site]) -> None:
        with self.lock:
            self.check_idle()
            self.models.restore(identity, sites)
            self.job = None

    def dismiss(self) -> None:
        with self.lock:
            self.check_idle()
            self.models.dismiss()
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
        self.cancel()
        if self._estimate:
            self._estimate[1].cancel()

    def _judge(self, report: Report, strict: bool) -> None:
        """A candidate must never be worse. If `strict`, as when nobody asked for it, it must be better."""
        comparison = report.get("comparison") or {"verdict": "better", "text": ""}  # With none, no model is in use.
        adopt = comparison["verdict"] == "better" or (comparison["verdict"] != "worse" and not strict)
        self.models.judge(report, adopt)
        log.info("the new model %s. %s", "is used" if adopt else "waits on the page's Fit step", comparison["text"])


def _for_accuracy(site: Site) -> Site:
    """The plan without what has no bearing on accuracy."""
    return replace(site, name="", zones=())
