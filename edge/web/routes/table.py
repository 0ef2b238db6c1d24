"""The page's routes. Whatever touches the disk runs off the event loop, one thing at a time."""

from aiohttp import web

from edge.errors import InputError
from edge.hub.outputs.metrics import ROUTES
from edge.locate.model.file import LARGEST_BYTES
from edge.text import MAX_TOML_BYTES
from edge.web.routes.check import CheckRoutes
from edge.web.routes.fit import FitRoutes
from edge.web.routes.handlers import FileWorker, field, read_json
from edge.web.routes.plan import PlanRoutes
from edge.web.routes.routers import RouterRoutes
from edge.web.routes.settings import SettingsRoutes
from edge.web.routes.survey import SurveyRoutes
from edge.web.server.guards import STATIC, Guard, Handler, add_headers, is_private, refusal
from edge.web.work.planfiles import MAX_PICTURE_BYTES
from edge.web.work.workspace import Workspace

MAX_JSON_BYTES = MAX_TOML_BYTES  # The largest body is a plan.


def make_app(workspace: Workspace, guard: Guard) -> web.Application:
    worker = FileWorker()
    routes = _Routes(workspace, guard, worker)
    steps = [step(workspace, worker) for step in (RouterRoutes, SurveyRoutes, FitRoutes, SettingsRoutes)]
    app = web.Application(middlewares=[guard.check, _explain], client_max_size=MAX_JSON_BYTES)
    app.on_response_prepare.append(add_headers)
    app.add_routes(
        [
            web.get("/", routes.page),
            web.static("/static", STATIC, name="static"),
            web.post("/api/session", routes.sign_in, name="session"),
            web.get("/api/live", routes.live),
            web.get("/api/health", routes.health),
            *(web.get(route, routes.metrics) for route in ROUTES),
            web.get("/api/setup", routes.setup),
            *PlanRoutes(workspace, worker).routes(),
            *CheckRoutes(workspace).routes(),
            *(route for step in steps for route in step.routes()),
        ]
    )
    return app


@web.middleware
async def _explain(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Answer an error with a status and a message that the page can show."""
    try:
        return await handler(request)
    except InputError as error:
        return refusal(400, str(error))
    except web.HTTPRequestEntityTooLarge:
        limits = f"{LARGEST_BYTES >> 20} MB for a model, {MAX_PICTURE_BYTES >> 20} MB for a picture"
        return refusal(
            413, f"the request is too large; the limits are {limits} and {MAX_JSON_BYTES >> 20} MB for all else"
        )
    except ConnectionError:  # The browser has gone.
        return web.Response(status=400)
    except OSError as error:
        return refusal(500, f"{error.filename}: {error.strerror}; check the hub's disk and its permissions")


class _Routes:
    def __init__(self, workspace: Workspace, guard: Guard, worker: FileWorker) -> None:
        self._workspace, self._guard = workspace, guard
        self._answer = worker.answer

    async def page(self, request: web.Request) -> web.StreamResponse:
        return web.FileResponse(STATIC / "index.html")

    async def sign_in(self, request: web.Request) -> web.Response:
        token = field(await read_json(request), "token", str)
        return self._guard.sign_in(token, secure=request.headers["Origin"].startswith("https:"))

    async def live(self, request: web.Request) -> web.Response:
        live = self._workspace.live(request.query.get("posterior"))
        return web.json_response(live | {"private": is_private(request)})

    async def health(self, request: web.Request) -> web.Response:
        return web.json_response(self._workspace.snapshot.health)

    async def metrics(self, request: web.Request) -> web.Response:
        status, kind, body = self._workspace.metrics.answer(request.path)
        return web.Response(status=status, body=body, headers={"Content-Type": kind})

    async def setup(self, request: web.Request) -> web.Response:
        return await self._answer(self._workspace.setup)
