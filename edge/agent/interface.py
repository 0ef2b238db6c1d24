"""Live capture with AF_PACKET. A filter in the kernel keeps all other traffic from waking the agent."""

import ctypes
import errno
import os
import socket
import struct
import time
from collections.abc import Iterator
from itertools import islice

from edge.agent.errors import AgentError
from edge.agent.packets import FRAGMENT_BITS, IPV4, NEXMON_MAGIC, NEXMON_PORT, UDP, UDP_HEADER_BYTES, Datagram
from edge.agent.sources import Source, clamp_times, gather
from edge.agent.wire import MAX_DATAGRAMS, MAX_PAYLOAD_BYTES, MIN_PAYLOAD_BYTES

RECEIVE_BUFFER_BYTES = 8 << 20
"""The kernel doubles it, and fills it only while the agent is held up: some 7,000 datagrams."""

# Linux's numbers that the socket module has no names for.
_ETH_P_ALL = 3
_SOL_PACKET, _PACKET_STATISTICS = 263, 6
_SO_ATTACH_FILTER, _SO_TIMESTAMP, _SO_RCVBUFFORCE = 26, 29, 33

_IOVEC = struct.Struct("PN")
_MMSGHDR = struct.Struct("PIPNPNi0PI0P")  # name, its length, iovecs, their count, control, its length, flags; length
_RECEIVED_LENGTH = struct.Struct(f"{struct.calcsize('PIPNPNi0P')}xI0P")

# The opcodes of classic BPF.
_LOAD_HALF, _LOAD_BYTE = 0x28, 0x30
_EQUAL, _ABOVE, _AT_LEAST, _ANY_BITS = 0x15, 0x25, 0x35, 0x45
_RETURN = 0x06
# The offset at which the kernel shows a filter the packet's direction, and the value for one that this host sends.
_PACKET_TYPE, _OUTGOING = 0xFFFFF004, 4

# Bytes into an Ethernet packet. Nexmon's IP header has no options.
_ETHERTYPE_AT, _IP_AT, _FRAGMENT_AT, _PROTOCOL_AT, _UDP_AT = 12, 14, 20, 23, 34
_PORT_AT, _LENGTH_AT = _UDP_AT + 2, _UDP_AT + 4
_PLAIN_IPV4 = 0x45  # Version 4, and a header of five words.
_PAYLOAD_AT = _UDP_AT + UDP_HEADER_BYTES
_PACKET_BYTES = _PAYLOAD_AT + MAX_PAYLOAD_BYTES

# What a packet must pass. Each test is a load, its offset, a comparison, its operand, and the outcome that passes.
_TESTS = (
    (_LOAD_HALF, _ETHERTYPE_AT, _EQUAL, IPV4, True),
    (_LOAD_BYTE, _IP_AT, _EQUAL, _PLAIN_IPV4, True),
    (_LOAD_BYTE, _PROTOCOL_AT, _EQUAL, UDP, True),
    (_LOAD_HALF, _FRAGMENT_AT, _ANY_BITS, FRAGMENT_BITS, False),
    (_LOAD_HALF, _PORT_AT, _EQUAL, NEXMON_PORT, True),
    (_LOAD_HALF, _LENGTH_AT, _AT_LEAST, UDP_HEADER_BYTES + MIN_PAYLOAD_BYTES, True),
    (_LOAD_HALF, _LENGTH_AT, _ABOVE, UDP_HEADER_BYTES + MAX_PAYLOAD_BYTES, False),
    (_LOAD_HALF, _PAYLOAD_AT, _EQUAL, NEXMON_MAGIC, True),
    (_LOAD_HALF, _PACKET_TYPE, _EQUAL, _OUTGOING, False),
)


class Interface(Source):
    """A network interface, which may go down, vanish with its driver and come back."""

    def __init__(self, name: str, must_exist: bool = True) -> None:
        self._name = name
        self._socket = _filtered_socket(name)
        self._buffers = _ReceiveBuffers()
        self._behind = False
        self._bind()
        if must_exist and self.problem:
            present = ", ".join(other for _, other in socket.if_nameindex())
            raise AgentError(f"--interface {name}: no such interface; choose one of {present}")

    def read(self, timeout_s: float) -> list[Datagram]:
        if not self._behind and not gather(self._socket.fileno(), timeout_s):
            if self._socket.getsockname()[0] != self._name:
                self._bind()
            return []
        datagrams = self._drain()
        self._behind = len(datagrams) == MAX_DATAGRAMS
        return datagrams

    def kernel_drops(self) -> int:
        try:
            return int(struct.unpack("II", self._socket.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))[1])
        except OSError:  # An emulator may keep no such count.
            return 0

    def _drain(self) -> list[Datagram]:
        """What is queued. The kernel's stamps give each one's age, so a stall here does not make old frames new."""
        offset = time.monotonic() - time.time()
        datagrams = [
            (seconds + offset + microseconds * 1e-6, packet[_PAYLOAD_AT:end])
            for (length,), (seconds, microseconds, packet) in self._buffers.fill(self._socket)
            if (end := _UDP_AT + (packet[_LENGTH_AT] << 8 | packet[_LENGTH_AT + 1])) <= length
        ]
        return clamp_times(datagrams, time.monotonic())

    def _bind(self) -> None:
        try:
            self._socket.bind((self._name, _ETH_P_ALL))
            self.problem = ""
        except OSError:
            self.problem = f"there is no interface {self._name}; check that the driver is loaded"


class _ReceiveBuffers:
    """Room for recvmmsg(2), which reads many packets and their stamps at once. The socket module does not wrap it."""

    def __init__(self) -> None:
        self._receive = ctypes.CDLL(None, use_errno=True).recvmmsg
        # A slot holds the control message with the stamp, the packet, and the iovec that points at the packet.
        packet_at = socket.CMSG_SPACE(struct.calcsize("ll"))
        self._slot = struct.Struct(f"{socket.CMSG_LEN(0)}xll{_PACKET_BYTES}s0P{_IOVEC.size}x")
        self._slots = ctypes.create_string_buffer(MAX_DATAGRAMS * self._slot.size)
        self._headers = ctypes.create_string_buffer(MAX_DATAGRAMS * _MMSGHDR.size)
        for index in range(MAX_DATAGRAMS):
            slot = ctypes.addressof(self._slots) + index * self._slot.size
            iovec = slot + self._slot.size - _IOVEC.size
            _IOVEC.pack_into(self._slots, iovec - ctypes.addressof(self._slots), slot + packet_at, _PACKET_BYTES)
            _MMSGHDR.pack_into(self._headers, index * _MMSGHDR.size, 0, 0, iovec, 1, slot, packet_at, 0, 0)

    def fill(self, capture: socket.socket) -> Iterator[tuple[tuple[int], tuple[int, int, bytes]]]:
        """For each queued packet: its length, and its stamp's seconds and microseconds with its slot's bytes."""
        count = self._receive(capture.fileno(), self._headers, MAX_DATAGRAMS, 0, None)
        if count < 0 and (number := ctypes.get_errno()) not in (errno.EAGAIN, errno.EINTR, errno.ENETDOWN):
            raise OSError(number, os.strerror(number))
        lengths, slots = _RECEIVED_LENGTH.iter_unpack(self._headers), self._slot.iter_unpack(self._slots)
        return islice(zip(lengths, slots, strict=True), max(count, 0))


def _filtered_socket(name: str) -> socket.socket:
    if not hasattr(socket, "AF_PACKET"):
        raise AgentError(f"--interface {name}: needs Linux; pipe tcpdump into --pcap - instead")
    try:
        capture = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)  # It hears nothing until it is bound.
    except OSError as error:
        raise AgentError(f"--interface {name}: {error.strerror}; run as root, or pipe tcpdump into --pcap -") from error
    program = _filter_program()
    memory = ctypes.create_string_buffer(b"".join(program))
    capture.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, struct.pack("HP", len(program), ctypes.addressof(memory)))
    capture.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
    try:
        capture.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, RECEIVE_BUFFER_BYTES)
    except PermissionError:
        capture.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER_BYTES)
    capture.setblocking(False)
    return capture


def _filter_program() -> list[bytes]:
    """_TESTS as BPF instructions. A test that fails jumps to the last one, which drops the packet."""
    program = []
    for index, (load, offset, comparison, value, wanted) in enumerate(_TESTS):
        to_refusal = 2 * (len(_TESTS) - index) - 1
        program += [(load, 0, 0, offset), (comparison, 0 if wanted else to_refusal, to_refusal if wanted else 0, value)]
    program += [(_RETURN, 0, 0, _PACKET_BYTES), (_RETURN, 0, 0, 0)]
    return [struct.pack("HBBI", *instruction) for instruction in program]
