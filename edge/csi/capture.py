"""Capture files of Nexmon's datagrams: read a block at a time or whole, and written."""

import logging
import struct
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from edge.arrays import Bool, Bytes, Float, Int
from edge.csi.datagrams import Datagrams, Kind, no_datagrams, sort_datagrams, why_refused
from edge.csi.pcap import PCAP_MAGIC, RECORD_COMMAND, RecordReader, Records, rows_at
from edge.errors import InputError

log = logging.getLogger(__name__)

PORT = 5500  # Nexmon's UDP port.
MAX_WHOLE_DATAGRAMS = 2_000_000  # For `read_capture`: 2 GB at 80 MHz, and twice that once decoded.

# By pcap's link type, the offsets of the EtherType, if there is one, and of the IP header.
_ETHERNET = 1
_LINKS = {
    _ETHERNET: (12, 14),
    113: (14, 16),  # Linux cooked, from `tcpdump -i any`.
    276: (0, 20),  # Linux cooked, version 2.
    **dict.fromkeys((12, 14, 101, 228), (None, 0)),  # Raw IP.
    **dict.fromkeys((0, 108), (None, 4)),  # BSD loopback.
}
_WIFI_LINKS = (105, 119, 127, 163, 192)  # 802.11 itself, bare or behind a radio header.

_IPV4, _VLANS = 0x0800, (0x8100, 0x88A8, 0x9100)  # EtherTypes.
_VLAN_BYTES = 4
_UDP = 17  # IP's number for the protocol.
_IP_HEADER_BYTES, _UDP_HEADER_BYTES = 20, 8
_IP = np.dtype({"names": ["version", "fragment", "protocol"], "formats": ["u1", ">u2", "u1"], "offsets": [0, 6, 9]})
_FRAGMENT_OFFSET_MASK = 0x1FFF
_SNAPSHOT_BYTES = 262_144  # The longest packet that a written file declares, which is tcpdump's default.
_WHOLE_BLOCKS = 32  # Read at once by `read_capture`. A file that fits them needs no copy to join its parts.
_MAX_LENGTHS = 16  # Of payloads in one block, which bounds the work on junk. Firmware makes at most six.


class Capture:
    """One pass over a capture file. Once it has been iterated, the counts and `problems` are complete."""

    def __init__(self, path: Path | str, router: int = 0, blocks: int = 1) -> None:
        self.path, self.router, self._blocks = path, router, blocks
        self.kinds: Counter[Kind] = Counter()
        self.other_records = 0
        self.problems: list[str] = []
        self._records = self._skipped = 0
        self._first_skipped = ""

    def __iter__(self) -> Iterator[Datagrams]:
        try:
            with open(self.path, "rb") as file:
                reader = RecordReader(file, self.path, self._blocks)
                for records in reader:
                    for datagrams in self._datagrams(records):
                        self.kinds[datagrams.kind] += len(datagrams.time)
                        yield datagrams
                    self._records += len(records.start)
        except OSError as error:
            remedy = "name a capture file in it" if isinstance(error, IsADirectoryError) else "check the path"
            raise InputError(f"{self.path}: cannot be read ({error.strerror}); {remedy}") from error
        self._conclude(reader.damage)

    def _datagrams(self, records: Records) -> list[Datagrams]:
        row, start, length = self._payloads(records)
        cut = start + length > (records.start + records.kept)[row]
        if np.count_nonzero(cut):
            kept = records.kept[row[cut][0]]
            self._skip(row[cut], f"only {kept} bytes of it were recorded; record again with `tcpdump -s 0`")
            row, start, length = row[~cut], start[~cut], length[~cut]
        tables = []
        for size in _commonest(length):
            alike = length == size
            payloads = rows_at(records.buffer, start[alike], size)
            found, refused = sort_datagrams(payloads, records.time[row[alike]], self.router)
            if np.count_nonzero(refused):
                self._skip(row[alike][refused], why_refused(payloads[refused.argmax()]))
            tables += found
        return tables

    def _payloads(self, records: Records) -> tuple[Int, Int, Int]:
        """The records that are UDP to Nexmon's port: their rows, and their payloads' starts and lengths."""
        ip, usable = records.start.copy(), np.zeros(len(records.start), bool)
        for link in _commonest(records.link):
            rows = records.link == link
            if link in _LINKS:
                ip[rows], usable[rows] = _ip_headers(records.buffer, records.start[rows], *_LINKS[link])
            else:
                what = "Wi-Fi packets themselves" if link in _WIFI_LINKS else f"of link type {link}"
                self._skip(rows.nonzero()[0], f"the records are {what}, not Nexmon's UDP; use `{RECORD_COMMAND}`")
        head = rows_at(records.buffer, ip, _IP.itemsize).view(_IP)[:, 0]
        usable &= (head["version"] >> 4 == 4) & (head["protocol"] == _UDP)
        usable &= head["fragment"] & _FRAGMENT_OFFSET_MASK == 0
        udp = ip + 4 * (head["version"] & 15)
        _, port, length, _ = rows_at(records.buffer, udp, _UDP_HEADER_BYTES).view(">u2").T
        usable &= (port == PORT) & (length >= _UDP_HEADER_BYTES)
        usable &= udp + _UDP_HEADER_BYTES <= records.start + records.kept
        row = usable.nonzero()[0]
        return row, udp[row] + _UDP_HEADER_BYTES, length[row].astype(np.int64) - _UDP_HEADER_BYTES

    def _skip(self, rows: Int, reason: str) -> None:
        self._skipped += len(rows)
        self._first_skipped = self._first_skipped or f"record {self._records + rows[0] + 1}: {reason}"

    def _conclude(self, damage: str) -> None:
        self.other_records = self._records - self.kinds.total()
        if self._skipped and not self.kinds:
            raise InputError(f"{self.path}: {self._first_skipped}")
        if self._skipped:
            self.problems.append(f"{self._skipped} records are not understood and left out, from {self._first_skipped}")
        if len(self.kinds) > 1:
            kinds = ", ".join(f"{n} of {k.chip} at {k.bandwidth} MHz ({k.header})" for k, n in self.kinds.most_common())
            self.problems.append(f"mixes datagrams: {kinds}; record one router on one channel in each file")
        if damage:
            self.problems.append(damage)


def stream_capture(path: Path | str) -> Iterator[Datagrams]:
    """A capture's datagrams in blocks, each of one kind, in flat memory. What is wrong with it is logged at the end."""
    return _with_warnings(Capture(path))


def _with_warnings(capture: Capture) -> Iterator[Datagrams]:
    yield from capture
    for problem in capture.problems:
        log.warning("%s: %s", capture.path, problem)


def read_capture(path: Path | str) -> Datagrams:
    """A whole capture. If it mixes chips, widths or firmwares, the commonest kind, with a warning."""
    blocks: dict[Kind, list[Datagrams]] = {}
    counts: Counter[Kind] = Counter()
    for datagrams in _with_warnings(Capture(path, blocks=_WHOLE_BLOCKS)):
        blocks.setdefault(datagrams.kind, []).append(datagrams)
        counts[datagrams.kind] += len(datagrams)
        if counts.total() > MAX_WHOLE_DATAGRAMS:
            raise InputError(f"{path}: has over {MAX_WHOLE_DATAGRAMS} datagrams; read it with stream_capture")
    return Datagrams.join(blocks[counts.most_common(1)[0][0]]) if blocks else no_datagrams()


def pcap_header() -> bytes:
    """The start of a capture file: Ethernet, with times in microseconds."""
    return struct.pack("<IHHiIII", PCAP_MAGIC, 2, 4, 0, 0, _SNAPSHOT_BYTES, _ETHERNET)  # Version 2.4, in UTC.


def pcap_records(payloads: Bytes, time: Float) -> bytes:
    """UDP payloads [datagram, byte] at Unix times [datagram], as tcpdump on a router would have recorded them."""
    headers = np.frombuffer(_packet_headers(payloads.shape[1]), np.uint8)
    size = len(headers) + payloads.shape[1]
    fields = [("time", "<u4", 2), ("sizes", "<u4", 2), ("headers", "u1", len(headers))]
    records = np.empty(len(payloads), [*fields, ("payload", "u1", payloads.shape[1:])])
    records["time"] = np.stack(np.divmod(np.round(np.asarray(time) * 1e6).astype(np.int64), 10**6), axis=-1)
    records["sizes"], records["headers"], records["payload"] = size, headers, payloads
    return records.tobytes()


def _packet_headers(length: int) -> bytes:
    """Ethernet, IP and UDP headers from `NEXMON` at 10.10.10.10 to everyone."""
    udp_bytes = _UDP_HEADER_BYTES + length
    # IPv4's 16-bit words: version, length, identification, fragment, time to live and protocol, checksum, addresses.
    ip = [0x4500, _IP_HEADER_BYTES + udp_bytes, 1, 0, 1 << 8 | _UDP, 0, 0x0A0A, 0x0A0A, 0xFFFF, 0xFFFF]
    ip[5] = -sum(ip) % 0xFFFF
    return b"\xff" * 6 + b"NEXMON" + struct.pack(">15H", _IPV4, *ip, PORT, PORT, udp_bytes, 0)


def _ip_headers(buffer: Bytes, start: Int, protocol_at: int | None, ip_at: int) -> tuple[Int, Bool | bool]:
    """Where each packet's IP header would begin, past up to two VLAN tags, and whether the link says it is one."""
    ip = start + ip_at
    if protocol_at is None:
        return ip, True
    protocol = rows_at(buffer, start + protocol_at, 2).view(">u2")[:, 0]
    for _ in range(2):
        if not np.count_nonzero(protocol != _IPV4):
            break
        tagged = np.isin(protocol, _VLANS)
        protocol = np.where(tagged, rows_at(buffer, ip + 2, 2).view(">u2")[:, 0], protocol)
        ip = ip + _VLAN_BYTES * tagged
    return ip, protocol == _IPV4


def _commonest(values: Int) -> list[int]:
    """The distinct values, commonest first. Past a limit, the rare ones are left out."""
    if not np.count_nonzero(values != values[:1]):
        return values[:1].tolist()
    distinct, counts = np.unique(values, return_counts=True)
    return distinct[np.argsort(-counts, kind="stable")[:_MAX_LENGTHS]].tolist()
