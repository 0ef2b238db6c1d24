"""What the routes share: checked values from a request, and work that runs off the event loop."""

import asyncio
import json
import math
from collections.abc import Callable
from typing import Any

from aiohttp import web

from edge.errors import InputError
from edge.site.plan import Point

NAME = "{name:[^/]+}"  # In a route. aiohttp's plain `{name}` matches no name with a brace in it.


class FileWorker:
    """Runs whatever touches the site's files on another thread, one piece of work at a time."""

    def __init__(self) -> None:
        self._lock = asyncio.Lock()

    async def run(self, work: Callable[..., Any], *arguments: Any) -> Any:
        async with self._lock:
            return await asyncio.to_thread(work, *arguments)

    async def answer(self, work: Callable[..., Any], *arguments: Any) -> web.Response:
        return web.json_response(await self.run(work, *arguments) or {})


async def read_json(request: web.Request) -> dict[str, Any]:
    """The body's object, with every number as a finite float."""
    try:
        body = json.loads(await request.read(), parse_int=_finite, parse_float=_finite, parse_constant=_finite)
    except (ValueError, RecursionError):
        body = None
    if not isinstance(body, dict):
        raise InputError("the request's body is not a JSON object with finite numbers; see docs/web.md")
    return body


def field(body: Any, key: str, kind: Any) -> Any:
    """The value of `key` in a JSON object, if it is of the type `kind`. A missing one counts as None."""
    if not (isinstance(body, dict) and isinstance(body.get(key), kind)):
        raise InputError(f"{key}: is missing or of the wrong type; see docs/web.md")
    return body.get(key)


def point(xy: list[Any]) -> Point:
    if not (len(xy) == 2 and all(type(value) is float for value in xy)):
        raise InputError("xy: is not a point; give [x, y] in metres, or null for a walk")
    return xy[0], xy[1]


def new_names(body: dict[str, Any], key: str) -> dict[str, str]:
    """The body's optional object of new names by old."""
    names = field(body, key, dict | None) or {}
    return {old: field(names, old, str) for old in names}


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(text)
    return number
