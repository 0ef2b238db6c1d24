"""The routes of the Settings screen and of the doctor."""

import asyncio

from aiohttp import web

from edge.doctor import examine
from edge.doctor.reports import DeviceMonitor
from edge.hub.daemon import Hub
from edge.hub.health.report import HealthReport
from edge.hub.outputs.heard import Heard
from edge.hub.outputs.listener import Listener
from edge.web.routes.handlers import NAME, FileWorker, field, read_json
from edge.web.server.guards import check_private
from edge.web.work.snapshot import HubSnapshot
from edge.web.work.workspace import Workspace

LISTEN_S = 3.0  # How long the doctor listens for the devices: time for three health reports.
NODES_LISTEN_S = 11.0  # Time for two reports of each node.


class SettingsRoutes(Listener):
    def __init__(self, workspace: Workspace, hub: Hub, snapshot: HubSnapshot, worker: FileWorker) -> None:
        self._workspace, self._hub, self._snapshot, self._worker = workspace, hub, snapshot, worker
        self._monitor: DeviceMonitor | None = None
        self._examining = asyncio.Lock()
        self._hub.add(self)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post("/api/devices", self.add_device),
            web.put(f"/api/devices/{NAME}", self.change_device),
            web.delete(f"/api/devices/{NAME}", self.remove_device),
            web.put("/api/broker", self.set_broker),
            web.put("/api/presence", self.set_presence),
            web.post("/api/doctor", self.doctor),
        ]

    def on_heard(self, heard: Heard) -> None:
        if monitor := self._monitor:
            monitor.on_heard(heard)

    def on_health(self, health: HealthReport) -> None:
        if monitor := self._monitor:
            monitor.on_health(health)

    async def add_device(self, request: web.Request) -> web.Response:
        body = await read_json(request)
        name, mac = field(body, "name", str), field(body, "mac", str)
        return await self._worker.answer(self._hub.track, name, mac)

    async def change_device(self, request: web.Request) -> web.Response:
        body = await read_json(request)
        values = field(body, "name", str), field(body, "address", str | None), field(body, "away_after_s", float | None)
        return await self._worker.answer(self._hub.choices.change_device, request.match_info["name"], *values)

    async def remove_device(self, request: web.Request) -> web.Response:
        return await self._worker.answer(self._hub.untrack, request.match_info["name"])

    async def set_broker(self, request: web.Request) -> web.Response:
        body = await read_json(request)
        if password := field(body, "password", str | None):
            check_private(request, body, "the broker's password")
        url, username = (field(body, key, str | None) or "" for key in ("url", "username"))
        switches = (bool(field(body, key, bool | None)) for key in ("home_assistant", "omlox"))
        return await self._worker.answer(self._hub.choices.set_broker, url, username, password, *switches)

    async def set_presence(self, request: web.Request) -> web.Response:
        away = field(await read_json(request), "away_when_outside", bool)
        return await self._worker.answer(self._hub.choices.set_away_when_outside, away)

    async def doctor(self, request: web.Request) -> web.Response:
        await self._worker.run(self._workspace.site)
        async with self._examining:
            return web.json_response({"findings": await asyncio.to_thread(self._examine)})

    def _examine(self) -> list[dict[str, str]]:
        monitor = self._monitor = DeviceMonitor(self._hub.settings)
        monitor.reported.wait(LISTEN_S)
        monitor.all_well.wait(NODES_LISTEN_S if self._hub.settings.from_nodes else LISTEN_S)
        self._monitor, health = None, monitor.health if monitor.reported.is_set() else self._snapshot.health
        return [finding._asdict() for finding in examine(self._hub.path, self._hub.settings, 0, health)]
