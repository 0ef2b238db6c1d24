"""What the page is shown, as plain values: `live` from moment to moment, and `setup` when that changes."""

import hashlib
import os
import secrets
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from edge import __version__
from edge.errors import InputError
from edge.files import has_room, is_disk_full
from edge.hub.config.addresses import endpoint_address
from edge.hub.config.paths import HubPaths
from edge.hub.daemon import Hub
from edge.hub.health.report import message_of
from edge.hub.locating.replanning import former_names, on_plan, why_fit_is_due
from edge.hub.sources.nexmon.keys import list_keys
from edge.locate import Model
from edge.site import MATERIALS, Site, site_to_dict
from edge.site.plan import RESERVED_NAMES
from edge.site.takes.folders import POINTS
from edge.survey import Recorder
from edge.survey.spots import suggest_spot, surveyed_on
from edge.text import check_name
from edge.web.work.firstfit import is_unsurveyed
from edge.web.work.fitter import Fitter
from edge.web.work.jobs import trainer_is_installed
from edge.web.work.planfiles import PlanFiles
from edge.web.work.settings import describe_settings
from edge.web.work.snapshot import HubSnapshot
from edge.web.work.workspace import Workspace

_NO_SURVEY: dict[str, Any] = {"takes": [], "suggestion": None, "suggestions": {}, "survey_problem": None}


class Overview:
    def __init__(
        self,
        hub: Hub,
        paths: HubPaths,
        workspace: Workspace,
        snapshot: HubSnapshot,
        files: PlanFiles,
        recorder: Recorder,
        fitter: Fitter,
    ) -> None:
        self._hub, self._paths, self._workspace, self._snapshot = hub, paths, workspace, snapshot
        self._files, self._recorder, self._fitter, self._bins = files, recorder, fitter, workspace.bins()
        self._run = secrets.token_hex(8)
        self._setup: dict[str, Any] = {"revision": None}

    def live(self, posterior_of: str | None) -> dict[str, Any]:
        recording, outcome = self._recorder.progress(), self._recorder.outcome
        survey = {"recording": recording, "outcome": outcome and outcome._asdict()}
        more = {"fit": self._fitter.progress(), "last_seen": self._hub.last_seen()}
        drift = {"drift": message_of("drift", self._snapshot.health)}
        return {**self._snapshot.live(posterior_of), **drift, **survey, **more, "revision": self._revision()}

    def setup(self) -> dict[str, Any]:
        """All that changes seldom. `revision` tells when to ask again."""
        if (revision := self._revision()) != self._setup["revision"]:
            self._setup = {"revision": revision, **self._describe()}
        return self._setup

    def _revision(self) -> str:
        """A hash that changes whenever anything in `setup` may have."""
        model, survey, keys = self._snapshot.model, self._paths.survey, self._hub.settings.keys
        watched = [self._files.path, *self._files.placements(), survey, survey / POINTS, *self._fitter.models.stamps()]
        watched += [bin.path for bin in self._bins]
        stamps = [_stamp(path) for path in (*watched, *([keys / "routers"] if keys else []))]
        choices = (
            self._hub.settings,
            bool(self._hub.state.current.broker.get("password")),
            self._hub.state.current.renamed,
        )
        survey_state = self._recorder.outcome, self._disk_is_full()
        facts = (self._run, model and (model.identity, hash(model.site)), choices, survey_state, stamps)
        return hashlib.sha256(ascii(facts).encode()).hexdigest()[:16]

    def _disk_is_full(self) -> bool:
        with suppress(OSError):
            return not has_room(self._paths.survey)
        return False

    def _describe(self) -> dict[str, Any]:
        site, model, problem, version = self._snapshot.site, self._snapshot.model, None, self._files.version()
        try:
            site = self._files.read() or site
        except InputError as error:
            problem = str(error)
        listen, keys, pictures = self._hub.address, self._hub.settings.keys, self._files.pictures()
        former = former_names(self._hub.state.current.renamed, site.router_names if site else ())
        return {
            "version": __version__,
            "site": site and site_to_dict(site),
            "site_path": str(self._files.path),
            "site_version": version,
            "site_problem": problem,
            "blank_site": _blank_site(self._files.path),
            "materials": MATERIALS,
            "reserved_names": RESERVED_NAMES,
            "picture": pictures.get(""),
            "pictures": pictures,
            "former_names": former,
            "model": model and _model(model, site, former),
            "previous_model": self._fitter.models.previous.exists(),
            "models": self._fitter.models.describe(),
            "disk_full": self._disk_is_full(),
            "trainer": trainer_is_installed(),
            "listen": {"address": listen, "loopback": endpoint_address(listen).loopback},
            "keys": [former.get(name, name) for name in list_keys(keys)] if keys else None,
            "fit_command": self._paths.fit_command,
            **describe_settings(self._hub.settings, self._hub.choices.given),
            **_NO_SURVEY,
            **(self._survey(site) if site else {}),
            "bin": self._bins.describe(),
        }

    def _survey(self, site: Site) -> dict[str, Any]:
        """Whatever is wrong, the takes are listed if they can be, so that some can be removed."""
        folder, problem, labels, takes = self._recorder.folder, None, {}, []
        try:
            self._workspace.recover(site)
        except (InputError, OSError) as error:
            problem = "the hub's disk is full; remove takes, or empty the bin" if is_disk_full(error) else str(error)
        try:
            labels = folder.labels(site)
        except InputError as error:
            problem = problem or str(error)
        try:
            takes = folder.takes(site, labels)
        except (InputError, OSError) as error:
            problem = problem or str(error)
        floors = zip(site.floor_names, site.storeys, strict=True)
        spots = {name: suggest_spot(storey, surveyed_on(name, takes)) for name, storey in floors}
        suggestions = {"suggestion": spots[site.floor_names[site.ground]], "suggestions": spots}
        return {"takes": takes, "survey_problem": problem, **suggestions}


def _blank_site(path: Path) -> dict[str, Any]:
    """A first plan. It takes the name of its file's folder, so that two sites do not share topics by default."""
    try:
        name = check_name(Path(os.path.abspath(path)).parent.name, "the folder")
    except InputError:
        name = "home"
    return {key: value for key, value in site_to_dict(Site(name, (), ())).items() if key != "outline"}


def _model(model: Model, plan: Site | None, former: Mapping[str, str]) -> dict[str, Any]:
    return {
        "identity": model.identity,
        "method": model.method,
        "unsurveyed": is_unsurveyed(model),
        "site": site_to_dict(model.site),
        "outdated": bool(why_fit_is_due(on_plan(model, plan, former).site, plan)),
        "rmse": model.validation.rmse,
        "simulated": bool(model.card.survey.get("simulated")),  # Earlier models do not say.
        "findings": list(model.validation.findings),
    }


def _stamp(path: Path) -> tuple[int, ...] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns
