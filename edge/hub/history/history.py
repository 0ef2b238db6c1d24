"""The hub's history. It looks at the household once a second, and not at each fix, and writes on another thread."""

import threading
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from time import monotonic, time
from typing import TYPE_CHECKING, Any

from edge.csi.mac import format_mac
from edge.errors import InputError
from edge.files import has_room
from edge.hub.config.settings import Settings
from edge.hub.health.report import HealthReport
from edge.hub.history import views
from edge.hub.history.labels import Label, Selection, belonging, followed, listed_labels, new_names
from edge.hub.history.thinning import Spot, Thinner
from edge.hub.household.household import Household
from edge.hub.outputs.listener import Listener

if TYPE_CHECKING:
    from edge.hub.history.store import Store

DAY_S = 86400.0
# The time between writes doubles from the first to the second, which trades what a crash loses for a card's wear.
WRITE_S = (2.0, 60.0)
EXPIRE_S = 3600.0  # Between deletions of what is too old, for a history of a day or more.
LAST_WRITE_S = 5.0  # How long a hub that stops waits for the disk. It is well within the unit's TimeoutStopSec.
SPARE_BYTES = 32 << 20  # History leaves this much more of a disk free than a survey does, and so stops first.
MOST_WAITING = 50_000  # Spots that are kept in memory for a disk that hangs.
LONGEST_QUERY_DAYS = 32


def history_path(state: Path) -> Path:
    """Beside the state file, and named like it: `history.sqlite` for `state.json`."""
    stem = state.name.removesuffix("state.json") if state.name.endswith("state.json") else f"{state.stem}."
    return state.with_name(f"{stem}history.sqlite")


def remove_history(path: Path) -> None:
    for file in (path, path.with_name(f"{path.name}-journal")):
        try:
            file.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"{file}: cannot be erased ({error.strerror}); check its permissions") from error


class History(Listener):
    """Without a `path`, nothing is kept. The public methods wait for the disk, and are for other threads."""

    def __init__(self, path: Path | None, settings: Settings, household: Household) -> None:
        self._path, self._settings, self._household = path, settings, household
        self._thinner = Thinner()
        self._renamed: list[tuple[Mapping[int, str], Mapping[str, str]]] = []  # As `Store.rename` takes them.
        self._looking, self._writing = threading.Lock(), threading.Lock()  # The loop never waits for the second.
        self._writer: threading.Thread | None = None
        self._write_at = self._expire_at = 0.0
        self._wait_s = WRITE_S[0]
        self._problem: str | None = None

    def summary(self) -> dict[str, Any]:
        first, last, labels = None, None, []
        if store := self._written():
            (first, last), labels = store.span() or (None, None), store.labels()
        people, devices = sorted({it.person for it in labels} - {""}), sorted({it.device for it in labels})
        size = store.path.stat().st_size if store else 0
        return {"first": first, "last": last, "bytes": size, "people": people, "devices": devices}

    def timeline(self, start: float, end: float) -> dict[str, Any]:
        return views.timeline(self._spots(start, end, lambda label: label.carried or not label.person))

    def trail(self, start: float, end: float, person: str | None = None, device: str | None = None) -> list[Any]:
        if not (person or device):
            raise InputError("a trail is of one person or device; name one")
        return views.trail(self._spots(start, end, followed(person, device)))

    def heat(self, start: float, end: float, person: str | None = None, device: str | None = None) -> dict[str, Any]:
        """With neither, it is of all people."""
        return views.heat(self._spots(start, end, followed(person, device)))

    def erase(self, person: str | None = None, device: str | None = None) -> None:
        """Erase what is stored of a person, a device or everybody, with their last positions."""
        doomed, store = belonging(person, device, self._settings), self._written() if person or device else None
        labels = [*listed_labels(self._settings), *(store.labels() if store else ())]
        try:
            self._household.forget({label.key for label in labels if doomed(label)})
        finally:  # A state file that a full disk refuses must not keep the history from making room.
            with self._writing:
                with self._looking:
                    self._thinner.drop(doomed)
                if self._path and not (person or device):
                    remove_history(self._path)
                    self._problem = None
                elif self._path and self._path.exists():
                    self._store.erase(doomed)

    def on_settings(self, settings: Settings) -> None:
        with self._looking:
            before, self._settings = self._settings, settings
            if not settings.history_days:
                self._thinner = Thinner()
            elif listed_labels(before) != listed_labels(settings):
                self._renamed.append(({it.mac: it.name for it in settings.devices}, new_names(before, settings)))
                for device in before.devices:
                    self._thinner.lose(device.mac)
        self._write_at, self._expire_at, self._wait_s = 0.0, 0.0, WRITE_S[0]

    def add_health(self, health: HealthReport) -> None:
        if self._problem:
            health["problems"].append({"code": "history", "message": self._problem})

    def on_health(self, health: HealthReport) -> None:
        if not self._path:
            return
        if (on := self._settings.history_days) and len(self._thinner) < MOST_WAITING:
            self._look(health, time())
        if (now := monotonic()) >= self._write_at and not (self._writer and self._writer.is_alive()):
            self._write_at, self._wait_s = now + self._wait_s, min(2 * self._wait_s, WRITE_S[1])
            if on or self._problem or self._path.exists():
                self._start_writing()

    def close(self) -> None:
        if self._writer and self._settings.history_days:
            self._start_writing().join(LAST_WRITE_S)

    @cached_property
    def _store(self) -> "Store":
        from edge.hub.history.store import Store  # SQLite takes memory, so a hub without history never loads it.

        assert self._path
        return Store(self._path)

    def _look(self, health: HealthReport, now: float) -> None:
        with self._looking:
            seen, people, owners = self._household.last_seen(), self._household.people, self._household.owners
            for device in self._settings.devices:
                report, place = health["devices"].get(device.name), seen.get(format_mac(device.mac))
                if report and report["home"] and place:
                    owner = owners.get(device.name, "")
                    carried = bool(owner) and people[owner].device == device.name
                    label = Label(device.mac, device.name, owner, carried, report["zone"], place.get("floor", ""))
                    self._thinner.look(label, place["x"], place["y"], now)
                else:
                    self._thinner.lose(device.mac)

    def _start_writing(self) -> threading.Thread:
        self._writer = threading.Thread(target=self._written, name="history", daemon=True)
        self._writer.start()
        return self._writer

    def _written(self) -> "Store | None":
        """Bring the file up to date, and give it if there is one. A failure is kept for the health report."""
        if not self._path:
            return None
        with self._writing:
            try:
                self._write(self._path)
                self._problem = None
            except (InputError, OSError) as error:
                self._problem = str(error)
        return self._store if self._path.exists() else None

    def _write(self, path: Path) -> None:
        with self._looking:
            days, spots = self._settings.history_days, self._thinner.take()
            renamed, self._renamed = self._renamed, []
        if days == 0:
            remove_history(path)
        elif days is None:  # Settings that were left out by mistake must not cost a month.
            if path.exists():
                remedy = "turn it on again, or erase it on the page or with `csiloc history --erase`"
                raise InputError(f"history is off, but {path} still holds some; {remedy}")
        else:
            if (room := has_room(path.parent, SPARE_BYTES)) and spots:
                self._store.add(spots)
            for names in renamed:
                self._store.rename(*names)
            if monotonic() >= self._expire_at:
                self._expire_at = monotonic() + min(days, 1) * EXPIRE_S
                self._store.expire(time() - days * DAY_S)
            if not room:
                raise InputError(f"history is not being stored, since the disk of {path} is nearly full; free it")

    def _spots(self, start: float, end: float, wanted: Selection) -> Iterator[Spot]:
        if not 0 <= end - start <= LONGEST_QUERY_DAYS * DAY_S:
            raise InputError(f"the span must run forwards, for at most {LONGEST_QUERY_DAYS} days; ask for another")
        return store.spots(wanted, start, end) if (store := self._written()) else iter(())
