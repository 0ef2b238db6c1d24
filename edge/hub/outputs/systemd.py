"""Tell systemd that the hub is ready, alive or stopping (sd_notify). Without systemd it does nothing."""

import os
import socket
from contextlib import suppress

from edge.hub.health.report import HealthReport, is_delivering
from edge.hub.outputs.listener import Listener


class Notifier(Listener):
    """Each health report feeds the watchdog. Reports come from the hub's loop, so one that hangs is restarted."""

    def __init__(self) -> None:
        path = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + path[1:] if path.startswith("@") else path

    def on_health(self, health: HealthReport) -> None:
        working = sum(map(is_delivering, health["routers"].values()))
        self._notify(f"READY=1\nWATCHDOG=1\nSTATUS={health['state']}: {working} of {len(health['routers'])} routers")

    def close(self) -> None:
        self._notify("STOPPING=1")

    def _notify(self, message: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
                link.sendto(message.encode(), socket.MSG_DONTWAIT, self._address)
