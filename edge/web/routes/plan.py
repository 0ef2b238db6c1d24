"""The routes of the Plan step: the site, and the pictures that it is traced over."""

import asyncio

from aiohttp import web

from edge.errors import InputError
from edge.web.routes.handlers import FileWorker, field, new_names, read_json
from edge.web.server.guards import refusal
from edge.web.work.planfiles import MAX_PICTURE_BYTES, PlanFiles
from edge.web.work.planimport import import_plan
from edge.web.work.workspace import Workspace


class PlanRoutes:
    def __init__(self, workspace: Workspace, files: PlanFiles, worker: FileWorker) -> None:
        self._workspace, self._files, self._worker = workspace, files, worker
        self._importing = asyncio.Lock()

    def routes(self) -> list[web.RouteDef]:
        return [
            web.put("/api/site", self.save_site),
            web.post("/api/site/import", self.import_site),
            web.get("/api/picture", self.picture),
            web.put("/api/picture", self.save_picture),
            web.patch("/api/picture", self.place_picture),
            web.delete("/api/picture", self.remove_picture),
            web.post("/api/picture/restore", self.restore_picture),
        ]

    async def save_site(self, request: web.Request) -> web.Response:
        body = await read_json(request)
        removed = field(body, "removed_floors", list | None) or []
        if not all(isinstance(name, str) for name in removed):
            raise InputError("removed_floors: is not a list of names; see docs/web.md")
        told = new_names(body, "renamed_routers"), new_names(body, "renamed_floors"), removed
        return await self._worker.answer(self._workspace.save_site, body.get("site"), body.get("version"), *told)

    async def import_site(self, request: web.Request) -> web.Response:
        configuration = await request.read()
        async with self._importing:
            site, warnings = await asyncio.to_thread(import_plan, configuration)
        saved = await self._worker.run(self._workspace.import_site, site | {"name": request.query.get("name", "home")})
        return web.json_response(saved | {"warnings": warnings})

    async def picture(self, request: web.Request) -> web.Response:
        if not self._files.picture(_floor(request)).is_file():
            return refusal(404, "there is no picture; upload one")
        content, kind = await asyncio.to_thread(self._files.read_picture, _floor(request))
        kept = {"Cache-Control": "private, max-age=86400"}  # The page asks for it by its stamp.
        return web.Response(body=content, content_type=kind, headers=kept)

    async def save_picture(self, request: web.Request) -> web.Response:
        content = await request.clone(client_max_size=MAX_PICTURE_BYTES).read()
        return await self._worker.answer(self._files.save_picture, _floor(request), content, request.query)

    async def place_picture(self, request: web.Request) -> web.Response:
        return await self._worker.answer(self._files.place_picture, _floor(request), await read_json(request))

    async def remove_picture(self, request: web.Request) -> web.Response:
        return web.json_response({"binned": await self._worker.run(self._files.remove_picture, _floor(request))})

    async def restore_picture(self, request: web.Request) -> web.Response:
        """For Undo, which knows the floor even if that has been renamed or is not saved yet."""
        binned = field(await read_json(request), "binned", str)
        return await self._worker.answer(self._files.undo_removal, _floor(request), binned)


def _floor(request: web.Request) -> str:
    return request.query.get("floor", "")
