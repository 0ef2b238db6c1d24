"""What the hub keeps across restarts, in one JSON file."""

import json
import os
import threading
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from edge.errors import InputError
from edge.files import write_whole
from edge.hub.config.stored import FORMAT, LEARNED, Flaw, Place, State, from_json, put, to_json, value_at
from edge.text import listed, read_start

MAX_BYTES = 16 << 20  # This bounds what is read, against a path that names the wrong file.
NAMED_FLAWS = 4  # In one message.


class StateFile:
    """With no path, nothing is kept. A file of a newer format is refused, and one that is not JSON is set aside.

    A bad value is left out of `current`, but stays in the file and in `problem` until it is set again or corrected.
    A run that must leave the file alone is not `writable`.
    """

    def __init__(self, path: Path | None, writable: bool = True) -> None:
        self._path, self._writable = path, writable
        self._noting, self._writing = threading.Lock(), threading.Lock()
        self._writer: threading.Thread | None = None
        self._unwritten: str | None = None  # Why the last write failed.
        self._stamp = _stamp(path)
        data = _read(path) if path and self._stamp else {}
        self._damaged: Path | None = None  # Where what could not be read lies.
        if path:
            aside = path.with_name(path.name + ".damaged")
            if data is None and writable:
                with suppress(OSError):
                    path.replace(aside)
            self._damaged = path if data is None and path.exists() else aside if aside.exists() else None
        self.current, self._flaws = from_json(data or {})
        self._saved = self.current

    @property
    def kept_in(self) -> Path | None:
        """The file, if this run writes it."""
        return self._path if self._writable else None

    @property
    def problem(self) -> str | None:
        """What is wrong with the file, and the remedy."""
        problems = [self._unwritten] if self._unwritten else []
        if flaws := self._flaws:
            remedy = "set each again on the page, or correct it in the file"
            problems.append(f"{self._path}: not used: {listed([*map(str, flaws)], NAMED_FLAWS)}; {remedy}")
        if self._damaged:
            remedy = "stop the hub, correct the file and give it its old name, or else delete it"
            problems.append(f"{self._damaged}: is no JSON object, so its devices and settings are not used; {remedy}")
        return ". ".join(problems) or None

    def note(self, **changes: Any) -> None:
        """Change fields of `current`, from any thread. This never waits for the disk."""
        with self._noting:
            self.current = replace(self.current, **changes)
            self._flaws = _without(self._flaws, [(name,) for name in changes if name in LEARNED])

    def commit(self, settles: Iterable[Place] = (), **changes: Any) -> None:
        """Change fields on disk, and then in `current`. If the disk refuses, it is an InputError and nothing changes.

        Bad values at or around the places that this `settles` are dropped.
        """
        with self._writing:
            settles = list(settles)
            try:
                self._write(replace(self.current, **changes), _without(self._flaws, settles))
            except (InputError, OSError) as error:
                cause = error.__cause__ or error
                reason = f"{self._path}: {cause.strerror}" if isinstance(cause, OSError) else str(error).split(";")[0]
                raise InputError(f"nothing was saved ({reason}); free the hub's disk, or let it write there") from None
            with self._noting:
                self.current, self._flaws = replace(self.current, **changes), _without(self._flaws, settles)

    def save(self, wait_s: float = 0.0) -> None:
        """Write on another thread, since a memory card can stall for seconds. Wait for it for up to `wait_s`."""
        writing = self._writer and self._writer.is_alive()
        if self._path and self.current != self._saved and (wait_s or not writing):
            self._writer = threading.Thread(target=self.write, name="state", daemon=True)
            self._writer.start()
            self._writer.join(wait_s)

    def write(self) -> None:
        """Write now, if anything has changed. A failure is kept as `problem`, and not raised."""
        with self._writing:
            self._take_corrections()
            try:
                if self.current != self._saved:
                    self._write(self.current, self._flaws)
            except (InputError, OSError) as error:
                lost = "what was learned live will not survive a restart"
                self._unwritten = f"{lost}: {error}; or set `state` to another file"

    def review(self) -> None:
        """See whether the operator has dealt with a problem of the file. Without one, the disk is not touched."""
        if self._damaged and not os.path.exists(self._damaged):
            self._damaged = None
        if self._flaws and self._writing.acquire(blocking=False):
            try:
                self._take_corrections()
            finally:
                self._writing.release()

    def _take_corrections(self) -> None:
        """If somebody has edited the file, take what it now has in the places of the bad values."""
        if not (self._path and self._flaws) or (stamp := _stamp(self._path)) == self._stamp:
            return
        self._stamp, edited = stamp, None
        with suppress(InputError):
            edited = _read(self._path)
        if edited is None:  # Perhaps it is half saved.
            return
        with self._noting:
            data = to_json(self.current)
            for flaw in self._flaws:
                holder = flaw.place[:-1] if flaw.in_key else flaw.place
                with suppress(LookupError, TypeError):  # It was removed.
                    put(data, holder, value_at(edited, holder))
            self.current, self._flaws = from_json(data)

    def _write(self, state: State, flaws: list[Flaw]) -> None:
        if self._path and self._writable:
            data = to_json(state)
            for flaw in flaws:
                put(data, flaw.place, flaw.value, keep=True)
            write_whole(self._path, json.dumps(data), mode=0o600)
            self._stamp = _stamp(self._path)
        self._saved, self._unwritten = state, None


def _without(flaws: list[Flaw], places: list[Place]) -> list[Flaw]:
    """The flaws that neither lie within one of the places nor hold one."""
    return [flaw for flaw in flaws if all(any(map(str.__ne__, flaw.place, place)) for place in places)]


def _read(path: Path) -> dict[str, Any] | None:
    """The file's JSON object, or None if it holds none."""
    content = read_start(path, MAX_BYTES)
    try:
        version = (data := json.loads(content)).get("format")
    except (ValueError, AttributeError, RecursionError):
        return None
    if isinstance(version, int) and version > FORMAT:
        raise InputError(f"{path}: has format {version}, but this csiloc reads {FORMAT}; upgrade, or remove the file")
    return data


def _stamp(path: Path | None) -> tuple[int, ...] | None:
    if not (path and path.exists()):
        return None
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns
