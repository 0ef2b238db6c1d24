"""The routes of the Fit step: fitting here, or the survey out and a model in. Also the plan's expected accuracy."""

import asyncio
import io
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from aiohttp import web

from edge.errors import InputError
from edge.locate.model import LARGEST_BYTES
from edge.site import site_to_toml
from edge.web.handlers import FileWorker
from edge.web.workspace import Workspace

CHUNK_BYTES = 1 << 18  # Uploads and downloads pass in pieces of this size, so a large file costs little memory.


class FitRoutes:
    def __init__(self, workspace: Workspace, worker: FileWorker) -> None:
        self._workspace, self._fitter, self._worker = workspace, workspace.fitter, worker
        self._uploading = False

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post("/api/fit", self.fit),
            web.delete("/api/fit", self.cancel),
            web.get("/api/survey.zip", self.survey, allow_head=False),
            web.put("/api/model", self.upload),
            web.post("/api/model/restore", self.restore),
            web.post("/api/accuracy", self.estimate),
            web.get("/api/accuracy", self.accuracy),
        ]

    async def fit(self, request: web.Request) -> web.Response:
        return await self._worker.answer(self._workspace.fit)

    async def cancel(self, request: web.Request) -> web.Response:
        return await self._worker.answer(self._fitter.cancel)

    async def restore(self, request: web.Request) -> web.Response:
        return await self._worker.answer(self._fitter.restore)

    async def estimate(self, request: web.Request) -> web.Response:
        return await self._worker.answer(self._fitter.estimate, self._workspace.files)

    async def accuracy(self, request: web.Request) -> web.Response:
        return await self._worker.answer(self._fitter.accuracy, self._workspace.files)

    async def upload(self, request: web.Request) -> web.Response:
        """The file goes to disk as it comes, so its size costs no memory."""
        if self._uploading:
            raise InputError("another model is being uploaded; wait for it")
        self._uploading, draft, size = True, self._fitter.models.upload, 0
        try:
            with open(draft, "wb") as file:
                async for chunk in request.content.iter_chunked(CHUNK_BYTES):
                    if max(size := size + len(chunk), request.content_length or 0) > LARGEST_BYTES:
                        raise web.HTTPRequestEntityTooLarge(LARGEST_BYTES, size)
                    await asyncio.to_thread(file.write, chunk)
            return await self._worker.answer(self._workspace.accept_model)
        finally:
            draft.unlink(missing_ok=True)
            self._uploading = False

    async def survey(self, request: web.Request) -> web.StreamResponse:
        """The plan and the takes, zipped as they are sent."""
        plan, loop = site_to_toml(await self._worker.run(self._workspace.site)), asyncio.get_running_loop()
        headers = {"Content-Type": "application/zip", "Content-Disposition": 'attachment; filename="survey.zip"'}
        await (response := web.StreamResponse(headers=headers)).prepare(request)
        pipe = _Pipe(lambda chunk: asyncio.run_coroutine_threadsafe(response.write(chunk), loop).result())
        await asyncio.to_thread(_write_zip, io.BufferedWriter(pipe, CHUNK_BYTES), plan, self._workspace.paths.survey)
        await response.write_eof()
        return response


class _Pipe(io.RawIOBase):
    """A file that hands each write to `send`."""

    def __init__(self, send: Callable[[bytes], None]) -> None:
        self._send = send

    def writable(self) -> bool:
        return True

    def write(self, chunk: Any) -> int:
        self._send(bytes(chunk))
        return len(chunk)


def _write_zip(pipe: io.BufferedWriter, plan: str, survey: Path) -> None:
    with pipe, zipfile.ZipFile(pipe, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False) as archive:
        archive.writestr("site.toml", plan)
        for path in sorted([*survey.glob("[!.]*"), *survey.glob("[!.]*/[!.]*")]):
            if path.is_file():
                archive.write(path, "survey" / path.relative_to(survey))
