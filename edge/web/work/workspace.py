"""What the page shows and changes, as plain values: the hub's snapshot, the plan's files and the survey."""

import hashlib
import os
import secrets
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from edge.bin import Bin, Item
from edge.csi.mac import format_mac
from edge.errors import InputError
from edge.files import has_room, is_disk_full
from edge.hub.config.addresses import broker_url, endpoint_address
from edge.hub.config.paths import HubPaths
from edge.hub.daemon import Hub
from edge.hub.health.report import message_of
from edge.hub.intake.keys import list_keys
from edge.hub.locating.replanning import former_names, on_plan, why_fit_is_due
from edge.hub.outputs.metrics import Metrics
from edge.locate import Model
from edge.site import MATERIALS, Site, site_to_dict
from edge.site.plan import RESERVED_NAMES
from edge.site.takes.folders import POINTS
from edge.survey import Recorder, Senders
from edge.survey.daily import KEPT_DAYS, MOST_BYTES, MOST_TAKES, DailyUse
from edge.survey.spots import suggest_spot, surveyed_on
from edge.text import check_name
from edge.web.work.adapting import AutoAdapter
from edge.web.work.bins import Bins
from edge.web.work.fitter import Fitter
from edge.web.work.jobs import trainer_is_installed
from edge.web.work.modelfiles import check_model
from edge.web.work.planchanges import PlanChanges
from edge.web.work.planfiles import PlanFiles
from edge.web.work.snapshot import HubSnapshot

_NO_SURVEY: dict[str, Any] = {"takes": [], "suggestion": None, "suggestions": {}, "survey_problem": None}


class Workspace:
    def __init__(self, hub: Hub, paths: HubPaths) -> None:
        self.hub, self.paths = hub, paths
        self.files, self.fitter = PlanFiles(paths.site), Fitter(paths, hub.settings.fit_options)
        self.snapshot, self.metrics = HubSnapshot(hub.settings.rate_hz), Metrics()
        self.recorder, self.senders = Recorder(paths.survey, lambda: hub.devices), Senders()
        self._changes = PlanChanges(hub, self.files, self.recorder)
        self.daily, self.bins = DailyUse(self.recorder, lambda: self.fitter.running), Bins()
        self.bins.add(self.recorder.folder.bin, self._restore_take)
        self.bins.add(self.fitter.models.bin, lambda item: self.restore_model(str(item.facts.get("identity"))))
        self.bins.add(Bin(paths.site.parent, "plan"), lambda item: self._changes.restore(self._site_before(), item))
        self.bins.add(Bin(paths.site.parent, "picture"), self.files.restore_picture)
        self._run = secrets.token_hex(8)
        self._setup: dict[str, Any] = {"revision": None}
        adapter = AutoAdapter(self._new_takes, self.fit)
        for listener in (self.snapshot, self.metrics, self.recorder, self.senders, self.daily, adapter, self.fitter):
            hub.add(listener)
        with suppress(InputError, OSError):  # Finish what a crash interrupted. The page says what is wrong.
            self._recover(self.site())

    def live(self, posterior_of: str | None) -> dict[str, Any]:
        recording, outcome = self.recorder.progress(), self.recorder.outcome
        survey = {"recording": recording, "outcome": outcome and outcome._asdict()}
        more = {"fit": self.fitter.progress(), "last_seen": self.hub.last_seen()}
        drift = {"drift": message_of("drift", self.snapshot.health)}
        return {**self.snapshot.live(posterior_of), **drift, **survey, **more, "revision": self._revision()}

    def setup(self) -> dict[str, Any]:
        """All that changes seldom. `revision` tells when to ask again."""
        if (revision := self._revision()) != self._setup["revision"]:
            self._setup = {"revision": revision, **self._describe()}
        return self._setup

    def site(self) -> Site:
        if not (site := self.files.read() or self.snapshot.site):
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
        return {"version": self.files.version()}

    @contextmanager
    def unfitted(self) -> Iterator[None]:
        """A block in which the survey may be changed, since no fit reads it."""
        with self.fitter.lock:
            self.fitter.check_idle()
            yield

    def fit(self, cause: str = "") -> None:
        """`cause` says why the hub fits by itself, if it does."""
        with self.fitter.lock:
            site = self.site()
            if cause and self.fitter.running:
                raise InputError("a fit is running")
            if self.recorder.recording:
                raise InputError("a take is being recorded; stop it first")
            if not (takes := self.recorder.folder.takes(site)):
                raise InputError("the survey is empty; record a walk first")
            if len({bool(take.get("simulated")) for take in takes if not take.get("daily")}) > 1:
                raise InputError("the survey has simulated takes among the real ones; remove them under Survey")
            if not self.files.path.exists():  # The hub was given only a model.
                self.files.save(site)
            self.fitter.start(cause)

    def accept_model(self, upload: Path, hold: bool) -> None:
        check_model(upload, self._sites(), "the uploaded file")
        self.fitter.accept(upload, hold, comparable=trainer_is_installed() and bool(self.recorder.folder.names()))

    def restore_model(self, identity: str | None) -> None:
        self.fitter.restore(identity, self._sites())

    def _site_before(self) -> Site | None:
        with suppress(InputError):  # Saving is how a damaged file is repaired.
            return self.site()
        return self.snapshot.site

    def _sites(self) -> list[Site]:
        """Those that a model may be of: the plan, and the site of the model in use."""
        model = self.snapshot.model
        return [site for site in (self.files.read(), model and model.site) if site]

    def _restore_take(self, item: Item) -> None:
        with self.unfitted():
            self.recorder.restore(self.site(), item.id)

    def _new_takes(self, since: float) -> list[dict[str, Any]]:
        """Those that came into the survey after a time, and after the model and any candidate were put in place."""
        models, folder = self.fitter.models, self.recorder.folder
        since = max(since, *(path.stat().st_ctime for path in (models.path, models.candidate) if path.exists()), 0)
        with folder.lock:
            return [take for take in folder.takes(self.site()) if (folder.path / take["name"]).stat().st_mtime > since]

    def _recover(self, site: Site) -> None:
        self._changes.settle(site)
        self.recorder.recover(site)

    def _revision(self) -> str:
        """A hash that changes whenever anything in `setup` may have."""
        model, survey, keys = self.snapshot.model, self.paths.survey, self.hub.settings.keys
        watched = [self.files.path, *self.files.placements(), survey, survey / POINTS, *self.fitter.models.stamps()]
        watched += [bin.path for bin in self.bins]
        stamps = [_stamp(path) for path in (*watched, *([keys / "routers"] if keys else []))]
        choices = self.hub.settings, bool(self.hub.state.current.broker.get("password")), self.hub.state.current.renamed
        survey_state = self.recorder.outcome, self._disk_is_full()
        facts = (self._run, model and (model.identity, hash(model.site)), choices, survey_state, stamps)
        return hashlib.sha256(ascii(facts).encode()).hexdigest()[:16]

    def _disk_is_full(self) -> bool:
        with suppress(OSError):
            return not has_room(self.paths.survey)
        return False

    def _describe(self) -> dict[str, Any]:
        site, model, problem, version = self.snapshot.site, self.snapshot.model, None, self.files.version()
        try:
            site = self.files.read() or site
        except InputError as error:
            problem = str(error)
        listen, keys, pictures = self.hub.address, self.hub.settings.keys, self.files.pictures()
        former = former_names(self.hub.state.current.renamed, site.router_names if site else ())
        return {
            "site": site and site_to_dict(site),
            "site_path": str(self.files.path),
            "site_version": version,
            "site_problem": problem,
            "blank_site": _blank_site(self.files.path),
            "materials": MATERIALS,
            "reserved_names": RESERVED_NAMES,
            "picture": pictures.get(""),
            "pictures": pictures,
            "former_names": former,
            "model": model and _model(model, site, former),
            "previous_model": self.fitter.models.previous.exists(),
            "models": self.fitter.models.describe(),
            "learning": _learning(self.hub),
            "disk_full": self._disk_is_full(),
            "trainer": trainer_is_installed(),
            "listen": {"address": listen, "loopback": endpoint_address(listen).loopback},
            "keys": [former.get(name, name) for name in list_keys(keys)] if keys else None,
            "fit_command": self.paths.fit_command,
            **_settings(self.hub),
            **_NO_SURVEY,
            **(self._survey(site) if site else {}),
            "bin": self.bins.describe(),
        }

    def _survey(self, site: Site) -> dict[str, Any]:
        """Whatever is wrong, the takes are listed if they can be, so that some can be removed."""
        folder, problem, labels, takes = self.recorder.folder, None, {}, []
        try:
            self._recover(site)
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


def _settings(hub: Hub) -> dict[str, Any]:
    """The settings that the page shows, never with a password. Those under `fixed` come from the file or the flags."""
    settings, given = hub.settings, hub.choices.given
    mqtt, settled = settings.mqtt, {device.mac: device for device in given.devices}

    def fixed(holder: Any, *keys: str) -> list[str]:
        return [key for key in keys if getattr(holder, key, None)]

    devices = [
        {"name": it.name, "mac": format_mac(it.mac), "address": it.address, "away_after_s": it.away_after_s}
        | {"fixed": fixed(settled.get(it.mac), "name", "address", "away_after_s")}
        for it in settings.devices
    ]
    broker = mqtt and {
        "url": broker_url(mqtt.address, mqtt.tls),
        "username": mqtt.username,
        "has_password": bool(mqtt.password),
        "home_assistant": mqtt.home_assistant is not None,
        "omlox": mqtt.omlox is not None,
        "fixed": ["url", "username", "password", *fixed(given.mqtt, "home_assistant", "omlox")] if given.mqtt else [],
    }
    presence = {key: getattr(settings, key) for key in ("away_after_s", "away_when_outside")}
    return {"devices": devices, "broker": broker, "presence": presence | {"fixed": fixed(given, "away_when_outside")}}


def _learning(hub: Hub) -> dict[str, Any]:
    keys = ("daily_use", "auto_adapt")
    limits = {"most_takes": MOST_TAKES, "most_bytes": MOST_BYTES, "kept_days": KEPT_DAYS}
    fixed = [key for key in keys if getattr(hub.choices.given, key)]
    return {key: getattr(hub.settings, key) for key in keys} | {"fixed": fixed, **limits}


def _model(model: Model, plan: Site | None, former: Mapping[str, str]) -> dict[str, Any]:
    return {
        "identity": model.identity,
        "method": model.method,
        "site": site_to_dict(model.site),
        "outdated": bool(why_fit_is_due(on_plan(model, plan, former).site, plan)),
        "rmse": model.validation.get("rmse"),
        "simulated": bool(model.card.survey.get("simulated")),  # Earlier models do not say.
        "findings": model.validation.get("findings", []),
    }


def _stamp(path: Path) -> tuple[int, ...] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns
