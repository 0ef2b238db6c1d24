"""The hub's list of devices: the one thing that a router takes from the hub. docs/wire.md has the layout."""

import struct
from collections.abc import Iterable

import zmq

from edge.agent.keyfile import Key
from edge.agent.uplink import client_socket
from edge.agent.wire import HEARTBEAT_INTERVAL_S, WireError

EVERY_SENDER = b"\xff" * 6
"""The broadcast address. It is in the list only while somebody picks a device among those heard."""
MAX_ADDRESSES = 512
"""Room for all the devices that a hub can list."""
PORT_STEP = 1000
"""From the port for datagrams to the port for the list. Hubs of several sites often take neighbouring ports."""
TIMEOUT_S = 5.0
"""After so long without an answer, the agent connects again, and its request for every sender lapses."""

_MAGIC, _VERSION = b"CSIL", 1
_KIND = 3  # The kinds 1 and 2 are the agent's batch and heartbeat.
_HEAD = struct.Struct("<4sBBH")  # magic, version, kind, count
_ADDRESS_BYTES = 6


def list_endpoint(hub: str) -> str:
    """Where the hub that takes datagrams at `tcp://HOST:PORT` gives its list."""
    host, _, port = hub.rpartition(":")
    return f"{host}:{int(port) + PORT_STEP if int(port) + PORT_STEP < 2**16 else int(port) - PORT_STEP}"


def can_send(address: bytes) -> bool:
    """Whether a device can have this address: it is not multicast, and not all zeros."""
    return any(address) and not address[0] & 1


def encode_list(addresses: Iterable[bytes]) -> bytes:
    ordered = sorted(addresses)
    return _HEAD.pack(_MAGIC, _VERSION, _KIND, len(ordered)) + b"".join(ordered)


def decode_list(data: bytes) -> frozenset[bytes]:
    """Check and unpack any bytes, or raise WireError."""
    count, body = (len(data) - _HEAD.size) // _ADDRESS_BYTES, data[_HEAD.size :]
    if not 0 <= count <= MAX_ADDRESSES or len(body) % _ADDRESS_BYTES:
        raise WireError(f"it is not a list of up to {MAX_ADDRESSES} addresses")
    if _HEAD.unpack_from(data) != (_MAGIC, _VERSION, _KIND, count):
        raise WireError(f"it is not a list of format {_VERSION}")
    addresses = frozenset(body[at : at + _ADDRESS_BYTES] for at in range(0, len(body), _ADDRESS_BYTES))
    if not all(map(can_send, addresses - {EVERY_SENDER})):
        raise WireError("it has an address that no device can have")
    return addresses


class HubList:
    """Asks for the list once a second, and never blocks. While the hub is away, its last list stands."""

    def __init__(self, router: str, hub: str, key: Key | None, now: float) -> None:
        self._router, self._endpoint, self._key = router, list_endpoint(hub), key
        self._context = zmq.Context()
        self.addresses: frozenset[bytes] | None = None
        """None until the hub has answered."""
        self.problem = ""
        self._ask_at = self._answered_at = now
        self._refusal = ""
        self._connect(now)

    def poll(self, now: float, hub_connected: bool) -> None:
        if self._socket.poll(0):
            self._take(b"".join(self._socket.recv_multipart()), now)
        if now - self._answered_at > TIMEOUT_S:
            self.addresses = self.addresses and self.addresses - {EVERY_SENDER}
            if now - self._connected_at > TIMEOUT_S:
                self.problem = self._describe_problem() if hub_connected and self._hub_stayed_connected else ""
                self._socket.close()
                self._connect(now)
        self._hub_stayed_connected &= hub_connected
        if now >= self._ask_at and self._socket.poll(0, zmq.POLLOUT):
            self._ask_at = now + HEARTBEAT_INTERVAL_S
            self._socket.send(self._router.encode(), zmq.NOBLOCK)

    def close(self) -> None:
        self._context.destroy(0)

    def _take(self, data: bytes, now: float) -> None:
        try:
            self.addresses = decode_list(data)
        except WireError as error:
            self._refusal = str(error)
        else:
            self._answered_at, self._refusal, self.problem = now, "", ""

    def _describe_problem(self) -> str:
        if self._refusal:
            return f"the hub's list of devices was refused ({self._refusal}); give hub and router the same release"
        remedy = "let that port through its firewall, and check that it is no older than this router's bundle"
        return f"the hub gives no list of devices at {self._endpoint}; {remedy}"

    def _connect(self, now: float) -> None:
        self._connected_at, self._hub_stayed_connected = now, True
        self._socket = client_socket(self._context, zmq.DEALER, self._endpoint, self._key)
        self._socket.sndhwm = self._socket.rcvhwm = 1
        self._socket.connect(self._endpoint)
