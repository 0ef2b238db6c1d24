"""The records of pcap and pcapng files, plain or gzipped, a block at a time."""

import gzip
import io
import os
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from edge.arrays import Bytes, Float, Int
from edge.errors import InputError

MAX_RECORD_BYTES = 1 << 20  # Four times libpcap's own limit.
MAX_INTERFACES = 1024  # And sections, in one pcapng file. It bounds the work that a crafted file makes.
# A gzipped file may unpack to this many times its size, and this much more. Real captures shrink by less than half.
MAX_EXPANSION, FREE_EXPANSION_BYTES = 100, 16 << 20
PCAP_MAGIC = 0xA1B2C3D4  # Of a file with times in microseconds.
RECORD_COMMAND = "tcpdump -i eth6 -w FILE.pcap udp port 5500"
SLACK_BYTES = 256  # After a block's last record, so that headers can be read without regard to its length.

# Larger blocks spread numpy's cost for each call over more records, and take more memory.
_BLOCK_BYTES = 1 << 20
_RECORDS_AT_ONCE = 4096

# The pcap format.
_PCAP_MAGICS = {PCAP_MAGIC: 10**6, 0xA1B23C4D: 10**9}  # With the ticks in a second.
_PCAP_HEADER_BYTES, _PCAP_RECORD_BYTES = 24, 16

# The pcapng format.
_SECTION, _INTERFACE, _SIMPLE_PACKET, _PACKET = 0x0A0D0D0A, 1, 3, 6  # Block types.
_SECTION_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}  # By a section's byte-order magic.
_EMPTY__BLOCK_BYTES, _PACKET_HEADER_BYTES = 12, 28
_TICK_OPTION, _OFFSET_OPTION = 9, 14  # An interface's options if_tsresol and if_tsoffset.

# How zip, xz, bzip2, zstd and 7z files begin.
_ARCHIVES = (b"PK\x03\x04", b"\xfd7zXZ", b"BZh", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf")


@dataclass(frozen=True)
class Records:
    """Consecutive records of a file, which all lie in one buffer."""

    buffer: Bytes
    start: Int  # Where each packet begins in the buffer.
    kept: Int  # How many of its bytes were recorded.
    time: Float  # Unix seconds.
    link: Int  # tcpdump's number for its link type.


def rows_at(buffer: Bytes, start: Int, width: int) -> Bytes:
    """The `width` bytes at each of one or more rising places [row, byte]: a view if they are evenly spaced."""
    step = int(start[1] - start[0]) if len(start) > 1 else 1
    if not np.count_nonzero(start[1:] - start[:-1] != step):
        return np.ndarray((len(start), width), np.uint8, buffer, int(start[0]), (step, 1))
    return np.ndarray((len(buffer) - width + 1, width), np.uint8, buffer, 0, (1, 1))[start]


class RecordReader:
    """Iterates over a capture's records. Afterwards `damage` says why it stopped early, if it did."""

    def __init__(self, file: io.BufferedReader, source: Path | str, blocks: int = 1) -> None:
        self._blocks = blocks  # So many are read at once.
        self.source, self.damage, self.count = source, "", 0
        self._file: Any = file
        self._size = os.fstat(file.fileno()).st_size
        self._zipped = file.peek(2).startswith(b"\x1f\x8b")
        if self._zipped:
            self._file = gzip.GzipFile(fileobj=file)
        self._buffer = np.zeros(SLACK_BYTES, np.uint8)
        self._at = self._end = self._read = 0
        self._exhausted = False

    def __iter__(self) -> Iterator[Records]:
        self._fill(_PCAP_HEADER_BYTES)
        start = self._peek(512)  # A tar file's header, the longest that is recognised.
        for order in "<>":
            magic = int.from_bytes(start[:4], "little" if order == "<" else "big")
            if magic in _PCAP_MAGICS and len(start) >= _PCAP_HEADER_BYTES:
                return self._pcap(order, _PCAP_MAGICS[magic])
        if magic == _SECTION and start[8:12] in _SECTION_ORDERS:
            return self._pcapng()
        raise InputError(f"{self.source}: {self.damage or _why_not_a_capture(start)}")

    def _pcap(self, order: str, per_second: int) -> Iterator[Records]:
        link = struct.unpack_from(order + "20xI", self._peek(_PCAP_HEADER_BYTES))[0] & 0xFFFF
        self._at += _PCAP_HEADER_BYTES
        while len(start := self._next_records(order, 8, _PCAP_RECORD_BYTES, shortest=_PCAP_RECORD_BYTES + 1)):
            seconds, ticks, kept, _ = rows_at(self._buffer, start, _PCAP_RECORD_BYTES).view(order + "u4").T
            self.count += len(start)
            yield Records(
                self._buffer,
                start + _PCAP_RECORD_BYTES,
                kept.astype(np.int64),
                seconds + ticks / per_second,
                np.full(len(start), link),
            )

    def _pcapng(self) -> Iterator[Records]:
        order, described = "<", 0
        interfaces: list[tuple[int, int, int]] = []
        while self._fill(1):
            self._fill(_EMPTY__BLOCK_BYTES)
            if (head := self._peek(_EMPTY__BLOCK_BYTES)).startswith(_SECTION.to_bytes(4)):
                order, interfaces = _SECTION_ORDERS.get(head[8:], order), []
            if not len(start := self._next_records(order, 4, 0, shortest=_EMPTY__BLOCK_BYTES)):
                return
            blocks = rows_at(self._buffer, start, _PACKET_HEADER_BYTES).view(order + "u4").astype(np.int64)
            # A new section may be in the other byte order, so it waits for the next pass.
            if len(later := np.flatnonzero(blocks[1:, 0] == _SECTION) + 1):
                self._at, start, blocks = int(start[later[0]]), start[: later[0]], blocks[: later[0]]
            kind, length, interface, high, low, kept, _ = blocks.T
            described += int(np.count_nonzero((kind == _SECTION) | (kind == _INTERFACE)))
            if described > MAX_INTERFACES:
                raise InputError(f"{self.source}: has over {MAX_INTERFACES} sections and interfaces; split the file")
            if (kind == _SIMPLE_PACKET).any():
                raise InputError(f"{self.source}: its packets carry no time; record again with `{RECORD_COMMAND}`")
            for at, size in zip(start[kind == _INTERFACE], length[kind == _INTERFACE], strict=True):
                interfaces.append(_interface(self._buffer[at : at + size].tobytes(), order))
            packet = kind == _PACKET
            broken = packet & ((interface >= len(interfaces)) | (kept > length - _PACKET_HEADER_BYTES - 4))
            packet &= broken.cumsum() == 0
            if packet.any():
                link, per_second, offset_s = np.array(interfaces)[interface[packet]].T
                seconds, ticks = np.divmod(high[packet] << 32 | low[packet], per_second)
                time = (ticks / per_second + seconds + offset_s).clip(0, 2**32)  # The range of a pcap's times.
                self.count += len(time)
                yield Records(self._buffer, start[packet] + _PACKET_HEADER_BYTES, kept[packet], time, link)
            if broken.any():
                return self._give_up("is damaged", "copy the file again, in binary mode")

    def _next_records(self, order: str, length_at: int, uncounted: int, shortest: int) -> Int:
        """Step over some whole records, and give where they start; none at the end of the file or at damage.

        Each has a 32-bit length at `length_at`, which leaves out `uncounted` bytes.
        """
        length_of = struct.Struct(f"{order}{length_at}xI").unpack_from
        size = length_at + 4
        if self._fill(size):
            size = length_of(self._buffer.data, self._at)[0] + uncounted
            if not shortest <= size <= MAX_RECORD_BYTES:
                self._give_up("is damaged", "copy the file again, in binary mode")
                return np.zeros(0, int)
        if not self._fill(size):
            if self._at < self._end:
                self._give_up("is cut short", "stop tcpdump with Ctrl-C before copying the file")
            return np.zeros(0, int)

        # Most records are as long as the one before, so first see how far that holds.
        at, end, view = self._at, self._end, self._buffer.data
        most = _RECORDS_AT_ONCE * self._blocks
        count = min((end - at) // size, most)
        differs = np.ndarray(count, order + "u4", view, at + length_at, (size,)) != size - uncounted
        alike = int(differs.argmax()) or count
        start = np.arange(at, at + alike * size, size)
        at, others = at + alike * size, []
        for _ in range(most - alike):
            size = length_of(view, at)[0] + uncounted
            if at + size > end or not shortest <= size <= MAX_RECORD_BYTES:
                break
            others.append(at)
            at += size
        self._at = at
        return np.concatenate([start, others]) if others else start

    def _peek(self, size: int) -> bytes:
        return self._buffer[self._at : min(self._at + size, self._end)].tobytes()

    def _fill(self, size: int) -> bool:
        """Whether `size` more bytes are at hand. Each read goes to a new buffer, as records are views of the old."""
        left = self._end - self._at
        if left < size and not self._exhausted:
            coming = self._size - self._read + 1 if self._size > self._read and not self._zipped else _BLOCK_BYTES
            room = max(size, left + min(coming, self._blocks * _BLOCK_BYTES))
            buffer = np.empty(room + SLACK_BYTES, np.uint8)
            buffer[:left] = self._buffer[self._at : self._end]
            self._buffer, self._at, self._end = buffer, 0, left + self._read_into(buffer.data[left:room])
            buffer[self._end : self._end + SLACK_BYTES] = 0
        return self._end - self._at >= size

    def _read_into(self, space: memoryview) -> int:
        filled = 0
        try:
            while filled < len(space) and (count := self._file.readinto1(space[filled:])):
                filled += count
        except EOFError:
            self.damage = "the gzip file is cut short; copy it again"
        except (zlib.error, gzip.BadGzipFile) as error:  # What came before may be wrong too.
            raise InputError(f"{self.source}: the gzip file is damaged ({error}); copy it again") from error
        self._exhausted = filled < len(space)
        self._read += filled
        if self._zipped and self._read > FREE_EXPANSION_BYTES + MAX_EXPANSION * self._size:
            raise InputError(f"{self.source}: unpacks to over {MAX_EXPANSION} times its size; unpack it yourself")
        return filled

    def _give_up(self, problem: str, remedy: str) -> None:
        self.damage = f"record {self.count + 1} {problem}, so only the {self.count} before it are read; {remedy}"


def _interface(block: bytes, order: str) -> tuple[int, int, int]:
    """The link type of a pcapng interface, its ticks in a second, and the seconds to add to its times."""
    link, per_second, offset_s, at = struct.unpack_from(order + "8xH", block)[0], 10**6, 0, 16
    while at + 8 <= len(block):
        code, size = struct.unpack_from(order + "HH", block, at)
        value = block[at + 4 : at + 4 + size]
        if code == _TICK_OPTION and len(value) == 1:
            per_second = min(2 ** (value[0] & 0x7F) if value[0] & 0x80 else 10 ** value[0], 2**62)
        elif code == _OFFSET_OPTION and len(value) == 8:
            (offset_s,) = struct.unpack(order + "q", value)
        elif not code:
            break
        at += 4 + size + -size % 4
    return link, per_second, offset_s


def _why_not_a_capture(start: bytes) -> str:
    """What a file that is no capture seems to be, and the remedy."""
    record = f"record with `{RECORD_COMMAND}`"
    text = start.replace(b"\0", b"").lstrip(b"\xff\xfe\xef\xbb\xbf")
    if not start:
        return f"is empty; {record}, and stop it with Ctrl-C before copying the file"
    if start.startswith(_ARCHIVES) or start[257:262] == b"ustar":
        return "is an archive, not a capture; unpack it first"
    if text.startswith(b"version https://git-lfs"):
        return "is a Git LFS pointer, not the capture itself; fetch it with `git lfs pull`"
    if any(sign in text for sign in (b" IP ", b"UDP, length", b"listening on", b"tcpdump:")):
        return f"is tcpdump's text output, not a capture; {record}, since `>` saves only a summary"
    if start.startswith(b"\xff\xfe"):
        return f"was saved as UTF-16 text, as PowerShell's `>` does; {record} and copy the file with scp"
    if len(start) < _PCAP_HEADER_BYTES:
        return f"has only {len(start)} bytes, too few for a capture; {record}"
    return f"byte 0: is not a pcap or pcapng file; {record}"
