"""The routes of people and of their history.

Names go in the query or the body. Home Assistant's ingress decodes a path, which would cut a name short at a `?`.
"""

import asyncio
import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from aiohttp import web

from edge.errors import InputError
from edge.hub.config.choices import Choices
from edge.hub.history.history import History
from edge.web.routes.handlers import FileWorker, field, read_json


class HouseholdRoutes:
    def __init__(self, choices: Choices, history: History, worker: FileWorker) -> None:
        self._choices, self._history, self._answer = choices, history, worker.answer

    def routes(self) -> list[web.RouteDef]:
        return [
            web.put("/api/people", self.set_person),
            web.delete("/api/people", self.remove_person),
            web.get("/api/history", self.summary),
            web.put("/api/history", self.set_days),
            web.get("/api/history/{view:timeline|trail|heat}", self.view),
            web.post("/api/history/erase", self.erase),
        ]

    async def set_person(self, request: web.Request) -> web.Response:
        body = await read_json(request)
        if not all(isinstance(name, str) for name in field(body, "devices", list)):
            raise InputError("devices: is not a list of names; see docs/web.md")
        values = field(body, "name", str), body["devices"], field(body, "former_name", str | None)
        return await self._answer(self._choices.set_person, *values)

    async def remove_person(self, request: web.Request) -> web.Response:
        return await self._answer(self._choices.remove_person, field(dict(request.query), "name", str))

    async def summary(self, request: web.Request) -> web.Response:
        return web.json_response(await asyncio.to_thread(self._history.summary))

    async def set_days(self, request: web.Request) -> web.Response:
        return await self._answer(self._choices.set_history_days, field(await read_json(request), "days", float))

    async def view(self, request: web.Request) -> web.Response:
        query, view = request.query, request.match_info["view"]
        read: Any = {"timeline": self._history.timeline, "trail": self._history.trail, "heat": self._history.heat}[view]
        whose = {} if view == "timeline" else _whose(dict(query))
        return web.json_response(await asyncio.to_thread(read, _time(query, "start"), _time(query, "end"), **whose))

    async def erase(self, request: web.Request) -> web.Response:
        """Everything goes only if that is asked for in so many words, never for a misspelt key."""
        body = await read_json(request)
        whose = {} if body == {"everything": True} else _whose(body)
        return await self._answer(lambda: self._history.erase(**whose))


def _whose(given: Mapping[str, Any]) -> dict[str, str]:
    whose = {key: field(given, key, str) for key in ("person", "device") if key in given}
    if len(whose) != 1 or not all(whose.values()):
        raise InputError("name either a person or a device; see docs/web.md")
    return whose


def _time(query: Mapping[str, str], key: str) -> float:
    with suppress(ValueError):
        if math.isfinite(time := float(query.get(key, ""))):
            return time
    raise InputError(f"{key}: is not a time; give Unix seconds")
