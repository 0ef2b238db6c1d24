"""The page's routes, each with the parts that it uses."""

from aiohttp import web

from edge.errors import InputError
from edge.hub.config.paths import HubPaths
from edge.hub.daemon import Hub
from edge.hub.outputs.metrics import Metrics
from edge.locate.model.file import LARGEST_BYTES
from edge.survey import Recorder, Senders
from edge.survey.daily import DailyUse
from edge.text import MAX_TOML_BYTES
from edge.web.home.now import Home
from edge.web.home.wall import LINKS_NAME, WallLinks, WallMap
from edge.web.routes.check import CheckRoutes
from edge.web.routes.fit import FitRoutes
from edge.web.routes.handlers import FileWorker
from edge.web.routes.household import HouseholdRoutes
from edge.web.routes.page import PageRoutes
from edge.web.routes.plan import PlanRoutes
from edge.web.routes.routers import RouterRoutes
from edge.web.routes.settings import SettingsRoutes
from edge.web.routes.survey import SurveyRoutes
from edge.web.routes.wall import WallRoutes
from edge.web.server.guards import SUPERVISOR, Guard, Handler, add_headers, refusal
from edge.web.work.adapting import AutoAdapter
from edge.web.work.firstfit import FirstFit
from edge.web.work.fitter import Fitter
from edge.web.work.overview import Overview
from edge.web.work.planfiles import MAX_PICTURE_BYTES, PlanFiles
from edge.web.work.snapshot import HubSnapshot
from edge.web.work.workspace import Workspace

MAX_JSON_BYTES = MAX_TOML_BYTES  # The largest body is a plan.


def make_app(hub: Hub, paths: HubPaths, guard: Guard) -> web.Application:
    """It adds its own listeners to the hub."""
    files, fitter, worker = PlanFiles(paths.site), Fitter(paths, hub.settings.fit_options), FileWorker()
    snapshot, metrics = HubSnapshot(hub.settings.rate_hz), Metrics()
    recorder, senders = Recorder(paths.survey, lambda: hub.devices), Senders()
    daily = DailyUse(recorder, lambda: fitter.running)
    workspace = Workspace(hub, snapshot, files, recorder, fitter)
    overview, home = Overview(hub, paths, workspace, snapshot, files, recorder, fitter), Home(hub, snapshot)
    adapter, first_fit = AutoAdapter(workspace.new_takes, workspace.fit), FirstFit(workspace.fit_first)
    for listener in (snapshot, home, metrics, recorder, senders, daily, adapter, first_fit, fitter):
        hub.add(listener)
    links = WallLinks(paths.state.with_name(LINKS_NAME))
    app = web.Application(middlewares=[guard.check, _explain], client_max_size=MAX_JSON_BYTES)
    app[SUPERVISOR] = hub.settings.ingress or ""
    app.on_response_prepare.append(add_headers)
    app.add_routes(
        [
            *PageRoutes(overview, home, snapshot, metrics, guard, worker).routes(),
            *PlanRoutes(workspace, files, worker).routes(),
            *CheckRoutes(hub, snapshot).routes(),
            *RouterRoutes(workspace, hub, snapshot, paths.site, worker).routes(),
            *SurveyRoutes(workspace, hub, recorder, senders, daily, worker).routes(),
            *FitRoutes(workspace, fitter, files, paths.survey, worker).routes(),
            *SettingsRoutes(workspace, hub, snapshot, worker).routes(),
            *HouseholdRoutes(hub.choices, hub.history, worker).routes(),
            *WallRoutes(links, WallMap(home, snapshot), guard, hub.settings.web, worker).routes(),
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
