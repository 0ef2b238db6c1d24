"""The bin: what was replaced or removed, kept within bounds so that the page can bring it back.

An item is a folder in `.bin`, beside the files that it came from, with a note of what it was. It gets there by one
rename, so a crash leaves it whole in one place or the other. Whoever put an item in knows how to restore it.
"""

import json
import re
import secrets
import shutil
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from edge.errors import InputError
from edge.files import folder_bytes, has_room, remove_folder, write_whole

FORMAT = 1  # The version of an item's note.
FOLDER, NOTE = ".bin", ".binned.json"
# The most items and bytes of each kind. Beyond either the oldest go, but never the newest.
LIMITS = {"take": (500, 2 << 30), "picture": (24, 64 << 20), "plan": (30, 8 << 20), "model": (5, 1 << 30)}


@dataclass(frozen=True)
class Item:
    path: Path  # The folder with its files.
    kind: str
    name: str  # What the operator knows it by.
    why: str  # A word or two, such as "removed" or "replaced".
    time: float  # When it was put in, in Unix seconds.
    size: int  # Bytes.
    facts: dict[str, Any]  # JSON values that restoring needs.

    @property
    def id(self) -> str:
        return self.path.name

    def read(self, file: str) -> bytes:
        return (self.path / file).read_bytes()


class Bin:
    """The items of one kind that came from the folder `beside`."""

    def __init__(self, beside: Path, kind: str) -> None:
        self.path, self.kind = beside / FOLDER, kind

    def put(self, name: str, why: str, files: Mapping[str, bytes], **facts: Any) -> None:
        """Keep these contents, by their files' names. Call it before the originals are changed."""
        draft = self.path / f".{self.kind}.part"
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir(parents=True)
        try:
            for file, content in files.items():
                write_whole(draft / file, content)
            self.move_in(draft, name, why, **facts)
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def move_in(self, folder: Path, name: str, why: str, **facts: Any) -> Item:
        """Take a whole folder away from where it is."""
        self.path.mkdir(exist_ok=True)
        _write_note(new := Item(folder, self.kind, name, why, time.time(), folder_bytes(folder), facts))
        # The number gives the order, whatever the clock does. The token keeps an id from ever meaning another item.
        number = 1 + max(self._folders().values(), default=0)
        new = replace(new, path=folder.rename(self.path / f"{self.kind}-{number}-{secrets.token_hex(4)}"))
        (most, most_bytes), size = LIMITS[self.kind], 0
        for count, item in enumerate(self.items()):
            size += item.size
            if count and (count >= most or size > most_bytes):
                self.drop(item)
        return new

    def amend(self, item: Item, **facts: Any) -> None:
        _write_note(replace(item, facts=item.facts | facts))

    def make_room(self) -> None:
        """On a full disk the oldest items give way."""
        for item in [] if has_room(self.path.parent) else reversed(self.items()):
            if not has_room(self.path.parent):
                self.drop(item)

    def newest(self) -> Item | None:
        folders = self._folders()
        return self._read(max(folders, key=folders.__getitem__)) if folders else None

    def items(self) -> list[Item]:
        """The newest is first. One whose note is damaged, or from a newer csiloc, is left alone."""
        folders = self._folders()
        return [item for path in sorted(folders, key=folders.__getitem__, reverse=True) if (item := self._read(path))]

    def get(self, id: str) -> Item:
        """Only an id that is in the folder's listing ever becomes a path."""
        if not (item := next((self._read(path) for path in self._folders() if path.name == id), None)):
            raise InputError(f"that {self.kind} is no longer in the bin; it was brought back or deleted")
        return item

    def drop(self, item: Item) -> None:
        """Delete an item for good. That needs no free space."""
        remove_folder(item.path)

    def _folders(self) -> dict[Path, int]:
        named = {path: re.fullmatch(r"\w+-(\d+)-\w+", path.name) for path in self.path.glob(f"{self.kind}-*")}
        return {path: int(match[1]) for path, match in named.items() if match}

    def _read(self, path: Path) -> Item | None:
        try:
            note = json.loads((path / NOTE).read_bytes())
            values = str(note["name"]), str(note["why"]), float(note["time"]), int(note["size"]), dict(note["facts"])
            return Item(path, self.kind, *values) if note["format"] == FORMAT else None
        except (OSError, ValueError, LookupError, TypeError):
            return None


def _write_note(item: Item) -> None:
    note = {key: getattr(item, key) for key in ("name", "why", "time", "size", "facts")}
    write_whole(item.path / NOTE, json.dumps({"format": FORMAT, **note}))
