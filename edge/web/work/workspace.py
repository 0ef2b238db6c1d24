"""The changes that take several of a site's parts at once: the plan, the survey and the model."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from edge.bin import Bin, Item
from edge.errors import InputError
from edge.hub.daemon import Hub
from edge.site import Site
from edge.survey import Recorder
from edge.web.work.bins import Bins
from edge.web.work.fitter import Fitter
from edge.web.work.jobs import trainer_is_installed
from edge.web.work.modelfiles import check_model
from edge.web.work.planchanges import PlanChanges
from edge.web.work.planfiles import PlanFiles
from edge.web.work.snapshot import HubSnapshot


class Workspace:
    def __init__(self, hub: Hub, snapshot: HubSnapshot, files: PlanFiles, recorder: Recorder, fitter: Fitter) -> None:
        self._snapshot, self._files, self._recorder, self._fitter = snapshot, files, recorder, fitter
        self._choices, self._changes = hub.choices, PlanChanges(hub, files, recorder)
        with suppress(InputError, OSError):  # The page says what is wrong.
            self.recover(self.site())

    def site(self) -> Site:
        if not (site := self._files.read() or self._snapshot.site):
            raise InputError("there is no site yet; draw and save the plan first")
        return site

    def save_site(
        self,
        data: Any,
        version: Any,
        routers: Mapping[str, str],
        floors: Mapping[str, str],
        removed: Sequence[str] = (),
    ) -> dict[str, Any]:
        self._changes.save(self._site_before(), data, version, routers, floors, removed)
        return {"version": self._files.version()}

    def import_site(self, data: dict[str, Any]) -> dict[str, Any]:
        """Put a plan from ESPresense-companion in the present one's place, and listen to its nodes."""
        saved = self.save_site(data, self._files.version(), {}, {})
        if not self._choices.given.from_nodes:
            self._choices.set_receivers(espresense=True, rssi=False)
        return saved

    @contextmanager
    def unfitted(self) -> Iterator[None]:
        """A block in which the survey may be changed, since no fit reads it."""
        with self._fitter.lock:
            self._fitter.check_idle()
            yield

    def fit(self, cause: str = "") -> None:
        """`cause` says why the hub fits by itself, if it does."""
        with self._fitter.lock:
            site = self.site()
            if cause and self._fitter.running:
                raise InputError("a fit is running")
            if self._recorder.recording:
                raise InputError("a take is being recorded; stop it first")
            if not ((takes := self._recorder.folder.takes(site)) or self._choices.settings.from_nodes):
                raise InputError("the survey is empty; record a walk first")
            if len({bool(take.get("simulated")) for take in takes if not take.get("daily")}) > 1:
                raise InputError("the survey has simulated takes among the real ones; remove them under Survey")
            if not self._files.path.exists():  # The hub was given only a model.
                self._files.save(site)
            if takes:
                self._fitter.start(cause)
            else:
                self._fitter.start_unsurveyed()

    def fit_first(self) -> None:
        """From the plan alone, unless a survey has begun. Then the operator says when to fit."""
        with self._fitter.lock:
            if not self._recorder.folder.names():
                self.fit()

    def accept_model(self, upload: Path, hold: bool) -> None:
        check_model(upload, self._sites(), "the uploaded file")
        self._fitter.accept(upload, hold, comparable=trainer_is_installed() and bool(self._recorder.folder.names()))

    def restore_model(self, identity: str | None) -> None:
        self._fitter.restore(identity, self._sites())

    def new_takes(self, since: float) -> list[dict[str, Any]]:
        """Those that came into the survey after a time, and after the model and any candidate were put in place."""
        models, folder = self._fitter.models, self._recorder.folder
        since = max(since, *(path.stat().st_ctime for path in (models.path, models.candidate) if path.exists()), 0)
        with folder.lock:
            return [take for take in folder.takes(self.site()) if (folder.path / take["name"]).stat().st_mtime > since]

    def recover(self, site: Site) -> None:
        """Finish what a crash interrupted."""
        self._changes.settle(site)
        self._recorder.recover(site)

    def bins(self) -> Bins:
        bins, folder = Bins(), self._files.path.parent
        bins.add(self._recorder.folder.bin, self._restore_take)
        bins.add(self._fitter.models.bin, lambda item: self.restore_model(str(item.facts.get("identity"))))
        bins.add(Bin(folder, "plan"), lambda item: self._changes.restore(self._site_before(), item))
        bins.add(Bin(folder, "picture"), self._files.restore_picture)
        return bins

    def _site_before(self) -> Site | None:
        with suppress(InputError):  # Saving is how a damaged file is repaired.
            return self.site()
        return self._snapshot.site

    def _sites(self) -> list[Site]:
        """Those that a model may be of: the plan, and the site of the model in use."""
        model = self._snapshot.model
        return [site for site in (self._files.read(), model and model.site) if site]

    def _restore_take(self, item: Item) -> None:
        with self.unfitted():
            self._recorder.restore(self.site(), item.id)
