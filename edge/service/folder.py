"""Whether a folder holds all that its hub worked with, so that a service finds the same site in it."""

import errno
import grp
import logging
import os
import pwd
import shlex
import socket
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from edge.errors import InputError
from edge.hub.config.addresses import endpoint_address
from edge.hub.config.paths import MODEL_NAME, SETTINGS_NAME, SITE_NAME, HubPaths
from edge.hub.config.settings import PATHS, TLS_FILES, Settings

log = logging.getLogger(__name__)

TEMPORARY = (Path("/tmp"), Path("/var/tmp"))  # The unit gives the service empty ones of its own.


def owner_of(folder: Path) -> tuple[str, str]:
    """The user and the group that the service runs as."""
    status = folder.stat()
    try:
        user, group = pwd.getpwuid(status.st_uid).pw_name, grp.getgrgid(status.st_gid).gr_name
    except KeyError:
        fix = f"run: sudo chown -R USER: {shlex.quote(str(folder))}"
        raise InputError(f"{folder}: its owner or group has no account on this computer; {fix}") from None
    for path in folder.rglob("*"):
        own = path.lstat()
        usable = not stat.S_ISDIR(own.st_mode) and own.st_mode & stat.S_IROTH
        if own.st_uid != status.st_uid and not usable:
            fix = f"run: sudo chown -R {user}: {shlex.quote(str(folder))}"
            raise InputError(f"{path}: is not {user}'s, so the service could not use it; {fix}")
    if status.st_uid == 0:
        log.warning("%s: is root's, so the service runs as root; better give it to a user, and install again", folder)
    return user, group


def check_whole(folder: Path, settings: Settings) -> None:
    """Refuse a folder in which the service would start afresh, beside the user's work."""
    for name, pattern in ((SITE_NAME, "*.toml"), (MODEL_NAME, "*.onnx")):
        others = sorted(path.name for path in folder.glob(pattern) if path.name != SETTINGS_NAME)
        if others and name not in others:
            raise InputError(f"{folder}: has {others[0]}, but a service looks for {name}; rename it, or move it away")
    paths = HubPaths.beside(folder / SITE_NAME, settings)
    worked = paths.model.exists() or any(paths.survey.glob("*/*"))
    if worked and settings.keys and not (settings.keys / "hub.secret").exists():
        fix = "copy the routers' keys there or give --keys; give --insecure if they have none"
        raise InputError(f"{settings.keys}: holds no keys, and new ones would lock every router out; {fix}")


def check_can_start(folder: Path, settings: Settings) -> None:
    """For a service that does not run yet."""
    if any(map(folder.is_relative_to, TEMPORARY)):
        raise InputError(f"{folder}: is among the temporary files, which a service cannot see; move it to your home")
    for address in filter(None, (endpoint_address(settings.listen), settings.web, settings.metrics)):
        try:
            socket.create_server(address, family=address.family).close()
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise InputError(f"{address}: is no address of this computer; change it in {SETTINGS_NAME}") from None
            fix = "stop the hub that you started by hand, or give this site other ports with --listen and --web"
            raise InputError(f"{address}: is in use; {fix}") from None


def written_elsewhere(folder: Path, settings: Settings) -> list[Path]:
    """The other folders that the hub writes to. It warns of all that a copy of `folder` would lack."""
    for path in sorted(set(_outside(folder, settings))):
        log.warning("%s: lies outside the folder, so a copy of the folder is no whole backup; move it in", path)
    paths = HubPaths.beside(folder / SITE_NAME, settings)
    files = filter(None, (paths.site, paths.model, paths.state, paths.token))
    folders = [*(path.resolve().parent for path in files), *filter(None, (paths.survey, settings.keys))]
    return sorted({_nearest(path.resolve()) for path in folders if not path.resolve().is_relative_to(folder)})


def _outside(folder: Path, settings: Settings) -> Iterator[Path]:
    named = [getattr(settings, key) for key in PATHS] + [getattr(settings.mqtt, key, None) for key in TLS_FILES]
    for path in filter(None, (*named, *folder.iterdir())):
        with suppress(OSError, RuntimeError):  # A loop of links.
            if not path.resolve().is_relative_to(folder):
                yield path.resolve()


def _nearest(path: Path) -> Path:
    """The nearest folder that exists, since systemd refuses a path that does not."""
    return next(filter(os.path.isdir, (path, *path.parents)))
