"""The routes of the wall map: the two that a link opens, and those by which the operator makes and revokes links."""

from aiohttp import web

from edge.hub.config.addresses import Address, own_addresses
from edge.web.home.wall import WallLinks, WallMap
from edge.web.routes.handlers import FileWorker, field, read_json
from edge.web.server.guards import NEEDS_HTTPS, STATIC, WALL_ROUTES, Guard, is_ingress, is_local, refusal


class WallRoutes:
    def __init__(
        self, links: WallLinks, map: WallMap, guard: Guard, listen: Address | None, worker: FileWorker
    ) -> None:
        self._links, self._map, self._guard, self._listen, self._answer = links, map, guard, listen, worker.answer

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/wall/{secret}", self.page, name=WALL_ROUTES[0]),
            web.get("/wall/{secret}/map", self.map, name=WALL_ROUTES[1]),
            web.get("/api/walls", self.links),
            web.post("/api/walls", self.add),
            web.delete("/api/walls", self.revoke),
        ]

    async def page(self, request: web.Request) -> web.StreamResponse:
        """It holds nothing of the site. It asks for the map, and says why if that is refused."""
        status = 200 if self._links.find(request.match_info["secret"]) else 404
        return web.Response(body=(STATIC / "wall.html").read_bytes(), status=status, content_type="text/html")

    async def map(self, request: web.Request) -> web.Response:
        if not (link := self._links.find(request.match_info["secret"])):
            return refusal(404, "this link was revoked, or is mistyped; make a new one in the hub's Settings")
        if self._guard.needs_https(request) and not link.unencrypted:
            return refusal(403, NEEDS_HTTPS)
        return web.json_response(self._map.describe(request.query.get("plan")))

    async def links(self, request: web.Request) -> web.Response:
        links = [link._asdict() for link in self._links.links]
        facts = {"problem": self._links.problem, "https": self._guard.https, "base": self._base(request)}
        return web.json_response({"links": links, **facts})

    async def add(self, request: web.Request) -> web.Response:
        body = await read_json(request)
        return await self._answer(self._links.add, field(body, "name", str), body.get("unencrypted") is True)

    async def revoke(self, request: web.Request) -> web.Response:
        return await self._answer(self._links.revoke, field(dict(request.query), "name", str))

    def _base(self, request: web.Request) -> str | None:
        """Where a tablet finds the hub, if the page's own address will not do for that."""
        if not (self._listen and request.transport and (is_ingress(request) or is_local(request))):
            return None
        host = next(iter(own_addresses()), None) if self._listen.wildcard else self._listen.host
        if not host or (self._listen.loopback and not is_ingress(request)):
            return None
        port = request.transport.get_extra_info("sockname")[1]
        return f"{'https' if self._guard.https else 'http'}://{Address(host, port)}/"
