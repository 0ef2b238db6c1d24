"""Files and folders that are written whole or not at all."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from edge.errors import InputError

# Recording leaves this much of a disk free, for the files that must still be written: the lesser of the two.
RESERVED_BYTES, RESERVED_SHARE = 32 << 20, 0.05


def write_whole(path: Path | str, content: bytes | str, mode: int | None = None) -> None:
    """Replace the file in one step, so that a crash leaves the old content or the new.

    Without a `mode`, it keeps the permissions that it had.
    """
    path = Path(path)
    check_writable(path)
    if path.exists() and not path.is_file():  # A device or a pipe cannot be replaced.
        path.write_bytes(_encoded(content))
        return
    draft = _draft(path.resolve())
    try:
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode or 0o666), "wb") as file:
            if mode is None and path.exists():
                shutil.copymode(path, draft)
            file.write(_encoded(content))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path.resolve())
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); free the disk or choose another") from error
    finally:
        draft.unlink(missing_ok=True)


def check_writable(path: Path | str) -> None:
    """Refuse an output file that could not be written, before any long work."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a file to write")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist; make it first")
    needed = [path] if path.exists() else []
    if path.is_file() or not path.exists():
        needed.append(path.resolve().parent)  # The draft goes there.
    if not all(os.access(each, os.W_OK) for each in needed):
        raise InputError(f"{path}: no permission to write there; choose another place")


@contextmanager
def whole_folder(path: Path | str) -> Iterator[Path]:
    """A hidden draft folder that becomes `path` if the block succeeds. `path` must be new or empty."""
    path = Path(path)
    if path.exists() and (not path.is_dir() or not all(entry.match(".*.part") for entry in path.iterdir())):
        raise InputError(f"{path}: already exists; name a new or empty folder")
    # A folder that exists is filled, not replaced: it may be a mount, or the one that a shell is in.
    draft = _draft(path.resolve() / "draft" if path.exists() else path.resolve())
    try:
        draft.mkdir(parents=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be made ({error.strerror}); choose another place") from error
    try:
        yield draft
        if draft.parent == path.resolve():
            for entry in list(draft.iterdir()):
                entry.rename(path / entry.name)
        else:
            draft.replace(path.resolve())
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def remove_folder(path: Path) -> None:
    """Delete a folder, which vanishes from its place in one step. Of a link to a folder, only the link goes."""
    if path.is_symlink():
        path.unlink()
    elif path.exists():
        shutil.rmtree(doomed := path.with_name(".deleted"), ignore_errors=True)  # What a crash left of another.
        shutil.rmtree(path.rename(doomed))


def folder_bytes(path: Path) -> int:
    return sum(file.stat().st_size for file in path.rglob("*") if file.is_file())


def has_room(path: Path, size: int = 0) -> bool:
    """Whether the disk that holds `path` has more than its reserve free, after another `size` bytes."""
    usage = shutil.disk_usage(path)
    return not usage.total or usage.free - size > min(RESERVED_BYTES, RESERVED_SHARE * usage.total)


def is_disk_full(error: BaseException) -> bool:
    """Whether an error, or the one that caused it, is for want of space."""
    return any(getattr(each, "errno", None) in (errno.ENOSPC, errno.EDQUOT) for each in (error, error.__cause__))


def _draft(path: Path) -> Path:
    """A hidden name beside the path. The path's own name is cut, since file systems limit a name's length."""
    return path.with_name(f".{path.name[:64]}.{secrets.token_hex(4)}.part")


def _encoded(content: bytes | str) -> bytes:
    return content.encode() if isinstance(content, str) else content
