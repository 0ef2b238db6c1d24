"""The web server, on a thread of its own."""

import asyncio
import logging
import socket
import threading

from aiohttp import web
from aiohttp.http import HttpProcessingError

from edge.errors import InputError
from edge.hub.config.addresses import Address, own_addresses
from edge.hub.config.paths import HubPaths
from edge.hub.config.settings import Settings
from edge.hub.daemon import Hub
from edge.hub.outputs.listener import Listener
from edge.web.routes.table import make_app
from edge.web.server.connections import Acceptor, note_request
from edge.web.server.guards import Guard, read_token
from edge.web.server.tls import Certificate

log = logging.getLogger(__name__)
# A request that is not HTTP gets its 400, and no traceback in the log.
log.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError)))

RENEWAL_S = 3600.0  # Between looks at the certificate.
_CLOSING_S = 0.5  # How long open requests get to finish when the hub stops, which must not wait for a browser.


class WebPage(Listener):
    """Serves from the moment it is made until the hub closes it. It adds its own listeners to the hub."""

    def __init__(self, settings: Settings, hub: Hub) -> None:
        address, paths = settings.web or Address("127.0.0.1", 0), HubPaths.beside(hub.path, settings)
        guard = Guard(read_token(paths.token) if paths.token else None, bool(settings.https))
        self._address, hosts, named = address, _hosts(address), bool(settings.web_cert_file)
        self._tls = Certificate(paths.certificate, settings.web_key_file, named, hosts) if settings.https else None
        self._socket = _bind(address)
        port = self._socket.getsockname()[1]
        urls = [f"{'https' if self._tls else 'http'}://{Address(host, port)}/" for host in hosts]
        self.url = urls[0]
        self._app = make_app(hub, paths, guard)
        self._app.middlewares.insert(0, note_request)
        self._loop, self._closed = asyncio.SelectorEventLoop(), asyncio.Event()  # Windows' usual one has no add_reader.
        self._thread = threading.Thread(target=self._run, name="web", daemon=True)
        self._thread.start()
        log.info("the web page is at %s", " or ".join(urls))

    def close(self) -> None:
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._closed.set)
            self._thread.join(4 * _CLOSING_S)

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve())

    async def _serve(self) -> None:
        runner = web.AppRunner(
            self._app, access_log=None, logger=log, shutdown_timeout=_CLOSING_S, auto_decompress=False
        )
        await runner.setup()
        assert runner.server
        acceptor = Acceptor(runner.server, self._tls.context if self._tls else None)
        tasks = [*map(asyncio.create_task, (acceptor.accept(self._socket), acceptor.end_stalled(), self._renew()))]
        await self._closed.wait()
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        await runner.cleanup()
        self._socket.close()

    async def _renew(self) -> None:
        while self._tls:
            await asyncio.sleep(RENEWAL_S)
            try:
                await asyncio.to_thread(self._tls.refresh, _hosts(self._address))
            except InputError as error:
                log.warning("%s", error)


def _hosts(address: Address) -> list[str]:
    """Where the page is. A phone may not know this computer's name, so its numbers are given too."""
    return [socket.gethostname(), *own_addresses()] if address.wildcard else [address.host]


def _bind(address: Address) -> socket.socket:
    try:
        return socket.create_server(address, family=address.family)
    except OSError as error:
        reason = str(error.strerror).split(" (")[0].lower()
        raise InputError(f"--web {address}: {reason}; give an address of this machine and a free port") from error
