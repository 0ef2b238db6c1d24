"""The model in use, the ones before it, and a candidate, changed so that a crash at any step loses none.

A new model is first made whole under the name `next`. `commit` moves `previous` to the bin, copies the present one to
`previous`, and then renames `next`. If `next` is still there at a start, that is simply done again.
"""

import hashlib
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from edge.bin import Bin
from edge.errors import InputError
from edge.files import write_whole
from edge.hub.locating.reloading import previous_model
from edge.hub.locating.replanning import same_building
from edge.locate import load_model
from edge.site import Site

REPORT_FORMAT = 1  # The version of the file that says how a model compared.
_IN_THE_BIN = "model.onnx"


class ModelFiles:
    """A model is known by its identity, the SHA-256 of its file. Its date is the file's, which moves with it."""

    def __init__(self, path: Path) -> None:
        self.path, self.previous, self.bin = path, previous_model(path), Bin(path.parent, "model")
        self.next, self.draft = (path.with_name(f".{path.stem}.{word}.onnx") for word in ("next", "draft"))
        self.candidate = path.with_name(f"{path.stem}.candidate.onnx")  # It waits for a verdict, or the operator.
        self._report = path.with_name(f".{path.stem}.report.json")

    def stamps(self) -> list[Path]:
        """The files and folders that change whenever `describe` does."""
        return [self.path, self.previous, self.candidate, self._report, self.bin.path]

    def in_use(self) -> Path:
        """The file that a hub starts with."""
        return self.previous if self.path.exists() and not _loads(self.path) and self.previous.exists() else self.path

    def describe(self) -> dict[str, Any]:
        """The `earlier` models with the newest first, any `candidate`, and the `report` on the newest comparison."""
        files = {"present": self.path, "previous": self.previous, "candidate": self.candidate}
        known = {}
        for role, path in files.items():
            with suppress(OSError):  # It is absent, or a fit has just moved it.
                known[role] = _dated(path)
        earlier = [it for it in (known.get("previous"), *(item.facts for item in self.bin.items())) if it]
        report, judged = self._read_report(), known.get("candidate") or known.get("present") or {}
        return {
            "present": known.get("present"),
            "earlier": earlier,
            "candidate": known.get("candidate"),
            "report": report if report.get("identity", "") == judged.get("identity") else None,
        }

    def commit(self) -> None:
        """Make `next` the model, if it exists."""
        if not self.next.exists():
            return
        if self.path.exists() and _identity(self.path) != _identity(self.next):
            if not _loads(self.path):  # It must not take the place of a sound one.
                self._to_bin(self.path, "damaged")
            else:
                if self.previous.exists():
                    self._to_bin(self.previous, "replaced")
                _copy(self.path, self.previous, self.path.stat().st_mtime)
        self.next.replace(self.path.resolve())
        present = [_identity(path) for path in (self.path, self.previous) if path.exists()]
        for item in self.bin.items():
            if item.facts.get("identity") in present:
                self.bin.drop(item)
        if self.candidate.exists() and _identity(self.candidate) in present:
            self.candidate.unlink()

    def offer(self, file: Path) -> None:
        """Take over a new model's file as the candidate.

        One that the hub made by itself is simply replaced, or each night's would push a model out of the bin.
        """
        if not (self.describe()["report"] or {}).get("cause"):
            self.dismiss()
        with open(file, "rb") as opened:
            os.fsync(opened.fileno())
        file.replace(self.candidate)

    def judge(self, report: dict[str, Any], adopt: bool) -> None:
        """Keep the report on the candidate, and perhaps make that the model."""
        identity = _identity(self.candidate)
        write_whole(self._report, json.dumps({**report, "format": REPORT_FORMAT, "identity": identity}))
        if adopt:
            self.candidate.replace(self.next)
            self.commit()

    def dismiss(self) -> None:
        """Move any candidate to the bin."""
        if self.candidate.exists():
            self._to_bin(self.candidate, "not chosen")
            self.candidate.unlink()

    def restore(self, identity: str | None = None, sites: Iterable[Site] = ()) -> None:
        """Use an earlier model or the candidate. Asking twice changes nothing. With no identity, it is the previous."""
        if identity is None and not self.previous.exists():
            raise InputError("there is no previous model; fit one, or upload one")
        own = (path for path in (self.path, self.previous, self.candidate) if path.exists())
        kept = {item.facts.get("identity"): (item.path / _IN_THE_BIN, item.facts) for item in self.bin.items()}
        kept |= {_identity(path): (path, _dated(path)) for path in own}
        if not (found := kept.get(identity or _identity(self.previous))):
            raise InputError("that model is no longer kept; choose one of those listed")
        check_model(found[0], sites, "that model")
        _copy(found[0], self.next, found[1]["time"])
        self.commit()

    def _to_bin(self, path: Path, why: str) -> None:
        facts = _dated(path)
        kept = [item.facts.get("identity") for item in self.bin.items()]
        if facts["identity"] not in (*kept, self.next.exists() and _identity(self.next)):
            self.bin.put(facts["identity"][:12], why, {_IN_THE_BIN: path.read_bytes()}, **facts, state=why)

    def _read_report(self) -> dict[str, Any]:
        with suppress(OSError, ValueError, LookupError, TypeError):
            if (report := json.loads(self._report.read_bytes()))["format"] == REPORT_FORMAT:
                return report
        return {}


def check_model(path: Path, sites: Iterable[Site], called: str) -> None:
    """Refuse a file unless it is a sound model of one of these sites, which a hub can run."""
    try:
        model = load_model(path)
    except InputError as error:
        raise InputError(str(error).replace(f"{path}:", called)) from None
    if (sites := list(sites)) and not any(same_building(model.site, site) for site in sites):
        other = "another building that is also called " if model.site.name == sites[0].name else ""
        raise InputError(f"that is a model of {other}{model.site.name!r}, not of this plan; choose another")
    if model.features.signal == "cir":
        raise InputError("that model was fitted to a channel sounder; fit one to this hub's survey")


def _loads(path: Path) -> bool:
    with suppress(InputError):
        return bool(load_model(path))
    return False


def _copy(source: Path, target: Path, time: float) -> None:
    write_whole(target, source.read_bytes())
    os.utime(target, (time, time))


def _dated(path: Path) -> dict[str, Any]:
    return {"identity": _identity(path), "time": path.stat().st_mtime}


def _identity(path: Path) -> str:
    status = path.stat()
    return _digest(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


@lru_cache(16)
def _digest(path: Path, _stamp: tuple[int, ...]) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
