"""The socket at which routers ask which devices to forward."""

from collections.abc import Collection, Iterable, Mapping

import zmq

from edge.agent.devicelist import EVERY_SENDER, can_send, encode_list
from edge.csi.mac import FIRST_ID_KEY
from edge.hub.sources.nexmon.keys import Gate

MAX_MESSAGE_BYTES = 1024  # A question is a router's name, and the handshake's messages are no longer than this.
QUEUED_MESSAGES = 2  # For each router, which asks once a second.
MAX_ANSWERS = 1024  # In one call, so that a flood of questions cannot hold up the hub's loop.


class ListServer:
    """Raises ZMQError if it cannot listen. With a gate, it answers only a router that asks under its own key."""

    def __init__(self, context: zmq.Context, endpoint: str, gate: Gate | None) -> None:
        self._gate = gate
        socket = self._socket = context.socket(zmq.ROUTER)
        socket.maxmsgsize, socket.ipv6, socket.linger = MAX_MESSAGE_BYTES, "[" in endpoint, 0
        socket.rcvhwm = socket.sndhwm = QUEUED_MESSAGES
        socket.tcp_keepalive = 1
        if gate:
            gate.lock(socket)
        try:
            socket.bind(endpoint)
        except zmq.ZMQError:
            socket.close()
            raise

    def answer(
        self, routers: Collection[str], former: Mapping[str, str], macs: Iterable[int], every_sender: bool
    ) -> None:
        """Answer the questions that wait, if they come from these routers, also under their `former` names."""
        addresses = [address for mac in macs if mac < FIRST_ID_KEY and can_send(address := mac.to_bytes(6))]
        message = encode_list(addresses + [EVERY_SENDER] * every_sender)
        for _ in range(MAX_ANSWERS):
            if not self._socket.poll(0):
                return
            asker, question, *_ = self._socket.recv_multipart(copy=False)
            name = question.bytes.decode(errors="replace")
            name = former.get(name, name)
            if name in routers and (not self._gate or self._gate.admits(question, name)):
                self._socket.send_multipart([asker.bytes, message], zmq.NOBLOCK)

    def close(self) -> None:
        self._socket.close()
