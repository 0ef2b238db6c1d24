"""Datagrams from a pcap or pcapng stream that arrives in pieces of any size.

`edge.csi` has the vectorised reader; this one exists because the router has no numpy.
"""

import struct
from collections.abc import Generator, Iterator
from typing import NoReturn, TypeAlias

from edge.agent.errors import AgentError
from edge.agent.packets import LINKS, Datagram, nexmon_payload

MAX_RECORD_BYTES = 1 << 20  # Four times tcpdump's longest, so a larger claim means damage.
MAX_INTERFACES = 256  # In one pcapng section. It bounds the memory that an endless stream can take.

# The first four bytes of a pcap file give its byte order and its ticks a second.
_PCAP_KINDS = {
    struct.pack(order + "I", magic): (order, ticks)
    for order in "<>"
    for magic, ticks in ((0xA1B2C3D4, 10**6), (0xA1B23C4D, 10**9))
}
# A pcapng section begins with this block type, and a magic number gives its byte order.
_SECTION = b"\n\r\r\n"
_SECTION_ORDERS = {struct.pack(order + "I", 0x1A2B3C4D): order for order in "<>"}
_INTERFACE, _SIMPLE_PACKET, _PACKET = 1, 3, 6  # pcapng's block types.
_RESOLUTION, _TIME_OFFSET = 9, 14  # An interface's options if_tsresol and if_tsoffset.

_Steps: TypeAlias = Generator[int, bytes, None]
"""A parser that yields how many bytes it needs next, and is sent them."""


class CaptureParser:
    """An incremental parser. `source` names the stream in messages."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._unread = b""
        self._datagrams: list[Datagram] = []
        self._offset = self._record_at = 0
        self._steps = self._file()
        self._needed = next(self._steps)

    def feed(self, piece: bytes) -> list[Datagram]:
        """The datagrams that this piece completes, with the capture's own times."""
        data, at = self._unread + piece, 0
        while (end := at + self._needed) <= len(data):
            self._offset += self._needed
            self._needed = self._steps.send(data[at:end])
            at = end
        self._unread = data[at:]
        datagrams, self._datagrams = self._datagrams, []
        return datagrams

    @property
    def past_header(self) -> bool:
        return self._record_at > 0

    @property
    def mid_record(self) -> bool:
        """Whether the bytes so far end inside a record."""
        return self._offset + len(self._unread) > self._record_at

    def _file(self) -> _Steps:
        magic = yield 4
        if magic == _SECTION:
            yield from self._pcapng()
        elif magic in _PCAP_KINDS:
            yield from self._pcap(*_PCAP_KINDS[magic])
        self._refuse("not a pcap or pcapng capture", "tcpdump prints text unless it is given -w")

    def _pcap(self, order: str, ticks: int) -> _Steps:
        link = struct.unpack(order + "16xI", (yield 20))[0] & 0xFFFF
        if link not in LINKS:
            self._refuse(f"link type {link} is not understood", "capture on the Nexmon interface, such as eth6")
        while True:
            self._record_at = self._offset
            seconds, fraction, length = struct.unpack(order + "III4x", (yield 16))
            if length > MAX_RECORD_BYTES:
                self._refuse(f"a record claims {length} bytes")
            self._keep(seconds + fraction / ticks, (yield length), link)

    def _pcapng(self) -> _Steps:
        head = _SECTION + (yield 8)
        order = "<"
        interfaces: list[tuple[int, int, int]] = []
        while True:
            if head.startswith(_SECTION):
                order, interfaces = _SECTION_ORDERS.get(head[8:]) or self._refuse("a section has no byte order"), []
            kind, length = struct.unpack_from(order + "II", head)
            if length % 4 or not len(head) <= length <= MAX_RECORD_BYTES:
                self._refuse(f"a block claims {length} bytes")
            block = head + (yield length - len(head))
            if block[-4:] != head[4:8]:
                self._refuse("a block's two lengths differ")
            try:
                self._block(kind, block[8:-4], order, interfaces)
            except (struct.error, IndexError):
                self._refuse("a block is malformed")
            self._record_at = self._offset
            head = yield 12

    def _block(self, kind: int, body: bytes, order: str, interfaces: list[tuple[int, int, int]]) -> None:
        if kind == _INTERFACE:
            if len(interfaces) == MAX_INTERFACES:
                self._refuse(f"more than {MAX_INTERFACES} interfaces")
            options = dict(_options(body[8:], order))
            resolution = options.get(_RESOLUTION, b"\x06")[0]
            ticks = (2 if resolution & 0x80 else 10) ** (resolution & 0x7F)
            (offset_s,) = struct.unpack(order + "q", options.get(_TIME_OFFSET, bytes(8)))
            interfaces.append((struct.unpack_from(order + "H", body)[0], ticks, offset_s))
        elif kind == _PACKET:
            interface, high, low, length = struct.unpack_from(order + "IIII", body)
            link, ticks, offset_s = interfaces[interface]
            if link in LINKS:
                self._keep(offset_s + (high << 32 | low) / ticks, body[20 : 20 + length], link)
        elif kind == _SIMPLE_PACKET:
            self._refuse("its packets have no times", "record it again with tcpdump -w")

    def _keep(self, time: float, packet: bytes, link: int) -> None:
        if payload := nexmon_payload(packet, link):
            self._datagrams.append((time, payload))

    def _refuse(self, fault: str, remedy: str = "the capture is damaged, so copy or record it again") -> NoReturn:
        raise AgentError(f"{self._source}: byte {self._record_at}: {fault}; {remedy}")


def _options(data: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(data):
        code, length = struct.unpack_from(order + "HH", data, at)
        yield code, data[at + 4 : at + 4 + length]
        at += 4 + (length + 3) // 4 * 4
