"""The socket that agents push to: their messages are checked, put on the hub's clock and joined into arrays."""

import math
import socket
import struct
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import zmq

from edge.agent import wire
from edge.agent.devicelist import list_endpoint
from edge.arrays import Bytes, Float, Int, Table
from edge.errors import InputError
from edge.hub.config.addresses import endpoint_address
from edge.hub.config.settings import Settings
from edge.hub.health.problems import Ledger
from edge.hub.sources.nexmon.devicelist import ListServer
from edge.hub.sources.nexmon.keys import Gate
from edge.hub.sources.nexmon.links import Link

HANG_UP_BYTES = 4 * wire.MAX_MESSAGE_BYTES  # Beyond this, ZeroMQ hangs up without reading the message.
QUEUED_MESSAGES = 256  # For each connection; then TCP holds the agent back.
# The most that one cycle of the hub's loop reads. They bound its time and memory under a flood.
CYCLE_MESSAGES = 4096
CYCLE_BYTES = 8 << 20
# A message that was on its way for BEHIND_S shows a backlog. ZeroMQ is then given REFILL_MS to refill an emptied queue
# from the kernel's buffers.
BEHIND_S = 0.05
REFILL_MS = 10
# How many names of routers that are not on the plan are kept, and for how long. The plan editor offers them, and the
# bounds keep a sender of many names from filling the report.
MAX_UNKNOWN_ROUTERS = 16
UNKNOWN_ROUTER_S = 60.0
KEEPALIVE_S = 10  # Between TCP's probes of an idle connection, which close that of a router that lost power.
_REFUSED = "refused an agent whose key is wrong, revoked or another router's; see the log and `csiloc keys list`"


@dataclass(frozen=True)
class Payloads(Table):
    """UDP payloads of one length, router by router, in order of arrival."""

    time: Float  # Of capture, by the hub's monotonic clock.
    router: Int  # Index in `Receiver.links`.
    payloads: Bytes  # [datagram, byte]


class Receiver:
    """Listens from the moment it is made. What it drops is counted in the `ledger`."""

    def __init__(self, settings: Settings, ledger: Ledger) -> None:
        self.links: dict[str, Link] = {}
        self.oldest = math.inf  # When the oldest datagram that waits was captured.
        self._max_age_s, self._ledger = settings.max_age_s, ledger
        self._waiting: defaultdict[str, list[wire.Batch]] = defaultdict(list)
        self.messages = self._bytes = self._refused_handshakes = 0
        self._waited_s = 0.0  # How long the last message was on its way.
        self._unknown: dict[str, float] = {}
        self.unwanted: str | None = None  # Why no agent at all is, if that is so.
        self._former: dict[str, str] = {}
        if not (endpoint_address(settings.listen).loopback or settings.keys or settings.insecure):
            raise InputError(
                f"{settings.listen}: anybody on the network could send positions there; make keys with "
                "`csiloc keys add` and give --keys, or accept that with --insecure"
            )
        self.gate = Gate(settings.keys) if settings.keys else None
        self._lists: ListServer | None = None
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PULL)
        self._wake_reader, self._wake_writer = socket.socketpair()
        self._wake_writer.setblocking(False)
        try:
            self.address = self._bind(settings.listen)
        except BaseException:
            self.close()
            raise
        self._poller = zmq.Poller()
        self._poller.register(self._socket, zmq.POLLIN)
        self._poller.register(self._wake_reader.fileno(), zmq.POLLIN)

    @property
    def full(self) -> bool:
        """Whether this cycle has read all that it may."""
        return self.messages >= CYCLE_MESSAGES or self._bytes >= CYCLE_BYTES

    def expect(self, routers: Sequence[str], now: float, former: Mapping[str, str] | None = None) -> None:
        """Take messages of these routers only, also under the `former` names that lead to theirs."""
        self._former = dict(former or {})
        if self.gate:
            self.gate.former = self._former
        self.links = {name: self.links.get(name) or Link(name, now) for name in routers}

    def unknown_routers(self, now: float) -> list[str]:
        """The names of routers that sent lately and are not expected."""
        recent = {name: at for name, at in self._unknown.items() if now - at < UNKNOWN_ROUTER_S}
        self._unknown = {name: at for name, at in recent.items() if self._former.get(name, name) not in self.links}
        return list(self._unknown)

    def wake(self) -> None:
        """End a `wait`, from any thread or a signal handler."""
        with suppress(OSError):
            self._wake_writer.send(b"!")

    def wait(self, timeout_s: float) -> bool:
        """Until a message is there. Returns False if the wait ended for another reason."""
        ready = dict(self._poller.poll(math.ceil(max(timeout_s, 0) * 1000)))
        if self._wake_reader.fileno() in ready:
            self._wake_reader.recv(4096)
            return False
        return bool(ready)

    def receive(self) -> None:
        """Read the messages that are there. ZeroMQ takes them from each connection in turn.

        A queue that was full has more behind it in the kernel's buffers, which hold seconds. Left there, that would
        make every later frame late, so it is read too, and the oldest of it can be shed.
        """
        if self.gate and (new := self.gate.refused - self._refused_handshakes):
            self._refused_handshakes += new
            self._ledger.drop("refused", _REFUSED, time.monotonic(), new)
        receive, at_once = self._socket.recv, int(zmq.NOBLOCK)  # Looked up once, since this runs for every message.
        first, as_bytes = self.messages, not self.gate  # Bytes are cheaper, but only a frame says whose key it has.
        while self.messages < CYCLE_MESSAGES and self._bytes < CYCLE_BYTES:
            try:
                frame = receive(at_once, as_bytes)
            except zmq.Again:
                was_full = self.messages - first >= QUEUED_MESSAGES // 2  # ZeroMQ refills a queue by halves.
                if was_full and self._waited_s > BEHIND_S and self._socket.poll(REFILL_MS):
                    continue
                return
            self._take(frame, time.monotonic())
        for link in self.links.values():
            link.clock.hold()

    def discount_stall(self, seconds: float) -> None:
        """The hub itself stood still for this long, which is no sign that a router is gone."""
        for link in self.links.values():
            link.heard_at += seconds
            link.clock.hold()

    def collect(self, now: float) -> list[Payloads]:
        """Hand over what was received, without what is too old to give a fresh fix."""
        self.messages, self._bytes, self.oldest = 0, 0, math.inf
        if not self._waiting:
            return []
        by_length: defaultdict[int, list[tuple[Any, ...]]] = defaultdict(list)
        for index, (name, link) in enumerate(self.links.items()):
            for batch in self._waiting.get(name, ()):
                by_length[batch.size].append((index, link.clock.offset, batch.count, batch.times, batch.payloads))
        self._waiting.clear()
        tables = []
        for length, parts in by_length.items():
            routers, offsets, counts, stamps, contents = zip(*parts, strict=True)
            captured = np.frombuffer(b"".join(stamps), "<f8")
            payloads = np.frombuffer(b"".join(contents), np.uint8).reshape(-1, length)
            router, offset = np.array([routers, offsets]).repeat(counts, 1)
            times = np.minimum(captured + offset, now)
            table = Payloads(times, router.astype(int), payloads)
            if np.count_nonzero(too_old := times < now - self._max_age_s):
                self._drop_late(times[too_old], table.router[too_old], now)
                table = table[~too_old]
            if len(table.time):
                tables.append(table)
        return tables

    def tell_devices(self, macs: Iterable[int], every_sender: bool, now: float) -> None:
        """Answer the routers that asked whom to forward. The port for that is opened only once one of them wants it."""
        if not self._lists and any(link.heartbeat and link.heartbeat.follows for link in self.links.values()):
            try:
                self._lists = ListServer(self._context, endpoint := list_endpoint(self.address), self.gate)
            except zmq.ZMQError as error:
                problem = f"cannot give routers the list of devices at {endpoint} ({zmq.strerror(error.errno or 0)})"
                self._ledger.note("device_list", f"{problem}; stop what listens there, or change `listen`", now)
        if self._lists:
            self._lists.answer(self.links, self._former, macs, every_sender)

    def close(self) -> None:
        self._socket.close(0)
        if self._lists:
            self._lists.close()
        if self.gate:
            self.gate.close()
        self._context.term()
        self._wake_writer.close()
        self._wake_reader.close()

    def _bind(self, endpoint: str) -> str:
        pull = self._socket
        pull.maxmsgsize, pull.rcvhwm, pull.ipv6 = HANG_UP_BYTES, QUEUED_MESSAGES, "[" in endpoint
        pull.tcp_keepalive, pull.tcp_keepalive_idle, pull.tcp_keepalive_intvl = 1, KEEPALIVE_S, KEEPALIVE_S
        if self.gate:
            self.gate.protect(pull)
        try:
            pull.bind(endpoint)
        except zmq.ZMQError as error:
            remedy = "stop the other hub" if error.errno == zmq.EADDRINUSE else "give an IP address of this computer"
            problem = zmq.strerror(error.errno or 0)
            raise InputError(
                f"{endpoint}: cannot listen there ({problem}); {remedy}, or choose another port"
            ) from error
        return pull.getsockopt_string(zmq.LAST_ENDPOINT)

    def _take(self, frame: Any, now: float) -> None:
        self.messages += 1
        self._bytes += (size := len(frame))
        if size > wire.MAX_MESSAGE_BYTES:
            return self._ledger.drop(
                "oversized", "a message was too large; check that only agents send to this port", now
            )
        try:
            message = wire.decode(frame if isinstance(frame, bytes) else frame.buffer)
        except wire.WireError as error:
            return self._ledger.drop(
                "malformed", f"a message was dropped ({error}); check what sends to this port", now
            )
        name = self._former.get(message.router, message.router)
        if self.gate and not self.gate.admits(frame, name):
            return self._ledger.drop("refused", _REFUSED, now)
        if self.unwanted:
            return self._ledger.drop("signal", self.unwanted, now)
        if (link := self.links.get(name)) is None:
            if name in self._unknown or len(self._unknown) < MAX_UNKNOWN_ROUTERS:
                self._unknown[name] = now
            remedy = "add it to the site file, or correct its agent's --name"
            return self._ledger.drop("unknown_router", f"the router {name!r} is not in the site; {remedy}", now)
        clock = link.clock
        if not link.take(message, now):
            self._ledger.dropped["duplicate"] += 1
            return None
        if link.clock is not clock:  # What waits was stamped by an agent that is gone.
            self._waiting.pop(name, None)
        self._waited_s = now - message.clock - link.clock.offset
        if isinstance(message, wire.Batch):
            self._waiting[name].append(message)
            self.oldest = min(self.oldest, struct.unpack_from("<d", message.times)[0] + link.clock.offset, now)
        return None

    def _drop_late(self, times: Float, routers: Int, now: float) -> None:
        """Count frames that are too old. Those captured before their agent connected are no sign of a problem."""
        self._ledger.dropped["late"] += len(times)
        if (times > np.array([link.joined_at for link in self.links.values()])[routers]).any():
            message = "frames arrive too late to be used; check the network and this computer's load"
            self._ledger.note("late", message, now)
