"""The routes of the Routers step: the kind of receiver, and each router's key and bundle."""

import asyncio
import re
from pathlib import Path

from aiohttp import web

from edge.errors import InputError
from edge.hub.config.addresses import Address, endpoint_address, own_addresses
from edge.hub.daemon import Hub
from edge.hub.locating.replanning import former_names
from edge.hub.sources.nexmon.keys import add_key, list_keys, revoke_key, router_secret
from edge.router.bundle import Collector, check_fits, check_host, is_pi, make_bundle
from edge.router.wheel import GIVE_WHEELS, fetch_pyzmq, read_wheels
from edge.site import Site
from edge.text import shown, suggest
from edge.web.routes.handlers import NAME, FileWorker, field, read_json
from edge.web.server.guards import check_private
from edge.web.work.snapshot import HubSnapshot
from edge.web.work.workspace import Workspace

KINDS = ("routers", "espresense", "rssi")
WHEELS = "pyzmq-*.whl"  # In the site's folder, for a hub without the internet.


class RouterRoutes:
    def __init__(self, workspace: Workspace, hub: Hub, snapshot: HubSnapshot, plan: Path, worker: FileWorker) -> None:
        self._workspace, self._hub, self._snapshot, self._plan, self._worker = workspace, hub, snapshot, plan, worker

    def routes(self) -> list[web.RouteDef]:
        return [
            web.put("/api/receivers", self.set_receivers),
            web.get("/api/addresses", self.addresses),
            web.post(f"/api/routers/{NAME}/key", self.add_key),
            web.delete(f"/api/routers/{NAME}/key", self.revoke_key),
            web.post(f"/api/routers/{NAME}/bundle", self.bundle),
        ]

    async def set_receivers(self, request: web.Request) -> web.Response:
        if (kind := field(await read_json(request), "kind", str)) not in KINDS:
            raise InputError(f"kind: {shown(kind)} is no kind of receiver; {suggest(kind, KINDS)}")
        return await self._worker.answer(self._hub.choices.set_receivers, kind == "espresense", kind == "rssi")

    async def addresses(self, request: web.Request) -> web.Response:
        """Where routers may reach the hub: the address that it listens on, or else this computer's."""
        listen = self._listen()
        return web.json_response({"addresses": own_addresses() if listen.wildcard else [listen.host]})

    async def add_key(self, request: web.Request) -> web.Response:
        return await self._worker.answer(self._add_key, request.match_info["name"])

    async def revoke_key(self, request: web.Request) -> web.Response:
        return await self._worker.answer(self._revoke_key, request.match_info["name"])

    async def bundle(self, request: web.Request) -> web.Response:
        body = await read_json(request)
        if self._hub.settings.keys:
            check_private(request, body, "a router's secret key")
        host, country = field(body, "host", str).strip(), (field(body, "country", str | None) or "").strip().upper()
        site, collector = await self._worker.run(self._collector, request.match_info["name"], host, country)
        archive = await asyncio.to_thread(self._pack, site, collector)
        return web.Response(body=archive, content_type="application/gzip")

    def _listen(self) -> Address:
        return endpoint_address(self._hub.address)

    def _keys(self) -> Path:
        if not (folder := self._hub.settings.keys):
            raise InputError("this hub runs without keys; start it as `csiloc hub FOLDER`, without `--insecure`")
        return folder

    def _add_key(self, name: str) -> None:
        check_fits(self._workspace.site(), name, self._plan)
        if name not in list_keys(self._keys()):
            add_key(self._keys(), name)

    def _revoke_key(self, name: str) -> None:
        """A second press finds nothing to do. The key may still be filed under a former name of its router."""
        former = former_names(self._hub.state.current.renamed, self._snapshot.health["routers"])
        for filed in list_keys(self._keys()):
            if name in (filed, former.get(filed)):
                revoke_key(self._keys(), filed)

    def _collector(self, name: str, host: str, country: str) -> tuple[Site, Collector]:
        check_fits(site := self._workspace.site(), name, self._plan)
        hub = _hub_endpoint(host, self._listen())
        if not re.fullmatch("([A-Z]{2})?", country):
            raise InputError(f"{shown(country)} is not a country's code; give its two letters, like DE")
        if (keys := self._hub.settings.keys) and name not in list_keys(keys):
            raise InputError(f"{shown(name)} has no key; make its key first")
        return site, Collector(name, hub, router_secret(keys, name) if keys else None, country=country)

    def _pack(self, site: Site, collector: Collector) -> bytes:
        if is_pi(site, collector.router):  # It gets pyzmq from its own system.
            return make_bundle(site, collector, {})
        folder = self._plan.parent
        try:
            pyzmq = read_wheels(wheels) if (wheels := sorted(folder.glob(WHEELS))) else fetch_pyzmq()
        except InputError as error:
            raise InputError(str(error).replace(GIVE_WHEELS, f"put each wheel in {folder.absolute()}")) from None
        return make_bundle(site, collector, pyzmq)


def _hub_endpoint(typed: str, listen: Address) -> str:
    """Where a router is to call a hub that listens so. Only a hub on loopback has its agents on its own computer."""
    match = re.fullmatch(r"(?:tcp://)?(\[.*\]|[^:]*)(?::(\d{1,5}))?", typed)
    host, port = (match[1].strip("[]"), match[2]) if match else (typed, None)
    if not host:
        raise InputError("the hub's address is blank; give its address on your network, like 192.168.1.20")
    if check_host(host) and not listen.loopback:
        raise InputError(f"on a router, {shown(host)} is the router itself; give the hub's address on your network")
    if port and int(port) != listen.port:
        raise InputError(f"routers call the hub at port {listen.port}, not {port}; give the address without a port")
    if ":" in host and ":" not in listen.host:
        raise InputError(f"the hub takes no IPv6 calls, so {shown(host)} cannot work; give its IPv4 address")
    return f"tcp://{Address(host, listen.port)}"
