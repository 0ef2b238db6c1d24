"""A stand-in for Home Assistant's Supervisor on loopback: its ingress, in a frame, and its word on the broker."""

import asyncio
import os
import sys
import threading
from concurrent.futures import Future

import aiohttp
from aiohttp import web

from tests.support.waiting import DEADLINE_S, Process, free_port

HOST = "127.0.0.2"  # So that the hub can tell it from a browser on 127.0.0.1.
PREFIX = "/api/hassio_ingress/4vQx-token"
TOKEN = "the-apps-token"
_PANEL = (
    f'<body style="margin: 0"><iframe src="{PREFIX}/" style="width: 100vw; height: 100vh; border: 0; display: block">'
)
_NOT_PASSED_ON = {"content-length", "content-encoding", "transfer-encoding"}
_APP = """
import sys
from edge.cli import main
from edge.service import supervisor
supervisor.SUPERVISOR = supervisor.SUPERVISOR._replace(host=sys.argv[1], port=int(sys.argv[2]))
sys.exit(main(["app", *sys.argv[3:]]))
"""


class Supervisor:
    """`mqtt` is what it says of the broker. `passed` has the requests to the app, and `strays` any others."""

    def __init__(self, mqtt=None):
        self.mqtt, self.passed, self.strays = mqtt, [], []
        self.app_port, self._started = free_port(), Future()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), daemon=True)

    def app(self, folder, *flags, token=TOKEN, **environment):
        """`csiloc app` as a process, which takes this stand-in for the Supervisor and never calls the real one."""
        command = [sys.executable, "-c", _APP, HOST, self.port, folder, "--web", f"127.0.0.1:{self.app_port}", *flags]
        return Process(command, folder.with_name("app.log"), env=os.environ | environment | {"SUPERVISOR_TOKEN": token})

    def __enter__(self):
        self._thread.start()
        self.port = self._started.result(DEADLINE_S)
        self.url = f"http://{HOST}:{self.port}/"
        return self

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self._closed.set)
        self._thread.join()

    async def _serve(self):
        self._loop, self._closed = asyncio.get_running_loop(), asyncio.Event()
        app = web.Application(client_max_size=16 << 20)
        app.router.add_get("/", self._panel)
        app.router.add_get("/services/mqtt", self._service)
        app.router.add_route("*", PREFIX + "/{path:.*}", self._ingress)
        app.router.add_route("*", "/{path:.*}", self._stray)
        runner = web.AppRunner(app, shutdown_timeout=0.1)
        await runner.setup()
        await web.TCPSite(runner, HOST, 0).start()
        connector = aiohttp.TCPConnector(local_addr=(HOST, 0), force_close=True)
        async with aiohttp.ClientSession(connector=connector) as self._session:
            self._started.set_result(runner.addresses[0][1])
            await self._closed.wait()
            await runner.cleanup()

    async def _panel(self, request):
        return web.Response(text=_PANEL, content_type="text/html")

    async def _service(self, request):
        if request.headers.get("Authorization") != f"Bearer {TOKEN}":
            raise web.HTTPUnauthorized()
        if not self.mqtt:
            return web.json_response({"result": "error", "message": "Service not enabled"}, status=400)
        return web.json_response({"result": "ok", "data": self.mqtt})

    async def _stray(self, request):
        if request.path != "/favicon.ico":
            self.strays.append(request.path)
        raise web.HTTPNotFound()

    async def _ingress(self, request):
        """As the real one does, it streams only a POST, and reads any other body whole, up to 16 MiB."""
        path = "/" + request.match_info["path"]
        headers = {name: value for name, value in request.headers.items() if name.lower() not in _NOT_PASSED_ON}
        headers |= {"X-Ingress-Path": PREFIX, "X-Forwarded-Host": request.host, "X-Forwarded-Proto": "http"}
        body = request.content if request.method == "POST" else await request.read()
        url = f"http://127.0.0.1:{self.app_port}{path}"
        options = {"params": request.query, "headers": headers, "data": body, "allow_redirects": False}
        try:
            async with self._session.request(request.method, url, **options) as answer:
                self.passed.append((request.method, path, answer.status))
                headers = {name: value for name, value in answer.headers.items() if name.lower() not in _NOT_PASSED_ON}
                return web.Response(status=answer.status, headers=headers, body=await answer.read())
        except aiohttp.ClientError:
            raise web.HTTPBadGateway() from None
