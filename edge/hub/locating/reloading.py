"""The site and model files, loaded again when they change. That happens on a thread of its own, beside the fixes."""

import logging
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from edge.errors import InputError
from edge.hub.config.paths import MODEL_NAME, SITE_NAME
from edge.hub.locating.engine import LocationEngine
from edge.hub.locating.memory import release_memory
from edge.hub.locating.replanning import same_building
from edge.locate import Model, load_model
from edge.site import Site, read_site

log = logging.getLogger(__name__)

POLL_S = 0.5  # Between checks of the files. A change is loaded at the second check, so within about a second.


def previous_model(path: Path) -> Path:
    """Where the model before the one at `path` is kept."""
    return path.with_name(f"{path.stem}.previous.onnx")


class _OtherBuilding(InputError):
    pass


class Reloader:
    """Holds the newest good `plan` and `engine`, and calls `changed` when it has others. Bad files change neither.

    `path` is a model, or a site file that need not exist yet. At the start, a bad file is an InputError,
    except that the previous model stands in for a damaged one, and that another building's is only left unused.
    A model's plan is `site_path`, or with `beside` the site file next to it, if that is of the same site.
    """

    def __init__(
        self,
        path: Path,
        site_path: Path | None,
        start: Callable[[Model], LocationEngine],
        changed: Callable[[], None],
        beside: bool = False,
    ) -> None:
        self._beside = beside
        self.plan: Site | None = None
        self.engine: LocationEngine | None = None
        self.problems: dict[str, str] = {}
        self._site_path, self._start, self._changed = site_path, start, changed
        self._wake = threading.Event()
        self._closed = False
        self._files = self._watch(path)
        for file in self._files:
            if file.stamp or file.needed:
                self._load_first(file)

    def start(self) -> None:
        threading.Thread(target=self._run, name="reloader", daemon=True).start()

    def use(self, path: Path) -> None:
        """Load these files soon, whether or not they seem changed."""
        files = self._watch(path)
        for file in files:
            file.loaded = ()
        self._files = files
        self._wake.set()

    def close(self) -> None:
        self._closed = True
        self._wake.set()

    def _watch(self, path: Path) -> list["_File"]:
        if path.suffix.lower() == ".toml":
            model = _File("model", path.with_name(MODEL_NAME), self._load_model, needed=False)
            return [_File("site", path, self._load_site, needed=False), model]
        site = [_File("site", self._site_path, self._load_site, needed=True)] if self._site_path else []
        near = [_File("site", path.with_name(SITE_NAME), self._load_near_site, needed=False)] if self._beside else []
        return [*site, _File("model", path, self._load_model, needed=True), *([] if site else near)]

    def _run(self) -> None:
        while not self._closed:
            for file in self._files:
                if file.needs_reload():
                    self._reload(file)
            if self._wake.wait(POLL_S):
                self._wake.clear()

    def _load_first(self, file: "_File") -> None:
        try:
            file.load(file.path)
        except _OtherBuilding as error:
            self.problems["model_refused"] = f"the model is not used: {error}"
        except InputError as error:
            if file.kind != "model" or not file.stamp:
                raise
            try:
                file.load(previous_model(file.path))
            except InputError:
                raise error from None
            self.problems["model_refused"] = f"the previous model is used instead: {error}"

    def _reload(self, file: "_File") -> None:
        problems = {code: message for code, message in self.problems.items() if code != f"{file.kind}_refused"}
        try:
            if file.stamp or file.needed:
                file.load(file.path)
        except Exception as error:  # Whatever a file does, the hub goes on with the one it has.
            reason = str(error) if isinstance(error, InputError) else f"{file.path}: cannot be used ({error!r:.200})"
            problems[f"{file.kind}_refused"] = f"the new {file.kind} is not used: {reason}"
        self.problems = problems
        self._changed()

    def _load_site(self, path: Path) -> None:
        if (site := read_site(path)) != self.plan:
            self.plan = site

    def _load_near_site(self, path: Path) -> None:
        with suppress(InputError):  # Nobody named this file, so it must not stop the hub. The page shows what is wrong.
            if self.plan or (self.engine and same_building(read_site(path), self.engine.model.site)):
                self._load_site(path)

    def _load_model(self, path: Path) -> None:
        release_memory()  # Two models are about to be held, which makes the peak.
        model, before = load_model(path), self.engine and self.engine.model
        if before and model.identity == before.identity:
            return
        served = [site for site in (before and before.site, self.plan) if site]
        named = [site for site in served if site is self.plan or site.name == model.site.name]  # Only a plan renames.
        if served and not any(same_building(model.site, site) for site in named):
            other = "another building that is also called " if model.site.name == served[0].name else ""
            sites = f"{other}{model.site.name!r}, but this hub serves {served[0].name!r}"
            remedy = "fit one to this plan" if self.plan else "restart the hub if that is meant"
            raise _OtherBuilding(f"{path}: is a model of {sites}; {remedy}")
        try:
            self.engine = self._start(model)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        log.info("using the %s model %s (%s)", model.method, path, model.identity[:12])


class _File:
    """A watched file. One that is `needed` is an error when it is missing; another is passed over."""

    def __init__(self, kind: str, path: Path, load: Callable[[Path], None], needed: bool) -> None:
        self.kind, self.path, self.load, self.needed = kind, path, load, needed
        self.stamp = self.loaded = self._stat()

    def needs_reload(self) -> bool:
        """Whether it has changed since it was loaded, but not since the last check, so it is not being copied."""
        before, self.stamp = self.stamp, self._stat()
        if self.stamp != before or self.stamp == self.loaded:
            return False
        self.loaded = self.stamp
        return True

    def _stat(self) -> tuple[Any, ...] | None:
        try:
            status = os.stat(self.path)
        except OSError:
            return None
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
