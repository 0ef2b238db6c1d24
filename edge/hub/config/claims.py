"""One hub at a time on a site's files. The system holds the locks, so a hub that is killed leaves none."""

import os
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from edge.errors import InputError

MAX_HOLDER_LENGTH = 300  # Characters that are shown of what the holder wrote of itself.


class ClaimedError(InputError):
    """Another process has the files."""


@contextmanager
def claimed(holder: str, *paths: Path) -> Iterator[None]:
    """Keep other hubs from these files or folders, which need not exist. `holder` tells them who has them."""
    with ExitStack() as stack:
        for path in map(Path.resolve, paths):
            if path.parent.is_dir():
                _claim(path, f"{holder}, process {os.getpid()} on {socket.gethostname()}", stack)
        yield


def _claim(path: Path, holder: str, stack: ExitStack) -> None:
    note = path.with_name(f".{path.name}.holder")  # Windows lets nobody read the locked file itself.
    try:
        stack.enter_context(FileLock(note.with_suffix(".lock"), timeout=0))
    except Timeout:
        first = "another hub"
        with suppress(OSError):
            first = " ".join(note.read_text("utf-8", "replace")[:MAX_HOLDER_LENGTH].split()) or first
        raise ClaimedError(f"{path.parent}: is in use by {first}; stop that first, or name another folder") from None
    except (OSError, NotImplementedError):  # A disk that is read-only, full or without locks must not stop the hub.
        return
    with suppress(OSError):
        note.write_text(holder, "utf-8")
        stack.callback(note.unlink, missing_ok=True)
