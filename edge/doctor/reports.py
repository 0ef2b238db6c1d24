"""The hub's health report: from a hub that runs, or else by listening in its place."""

import copy
import json
import ssl
import threading
from contextlib import closing
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path
from typing import Any

from edge.doctor.broker import TIMEOUT_S
from edge.errors import InputError
from edge.hub.background import running
from edge.hub.config.addresses import Address
from edge.hub.config.paths import HubPaths
from edge.hub.config.settings import Settings
from edge.hub.config.state import StateFile
from edge.hub.daemon import Hub
from edge.hub.health.report import HealthReport, blank_report
from edge.hub.outputs.heard import Heard
from edge.hub.outputs.listener import Listener
from edge.text import read_text

ENOUGH_REPORTS = 3  # In a row with nothing amiss; then the doctor stops listening.
ENOUGH_NODE_REPORTS = 7  # They span the 5 s in which every node in range reports.
MAX_REPORT_BYTES = 4 << 20  # This bounds what is read, in case something other than a hub answers.
_OWN_HOST = {"0.0.0.0": "127.0.0.1", "::": "::1"}  # Where to reach a hub that serves on every address.


def ask_hub(settings: Settings, paths: HubPaths, retained: dict[str, bytes]) -> HealthReport:
    """By its web page, its broker or its metrics port: the first that the settings name and that answers."""
    failures, certificate = [], paths.certificate if settings.https else None
    for name, ask in {
        "web": lambda: settings.web and get_json(settings.web, "/api/health", paths.token, certificate),
        "mqtt": lambda: retained.get("status") == b"online" and _from_topics(retained),
        "metrics": lambda: settings.metrics and get_json(settings.metrics, "/health"),
    }.items():
        try:
            if health := ask():
                needed = {key: health[key] for key in ("site", "model", "routers", "problems")}
                return blank_report() | health | needed
        except (OSError, HTTPException, ValueError, LookupError, AttributeError) as error:
            failures.append(f" (--{name}: {error})")
    raise InputError(
        f"something listens at {settings.listen}, but no hub answers{''.join(failures)}; "
        "give the running hub's --web, --mqtt or --metrics, or stop it"
    )


def listen(path: Path, settings: Settings, state: StateFile, seconds: float) -> HealthReport:
    """Run a hub that publishes and stores nothing. Each device's report also has the routers that it was `heard_by`."""
    monitor = DeviceMonitor(settings)
    with running(Hub(settings, path, [monitor], state)):
        monitor.reported.wait()
        monitor.all_well.wait(seconds)
    return monitor.health


def get_json(address: Address, route: str, token_file: Path | None = None, certificate: Path | None = None) -> Any:
    """What a running hub answers on one of its routes. With its `certificate`, by HTTPS, trusting that one alone."""
    headers = {"Authorization": f"Bearer {read_text(token_file).strip()}"} if token_file else {}
    host = _OWN_HOST.get(address.host, address.host)
    connection = HTTPConnection(host, address.port, TIMEOUT_S)
    if certificate:
        context = ssl.create_default_context(cafile=certificate)
        context.check_hostname, context.verify_flags = False, ssl.VERIFY_X509_PARTIAL_CHAIN
        connection = HTTPSConnection(host, address.port, timeout=TIMEOUT_S, context=context)
    with closing(connection):
        connection.request("GET", route, headers=headers)
        answer = json.loads(connection.getresponse().read(MAX_REPORT_BYTES))
    if answer.get("error"):
        raise ValueError(answer["error"])
    return answer


def _from_topics(retained: dict[str, bytes]) -> Any:
    """The health report, as far as the hub's retained topics give it."""
    health = json.loads(retained["health"]) | {"routers": {}, "devices": {}}
    for topic, payload in retained.items():
        match topic.split("/"):
            case "router", name, "health":
                health["routers"][name] = json.loads(payload)
            case "device", name, "presence":
                health["devices"][name] = {"home": payload == b"home"}
    return health


class DeviceMonitor(Listener):
    """The health report, in which each listed device also has the routers that it was `heard_by`."""

    def __init__(self, settings: Settings) -> None:
        self.health = blank_report()
        self.reported, self.all_well = threading.Event(), threading.Event()
        self._names, self._nodes = {device.mac: device.name for device in settings.devices}, settings.from_nodes
        self._heard: dict[str, set[str]] = {name: set() for name in self._names.values()}
        self._enough = ENOUGH_NODE_REPORTS if self._nodes else ENOUGH_REPORTS
        self._good_reports = 0

    def on_heard(self, heard: Heard) -> None:
        for mac in self._names.keys() & set(heard.sender.tolist()):
            self._heard[self._names[mac]].add(heard.router)

    def on_health(self, health: HealthReport) -> None:
        self.health = copy.deepcopy(health)
        for name, report in self.health["devices"].items():
            report["heard_by"] = list(self._heard.get(name, ()))
        routers = health["routers"].values()
        hearing = self._nodes or all(router["heard"] for router in routers)  # A node hears only what is near it.
        good = hearing and all(router["state"] == "ok" for router in routers) and all(self._heard.values())
        self._good_reports = self._good_reports + 1 if good else 0
        self.reported.set()
        if self._good_reports >= self._enough:
            self.all_well.set()

    def close(self) -> None:
        self.reported.set()
