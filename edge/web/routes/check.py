"""The routes of the router check, and the one that a phone uploads to so that it is heard."""

import asyncio
import json

from aiohttp import web

from edge.doctor.router_check import POSE_S, RouterCheck
from edge.errors import InputError
from edge.hub.daemon import Hub
from edge.router.check import directions
from edge.site import Site
from edge.text import shown
from edge.web.routes.handlers import field, read_json
from edge.web.work.snapshot import HubSnapshot

MAX_TRAFFIC_BYTES = 1 << 16  # This bounds an upload that is thrown away. The page sends 1,200 bytes.


class CheckRoutes:
    def __init__(self, hub: Hub, snapshot: HubSnapshot) -> None:
        self._hub, self._snapshot, self._check = hub, snapshot, RouterCheck()
        hub.add(self._check)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post("/api/traffic", self._traffic),
            web.get("/api/check", self._describe),
            web.post("/api/check", self._listen),
            web.get("/api/check/report", self._report),
        ]

    async def _traffic(self, request: web.Request) -> web.Response:
        await request.clone(client_max_size=MAX_TRAFFIC_BYTES).read()
        return web.Response(status=204)

    async def _describe(self, request: web.Request) -> web.Response:
        poses = [{"pose": pose, "directions": text} for pose, text in directions(self._site()).items()]
        return web.json_response({"poses": poses, "seconds": POSE_S})

    async def _listen(self, request: web.Request) -> web.Response:
        if self._hub.settings.from_nodes:
            raise InputError("the check is of a router's antennas, and this site has nodes; ask the doctor instead")
        body = {"seconds": POSE_S} | await read_json(request)
        router, device, pose = (field(body, key, str) for key in ("router", "device", "pose"))
        seconds = field(body, "seconds", float)
        if (mac := self._hub.devices.get(device)) is None:
            raise InputError(f"{shown(device)} is not a listed device, and no other is measured; add it first")
        report = await asyncio.to_thread(self._check.listen, self._site(), router, mac, pose, seconds)
        return web.json_response({"report": report})

    async def _report(self, request: web.Request) -> web.Response:
        if not (report := self._check.report):
            raise InputError("no check has come to an end; check a router first")
        saved = {"Content-Disposition": 'attachment; filename="router-check.json"'}
        return web.json_response(text=json.dumps(report, indent=1) + "\n", headers=saved)

    def _site(self) -> Site:
        if not (site := self._snapshot.site):
            raise InputError("there is no site yet; draw and save the plan first")
        return site
