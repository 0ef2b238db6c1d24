"""The connection to the hub. It never blocks, queues next to nothing, and reconnects by itself."""

import logging
import struct

import zmq

from edge.agent.errors import AgentError
from edge.agent.keyfile import Key

QUEUED_MESSAGES = 8  # ZeroMQ's queue cannot drop by age, so the backlog holds the rest.
MAX_INCOMING_BYTES = 4096  # The hub sends only its handshake, pings and list of devices.
RENEW_S = 3.0
"""ZeroMQ gives up for good after a refusal, so a socket that stays unconnected this long is replaced."""
# Shorter times notice a change sooner, at the cost of more traffic and more false alarms.
RETRY_MS = 100  # Between tries to connect.
PING_MS = 2000  # Between ZeroMQ's pings.
SILENCE_MS = 6000  # Without an answer to a ping, before the hub counts as gone.

_FAILURES: dict[int, str] = {
    zmq.EVENT_CONNECT_RETRIED: "does not answer; check that it runs and listens there",
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: "refused this router's key; make one with `csiloc keys add` and install it again",
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: "and this agent disagree on keys; give keys to both or to neither",
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL: "hung up in the handshake; check that the key is from this hub's folder",
}
_EVENTS = sum(_FAILURES) | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED

log = logging.getLogger(__name__)


def client_socket(context: zmq.Context, kind: int, address: str, key: Key | None) -> zmq.Socket:
    """A socket that is ready to be connected to the hub."""
    socket = context.socket(kind)
    socket.immediate = True  # Nothing is queued for a connection that is not there.
    socket.linger, socket.reconnect_ivl, socket.maxmsgsize = 0, RETRY_MS, MAX_INCOMING_BYTES
    socket.ipv6 = "[" in address
    if key:
        socket.curve_serverkey = key.hub.encode()
        socket.curve_publickey, socket.curve_secretkey = key.public.encode(), key.secret.encode()
    return socket


class Uplink:
    """If `patient`, a hub that is slow to read is waited for; otherwise it is taken for dead and connected to again."""

    def __init__(self, address: str, key: Key | None, patient: bool, now: float) -> None:
        if key and not zmq.has("curve"):
            raise AgentError("--key: this pyzmq was built without CURVE; use the wheel from PyPI, as the bundle does")
        self._address, self._key, self._patient = address, key, patient
        self._context = zmq.Context()
        self.connected = False
        self.state = "connecting"
        self._logged: set[int] = set()
        self._reached = False
        self._open(now)

    def poll(self, now: float) -> None:
        """Catch up with what happened to the connection."""
        while self._monitor.poll(0):
            (event,) = struct.unpack_from("=H", self._monitor.recv_multipart()[0])
            self._handle_event(event, now)
        if not self.connected and now > self._renew_at:
            self._close_socket(0)
            self._open(now)

    def send(self, message: bytes) -> bool:
        """Offer a message to ZeroMQ, and say whether it was taken."""
        try:
            self._socket.send(message, zmq.NOBLOCK)
        except zmq.Again:
            return False
        return True

    def wait(self, timeout_s: float) -> None:
        """Wait until a message would be taken."""
        self._socket.poll(round(timeout_s * 1000), zmq.POLLOUT)

    def close(self, flush: bool) -> None:
        """With `flush`, what `send` took is sent first."""
        linger_ms = -1 if self._patient else SILENCE_MS
        self._close_socket(linger_ms if flush and self.connected else 0)
        self._context.term()

    def _handle_event(self, event: int, now: float) -> None:
        if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self.connected, self.state = True, "connected"
            self._logged.clear()
            log.info("connected to the hub at %s", self._address)
        elif self.connected:
            self.connected, self.state = False, "the hub went away"
            self._renew_at = now + RENEW_S
            log.warning("lost the hub at %s; dropping what grows old until it is back", self._address)
        elif event in _FAILURES and not (event == zmq.EVENT_CONNECT_RETRIED and self._reached):
            self.state = f"the hub at {self._address} {_FAILURES[event]}"
            self._reached = event != zmq.EVENT_CONNECT_RETRIED
            if event not in self._logged:
                self._logged.add(event)
                log.warning("%s", self.state)

    def _open(self, now: float) -> None:
        self._renew_at, self._reached = now + RENEW_S, False
        socket = self._socket = client_socket(self._context, zmq.PUSH, self._address, self._key)
        socket.sndhwm = QUEUED_MESSAGES
        if not self._patient:
            socket.heartbeat_ivl, socket.heartbeat_timeout = PING_MS, SILENCE_MS
        self._monitor = socket.get_monitor_socket(_EVENTS, f"inproc://uplink-{now}")
        try:
            socket.connect(self._address)
        except zmq.ZMQError as error:
            self.close(flush=False)
            raise AgentError(f"--hub {self._address}: {error.strerror}; write it as tcp://HOST:PORT") from error

    def _close_socket(self, linger_ms: int) -> None:
        self._socket.disable_monitor()
        self._monitor.close(0)
        self._socket.close(linger_ms)
