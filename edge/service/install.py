"""Installing a folder's service. Everything is checked before anything is written."""

import logging
import os
import socket
from pathlib import Path

from edge.files import write_whole
from edge.hub.config.choices import Choices
from edge.hub.config.paths import SETTINGS_NAME, SITE_NAME, HubPaths
from edge.hub.config.settings import Settings
from edge.hub.config.state import StateFile
from edge.hub.sources.nexmon.keys import list_keys
from edge.service.folder import check_can_start, check_whole, owner_of, written_elsewhere
from edge.service.systemctl import Service
from edge.service.unit import unit_text
from edge.site import read_site

log = logging.getLogger(__name__)


def install(service: Service, settings: Settings, settings_text: str | None) -> dict[str, str]:
    """Returns what the service has, by subject. Any `settings_text` becomes the folder's hub.toml."""
    folder, path = service.folder, service.folder / SETTINGS_NAME
    check_whole(folder, settings)
    contents = _contents(folder, settings)
    if not (service.root or service.is_started()):
        check_can_start(folder, settings)
    user, group = owner_of(folder)
    unit = unit_text(folder, user, group, written_elsewhere(folder, settings))
    if settings_text is not None:
        write_whole(path, settings_text)
        if os.geteuid() == 0:
            os.chown(path, folder.stat().st_uid, folder.stat().st_gid, follow_symlinks=False)
    if settings.mqtt and settings.mqtt.username and not settings.mqtt.password:
        log.warning("%s: has no password for the broker; if it needs one, add password_file under [mqtt]", path)
    service.install(unit)
    state = f"is enabled in {service.path}" if service.root else f"runs as {user}, now and at every boot"
    return {"service": f"{service.name} {state}", "folder": str(folder), **contents, "log": service.log_command}


def _contents(folder: Path, settings: Settings) -> dict[str, str]:
    """What the hub will find, so that the user sees at once if something is missing."""
    paths = HubPaths.beside(folder / SITE_NAME, settings)
    settings = Choices(settings, StateFile(paths.state, writable=False)).settings
    routers = read_site(paths.site).router_names if paths.site.exists() else ()
    admitted = list_keys(settings.keys) if settings.keys else routers
    contents = {
        "routers": ", ".join(name if name in admitted else f"{name} (no key yet)" for name in routers) or "none yet",
        "devices": ", ".join(device.name for device in settings.devices) or "none yet",
        "broker": str(settings.mqtt.address) if settings.mqtt else "none yet",
    }
    if web := settings.web:
        host = socket.gethostname() if web.wildcard else web.host
        token = f", with the token in {paths.token}" if paths.token else ""
        contents["page"] = f"{'https' if settings.https else 'http'}://{web._replace(host=host)}/{token}"
    return contents
