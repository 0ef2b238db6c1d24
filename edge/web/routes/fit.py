"""The routes of the Fit step: fitting here, or the survey out and a model in. Also the plan's expected accuracy."""

import asyncio
import io
import secrets
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from aiohttp import web

from edge.locate.model.file import LARGEST_BYTES
from edge.site import site_to_toml
from edge.web.routes.handlers import FileWorker, field, read_json
from edge.web.work.fitter import Fitter
from edge.web.work.planfiles import PlanFiles
from edge.web.work.workspace import Workspace

CHUNK_BYTES = 1 << 18  # Uploads and downloads pass in pieces of this size, so a large file costs little memory.


class FitRoutes:
    def __init__(
        self, workspace: Workspace, fitter: Fitter, files: PlanFiles, survey: Path, worker: FileWorker
    ) -> None:
        self._workspace, self._fitter, self._worker = workspace, fitter, worker
        self._files, self._survey = files, survey
        self._uploading: web.Request | None = None

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post("/api/fit", self.fit),
            web.delete("/api/fit", self.cancel),
            web.get("/api/survey.zip", self.survey, allow_head=False),
            web.put("/api/model", self.upload),
            web.post("/api/model", self.upload),  # Home Assistant's ingress passes a large body only by POST.
            web.post("/api/model/restore", self.restore),
            web.delete("/api/model/candidate", self.dismiss),
            web.post("/api/accuracy", self.estimate),
            web.get("/api/accuracy", self.accuracy),
        ]

    async def fit(self, request: web.Request) -> web.Response:
        return await self._worker.answer(self._workspace.fit)

    async def cancel(self, request: web.Request) -> web.Response:
        return await self._worker.answer(self._fitter.cancel)

    async def restore(self, request: web.Request) -> web.Response:
        identity = field(await read_json(request), "identity", str | None) if request.can_read_body else None
        return await self._worker.answer(self._workspace.restore_model, identity)

    async def dismiss(self, request: web.Request) -> web.Response:
        return await self._worker.answer(self._fitter.dismiss)

    async def estimate(self, request: web.Request) -> web.Response:
        return await self._worker.answer(self._fitter.estimate, self._files)

    async def accuracy(self, request: web.Request) -> web.Response:
        return await self._worker.answer(self._fitter.accuracy, self._files)

    async def upload(self, request: web.Request) -> web.Response:
        """The file goes to disk as it comes, so its size costs no memory. A newer upload ends an earlier one."""
        if self._uploading and self._uploading.transport:
            self._uploading.transport.abort()
        model = self._fitter.models.path
        self._uploading, draft, size = request, model.with_name(f".{model.stem}.upload-{secrets.token_hex(4)}"), 0
        try:
            with open(draft, "wb") as file:
                async for chunk in request.content.iter_chunked(CHUNK_BYTES):
                    if max(size := size + len(chunk), request.content_length or 0) > LARGEST_BYTES:
                        raise web.HTTPRequestEntityTooLarge(LARGEST_BYTES, size)
                    await asyncio.to_thread(file.write, chunk)
            self._forget(request)
            return await self._worker.answer(self._workspace.accept_model, draft, "hold" in request.query)
        finally:
            draft.unlink(missing_ok=True)
            self._forget(request)

    async def survey(self, request: web.Request) -> web.StreamResponse:
        """The plan and the takes, zipped as they are sent. While the browser is waited for, no thread is held."""
        chunks = _zipped(site_to_toml(await self._worker.run(self._workspace.site)), self._survey)
        headers = {"Content-Type": "application/zip", "Content-Disposition": 'attachment; filename="survey.zip"'}
        await (response := web.StreamResponse(headers=headers)).prepare(request)
        while (chunk := await asyncio.to_thread(next, chunks, None)) is not None:
            await response.write(chunk)
        await response.write_eof()
        return response

    def _forget(self, upload: web.Request) -> None:
        if self._uploading is upload:
            self._uploading = None


class _Spool(io.RawIOBase):
    """A file that keeps what is written until it is taken."""

    def __init__(self) -> None:
        self._parts: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, chunk: Any) -> int:
        self._parts.append(bytes(chunk))
        return len(chunk)

    def take(self) -> bytes:
        parts, self._parts = self._parts, []
        return b"".join(parts)


def _zipped(plan: str, survey: Path) -> Iterator[bytes]:
    with zipfile.ZipFile(spool := _Spool(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("site.toml", plan)
        for path in filter(Path.is_file, sorted([*survey.glob("[!.]*"), *survey.glob("[!.]*/[!.]*")])):
            name = ("survey" / path.relative_to(survey)).as_posix()
            gone = suppress(FileNotFoundError)  # Daily use may have made room meanwhile.
            with gone, open(path, "rb") as file, archive.open(name, "w", force_zip64=True) as entry:
                while chunk := file.read(CHUNK_BYTES):
                    entry.write(chunk)
                    yield spool.take()
    yield spool.take()
