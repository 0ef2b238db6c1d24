"""The page's connections: one port for both TLS and plain HTTP, a limit on their number, and an end to stalled ones."""

import asyncio
import socket
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from aiohttp import web

from edge.web.server.guards import Handler

MAX_CONNECTIONS = 128  # A browser opens six. It is half of the open files that macOS allows a process.
# A peer that the hub waits for must send or take MIN_BYTES, or begin a request, in every STALL_S.
STALL_S = 20.0
MIN_BYTES = 16 << 10
RETRY_S = 0.5  # The pause after a failure to accept, so that the loop does not spin.
_HANDSHAKE = b"\x16"  # Every TLS connection begins so, and no HTTP request does.


class Connection(asyncio.Protocol):
    """Stands between a socket and the HTTP server's own protocol, to see when the peer last got on."""

    def __init__(self, server: Callable[[], asyncio.Protocol]) -> None:
        self.request: web.Request | None = None  # The one that is being handled.
        self.moved_at = time.monotonic()
        self._server, self._received, self._blocked = server, 0, False
        self._transport: Any = None
        self._lost = asyncio.Event()

    @property
    def awaited(self) -> bool:
        """Whether it is the peer's turn: to ask, to send the rest of its request, or to take the answer."""
        return self._blocked or self.request is None or not self.request.content.is_eof()

    async def serve(self, link: socket.socket, tls: ssl.SSLContext | None) -> None:
        """Until the peer leaves, or this is cancelled. People type an address without `https://`, so both are taken."""
        try:
            if tls and await _first_byte(link) != _HANDSHAKE:
                tls = None
            await asyncio.get_running_loop().connect_accepted_socket(lambda: self, link, ssl=tls)
            await self._lost.wait()
        except OSError:
            pass
        finally:
            if self._transport:
                self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport, self._http = transport, self._server()
        self._http.connection_made(transport)

    def data_received(self, data: bytes) -> None:
        self._received += len(data)
        if self._received >= MIN_BYTES:
            self._received, self.moved_at = 0, time.monotonic()
        self._http.data_received(data)

    def eof_received(self) -> bool | None:
        return self._http.eof_received()

    def pause_writing(self) -> None:
        self._blocked, self.moved_at = True, time.monotonic()
        self._http.pause_writing()

    def resume_writing(self) -> None:
        self._blocked, self.moved_at = False, time.monotonic()
        self._http.resume_writing()

    def connection_lost(self, error: Exception | None) -> None:
        self._transport = None
        self._lost.set()
        self._http.connection_lost(error)


@web.middleware
async def note_request(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Tell the request's connection that it is in use, so that the hub's own slow work is not taken for a stall."""
    connection = request.transport and request.transport.get_protocol()
    if not isinstance(connection, Connection):
        return await handler(request)
    connection.request, connection.moved_at = request, time.monotonic()
    try:
        return await handler(request)
    finally:
        connection.request, connection.moved_at = None, time.monotonic()


class Acceptor:
    """Serves a listening socket. When it is full, a new connection replaces the one that has been idle longest."""

    def __init__(self, server: Callable[[], asyncio.Protocol], tls: ssl.SSLContext | None) -> None:
        self._server, self._tls = server, tls
        self._open: dict[Connection, asyncio.Task[None]] = {}

    async def accept(self, listening: socket.socket) -> None:
        """Until cancelled."""
        listening.setblocking(False)
        while True:
            try:
                link, _ = await asyncio.get_running_loop().sock_accept(listening)
            except OSError:  # Such as too many open files.
                await asyncio.sleep(RETRY_S)
                continue
            self._admit(link)
            await asyncio.sleep(0)  # Under a flood, accepting never waits, and would starve the rest.

    async def end_stalled(self) -> None:
        """Until cancelled."""
        while True:
            await asyncio.sleep(STALL_S / 10)
            for connection in [it for it in self._open if it.awaited and time.monotonic() - it.moved_at > STALL_S]:
                self._open.pop(connection).cancel()

    def _admit(self, link: socket.socket) -> None:
        if len(self._open) >= MAX_CONNECTIONS:
            if not (waiting := [it for it in self._open if it.awaited]):
                return link.close()
            self._open.pop(min(waiting, key=lambda it: (it.request is not None, it.moved_at))).cancel()
        connection = Connection(self._server)

        def forget(_: object) -> None:
            self._open.pop(connection, None)
            asyncio.get_running_loop().call_soon(link.close)  # After the transport, if it has one, has let go of it.

        task = self._open[connection] = asyncio.create_task(connection.serve(link, self._tls))
        task.add_done_callback(forget)


async def _first_byte(link: socket.socket) -> bytes:
    loop, readable = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(link, readable.set)
    try:
        await readable.wait()
    finally:
        loop.remove_reader(link)
    with suppress(BlockingIOError):
        return link.recv(1, socket.MSG_PEEK)
    return b""
