"""The routes of the Survey step: recording, marks, takes, daily use and the bin."""

from collections.abc import Callable
from typing import Any

from aiohttp import web

from edge.errors import InputError
from edge.hub.daemon import Hub
from edge.site.plan import Point
from edge.survey import Recorder, Senders
from edge.survey.daily import DailyUse
from edge.survey.recorder import MAX_MARKS
from edge.survey.recording import Mark
from edge.web.routes.handlers import NAME, FileWorker, field, point, read_json
from edge.web.work.workspace import Workspace

MAX_ID_LENGTH = 64


class SurveyRoutes:
    def __init__(
        self, workspace: Workspace, hub: Hub, recorder: Recorder, senders: Senders, daily: DailyUse, worker: FileWorker
    ) -> None:
        self._workspace, self._hub, self._recorder, self._answer = workspace, hub, recorder, worker.answer
        self._senders, self._daily, self._bins = senders, daily, workspace.bins()

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/senders", self.senders),
            web.post("/api/recording", self.record),
            web.post("/api/here", self.here),
            web.put("/api/recording/marks", self.replace_marks),
            web.put("/api/recording/marks/{id}", self.add_mark),
            web.delete("/api/recording/marks/{id}", self.remove_mark),
            web.post("/api/recording/stop", self.stop),
            web.delete("/api/recording", self.stop),
            web.delete("/api/recording/outcome", self.forget_outcome),
            web.delete(f"/api/takes/{NAME}", self.remove_take),
            web.put("/api/daily", self.set_learning),
            web.delete("/api/daily", self.empty_daily),
            web.post("/api/bin/{id}", self.restore),
            web.delete("/api/bin/{id}", self.delete),
            web.delete("/api/bin", self.delete),
        ]

    async def senders(self, request: web.Request) -> web.Response:
        return web.json_response({"senders": self._senders.heard()})

    async def record(self, request: web.Request) -> web.Response:
        body = await read_json(request)
        given = {key: field(body, key, str | None) for key in ("name", "floor")}
        return await self._start(field(body, "device", str), _xy(body), field(body, "seconds", float | None), **given)

    async def here(self, request: web.Request) -> web.Response:
        body = await read_json(request)
        xy, room, floor = _xy(body), field(body, "room", str | None) or "", field(body, "floor", str | None)
        if bool(xy) == bool(room):
            raise InputError("say where the device is with either xy or room; see docs/web.md")
        return await self._start(
            field(body, "device", str), xy, self._recorder.pace.here_s, floor=floor, room=room, stem="here"
        )

    async def replace_marks(self, request: web.Request) -> web.Response:
        if len(given := field(await read_json(request), "marks", list)) > MAX_MARKS:
            raise InputError(f"a walk has at most {MAX_MARKS} marks; finish it, and start another")
        return await self._change_marks(request, self._recorder.mark, [_mark(each) for each in given])

    async def add_mark(self, request: web.Request) -> web.Response:
        mark = _mark(await read_json(request))._replace(id=request.match_info["id"][:MAX_ID_LENGTH])
        return await self._change_marks(request, self._recorder.add_mark, mark)

    async def remove_mark(self, request: web.Request) -> web.Response:
        return await self._change_marks(request, self._recorder.remove_mark, request.match_info["id"][:MAX_ID_LENGTH])

    async def stop(self, request: web.Request) -> web.Response:
        def stop() -> None:
            if self._is_meant(request):
                self._recorder.stop(keep=request.method != "DELETE")

        return await self._answer(stop)

    async def forget_outcome(self, request: web.Request) -> web.Response:
        self._recorder.outcome = None
        return web.json_response({})

    async def remove_take(self, request: web.Request) -> web.Response:
        def remove() -> dict[str, Any]:
            with self._workspace.unfitted():
                return {"binned": self._recorder.remove(self._workspace.site(), request.match_info["name"])}

        return await self._answer(remove)

    async def set_learning(self, request: web.Request) -> web.Response:
        body, hub = await read_json(request), self._hub
        given = {key: field(body, key, bool | None) for key in ("daily_use", "auto_adapt")}

        def choose() -> None:
            hub.choices.set_learning(*(getattr(hub.settings, key) if it is None else it for key, it in given.items()))

        return await self._answer(choose)

    async def empty_daily(self, request: web.Request) -> web.Response:
        def empty() -> None:
            with self._workspace.unfitted():
                self._daily.empty()

        return await self._answer(empty)

    async def restore(self, request: web.Request) -> web.Response:
        return await self._answer(self._bins.restore, request.match_info["id"])

    async def delete(self, request: web.Request) -> web.Response:
        kinds = request.query.getall("kind", None)
        return await self._answer(self._bins.delete, request.match_info.get("id"), kinds)

    async def _start(self, device: str, xy: Point | None, seconds: float | None, **more: Any) -> web.Response:
        def start() -> dict[str, Any]:
            with self._workspace.unfitted():
                recording = self._recorder.start(self._workspace.site(), device, xy, seconds, **more)
            return {"name": recording.name} | ({"warning": warning} if (warning := self._recorder.warning) else {})

        return await self._answer(start)

    async def _change_marks(self, request: web.Request, change: Callable[..., None], argument: Any) -> web.Response:
        def work() -> None:
            if not self._is_meant(request):
                raise InputError("that walk has ended, so the tap is not part of it")
            change(self._workspace.site(), argument)

        return await self._answer(work)

    def _is_meant(self, request: web.Request) -> bool:
        """A request may name its recording by its `id`, so that it cannot reach a later one if it is delayed."""
        recording, named = self._recorder.recording, request.query.get("id")
        return named is None or (recording is not None and named == recording.id)


def _xy(body: dict[str, Any]) -> Point | None:
    return None if (xy := field(body, "xy", list | None)) is None else point(xy)


def _mark(body: Any) -> Mark:
    return Mark(field(body, "elapsed", float), point(field(body, "xy", list)), field(body, "floor", str | None) or "")
