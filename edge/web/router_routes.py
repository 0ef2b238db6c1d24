"""The routes of the Routers step: each router's key and bundle."""

import asyncio
import re
from pathlib import Path

from aiohttp import web

from edge.agent.cli import check_hub_address
from edge.agent.errors import AgentError
from edge.errors import InputError
from edge.hub.addresses import Address, endpoint_address, own_addresses
from edge.hub.intake.keys import add_key, list_keys, revoke_key, router_secret
from edge.router.bundle import Collector, check_fits, make_bundle
from edge.router.wheel import GIVE_WHEELS, fetch_pyzmq, read_wheels
from edge.site import Site
from edge.text import shown
from edge.web.guards import check_private
from edge.web.handlers import FileWorker, field, read_json
from edge.web.workspace import Workspace

WHEELS = "pyzmq-*.whl"  # In the site's folder, for a hub without the internet.


class RouterRoutes:
    def __init__(self, workspace: Workspace, worker: FileWorker) -> None:
        self._workspace, self._worker = workspace, worker

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/addresses", self.addresses),
            web.post("/api/routers/{name}/key", self.add_key),
            web.delete("/api/routers/{name}/key", self.revoke_key),
            web.post("/api/routers/{name}/bundle", self.bundle),
        ]

    async def addresses(self, request: web.Request) -> web.Response:
        """Where routers may reach the hub: the address that it listens on, or else this computer's."""
        listen = self._listen()
        return web.json_response({"addresses": own_addresses() if listen.wildcard else [listen.host]})

    async def add_key(self, request: web.Request) -> web.Response:
        return await self._worker.answer(self._add_key, request.match_info["name"])

    async def revoke_key(self, request: web.Request) -> web.Response:
        return await self._worker.answer(revoke_key, self._keys(), request.match_info["name"])

    async def bundle(self, request: web.Request) -> web.Response:
        body = await read_json(request)
        if self._workspace.hub.settings.keys:
            check_private(request, body, "a router's secret key")
        host, country = field(body, "host", str).strip(), (field(body, "country", str | None) or "").strip().upper()
        site, collector = await self._worker.run(self._collector, request.match_info["name"], host, country)
        archive = await asyncio.to_thread(self._pack, site, collector)
        return web.Response(body=archive, content_type="application/gzip")

    def _listen(self) -> Address:
        return endpoint_address(self._workspace.hub.address)

    def _keys(self) -> Path:
        if not (folder := self._workspace.hub.settings.keys):
            raise InputError("this hub runs without keys; start it as `csiloc hub FOLDER`, without `--insecure`")
        return folder

    def _add_key(self, name: str) -> None:
        check_fits(self._workspace.site(), name, self._workspace.files.path)
        if name not in list_keys(self._keys()):
            add_key(self._keys(), name)

    def _collector(self, name: str, host: str, country: str) -> tuple[Site, Collector]:
        check_fits(site := self._workspace.site(), name, self._workspace.files.path)
        try:
            check_hub_address(hub := f"tcp://{Address(host.strip('[]'), self._listen().port)}")
        except AgentError:
            raise InputError(f"{shown(host)} is not an address; give this computer's, like 192.168.1.20") from None
        if not re.fullmatch("([A-Z]{2})?", country):
            raise InputError(f"{shown(country)} is not a country's code; give its two letters, like DE")
        keys = self._workspace.hub.settings.keys
        return site, Collector(name, hub, router_secret(keys, name) if keys else None, country=country)

    def _pack(self, site: Site, collector: Collector) -> bytes:
        folder = self._workspace.files.path.parent
        try:
            pyzmq = read_wheels(wheels) if (wheels := sorted(folder.glob(WHEELS))) else fetch_pyzmq()
        except InputError as error:
            raise InputError(str(error).replace(GIVE_WHEELS, f"put each wheel in {folder.absolute()}")) from None
        return make_bundle(site, collector, pyzmq)
