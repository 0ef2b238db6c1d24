"""The routes that every screen needs: the page's own files, signing in, and the hub's state."""

from aiohttp import web

from edge.hub.outputs.metrics import ROUTES, Metrics
from edge.web.home.now import Home
from edge.web.routes.handlers import FileWorker, field, read_json
from edge.web.server.guards import STATIC, Guard, is_private
from edge.web.work.overview import Overview
from edge.web.work.snapshot import HubSnapshot


class PageRoutes:
    def __init__(
        self, overview: Overview, home: Home, snapshot: HubSnapshot, metrics: Metrics, guard: Guard, worker: FileWorker
    ) -> None:
        self._overview, self._home, self._snapshot, self._metrics = overview, home, snapshot, metrics
        self._guard, self._answer = guard, worker.answer

    def routes(self) -> list[web.AbstractRouteDef]:
        return [
            web.get("/", self.page),
            web.static("/static", STATIC, name="static"),
            web.post("/api/session", self.sign_in, name="session"),
            web.get("/api/live", self.live),
            web.get("/api/health", self.health),
            *(web.get(route, self.metrics) for route in ROUTES),
            web.get("/api/setup", self.setup),
        ]

    async def page(self, request: web.Request) -> web.StreamResponse:
        return web.FileResponse(STATIC / "index.html")

    async def sign_in(self, request: web.Request) -> web.Response:
        token = field(await read_json(request), "token", str)
        return self._guard.sign_in(token, secure=request.headers["Origin"].startswith("https:"))

    async def live(self, request: web.Request) -> web.Response:
        live = self._overview.live(request.query.get("posterior"))
        household = self._home.describe() if "household" in request.query else None
        return web.json_response(live | {"household": household, "private": is_private(request)})

    async def health(self, request: web.Request) -> web.Response:
        return web.json_response(self._snapshot.health)

    async def metrics(self, request: web.Request) -> web.Response:
        status, kind, body = self._metrics.answer(request.path)
        return web.Response(status=status, body=body, headers={"Content-Type": kind})

    async def setup(self, request: web.Request) -> web.Response:
        return await self._answer(self._overview.setup)
