"""The text of a folder's unit: the shipped template, with the folder's place and owner."""

import os
import re
import sys
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

from edge.errors import InputError
from edge.text import shown

TEMPLATE = "csiloc-hub@.service"
HEADER = "# Written by `csiloc service install`. Keep changes of your own in a drop-in: `systemctl edit`.\n"
MAX_INSTANCE_LENGTH = 64  # Characters. It is well within systemd's 255 for a unit's whole name.
MEMORY_SHARE = "75%"  # The page's fits run in the service too, and need more than the hub's own limit.


def unit_name(folder: Path, name: str | None = None) -> str:
    """Named after the folder, since the site's own name can be changed on the page."""
    instance = re.sub(r"[^A-Za-z0-9_.-]+", "-", name or folder.name).strip("-.")[:MAX_INSTANCE_LENGTH]
    if name and instance != name:
        raise InputError(
            f"--name: {shown(name)} cannot name a service; use up to {MAX_INSTANCE_LENGTH} of a-z, 0-9 and -"
        )
    return TEMPLATE.replace("@", f"@{instance or 'site'}")


def unit_text(folder: Path, user: str, group: str, also_written: Sequence[Path] = ()) -> str:
    """`also_written` are the folders elsewhere that the settings send the hub to."""
    command = [sys.executable, "-P", "-m", "edge", "hub", str(folder).replace("$", "$$")]
    lines = {  # What stands in place of each of these lines of the template.
        "ExecStart": [f"ExecStart={' '.join(map(_quoted, command))}"],
        "MemoryMax": [f"MemoryMax={MEMORY_SHARE}"],
        "User": [f"User={user}", f"Group={group}"],
        "StateDirectory": [f"ReadWritePaths={_quoted(str(path))}" for path in (folder, *also_written)],
        "StateDirectoryMode": [],
        "WorkingDirectory": [folder_line(folder)],
        "ProtectHome": ["ProtectHome=read-only"],  # The folder and this Python are often in a home.
        "RemoveIPC": [],  # The owner's other programs need theirs.
    }
    template = (files(__package__) / TEMPLATE).read_text()
    body = template[template.index("[Unit]") :].splitlines()
    return HEADER + "\n" + "".join(f"{new}\n" for line in body for new in lines.get(line.partition("=")[0], [line]))


def folder_line(folder: Path) -> str:
    """The folder's line. It takes no quotes, so a last slash keeps a space or a backslash from ending it."""
    return f"WorkingDirectory={_literal(os.path.join(folder, ''))}"


def _quoted(word: str) -> str:
    return '"' + re.sub(r'["\\]', r"\\\g<0>", _literal(word)) + '"'


def _literal(text: str) -> str:
    if not text.isprintable():
        raise InputError(f"{text!r}: a service cannot use a path with such characters; rename it")
    return text.replace("%", "%%")
