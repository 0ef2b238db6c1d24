"""Nexmon's UDP payloads: one for each core and spatial stream of a frame.

A payload is a header and one 32-bit word for each FFT bin. Three firmwares are read, named by their headers:

- "rssi" is current nexmon_csi. Its header has the RSSI, and it writes the receiver's status over three bins.
- "old" is an earlier nexmon_csi. It repeats the magic number in place of the RSSI, and has no status.
- "ubilocate" is UbiLocate's fork. It packs the core and stream differently, and puts the status in a trailer.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge.arrays import Bool, Bytes, Complex, Float, Int, Real, Scalar, Table
from edge.csi.channels import WIDTH_CODES, WIDTH_MASK, WIDTH_SHIFT, describe_chanspec
from edge.csi.samples import AC86U_CHIP, decode_samples, guess_chip
from edge.errors import InputError

MAGIC = 0x1111  # Every payload begins with it.
HEADER_BYTES = 18
STATUS_BYTES = 12
TRAILER_BYTES = 128
STATUS_POWER = slice(5, 9)  # The status bytes that hold each core's received power.
BINS = {20: 64, 40: 128, 80: 256}  # The FFT's size, by bandwidth in MHz.
CHIPS = {0x0001: "4339", 0x0003: "4358", 0x0065: "43455c0", 0x006A: AC86U_CHIP}  # By their numbers in the header.

_UNNAMED_CHIP = 0xDEAD  # What every chip wrote before November 2019.
_STATUS_BIN = {20: 28, 40: 0, 80: 0}  # The first bin that the status overwrites, by bandwidth in MHz.
_TRAILER_WITH_STATUS = 0xDEAF  # A trailer begins with this if the status follows.
_RSSI_AT, _CORE_STREAM_AT = 2, 12  # Offsets in the header.
# The bits of the core-and-stream field that are always zero. Upstream's is `core | stream << 3` in either byte, and
# UbiLocate's is `core << 2 | stream` in the first.
_SPARE_BITS, _SPARE_BITS_UBILOCATE = 0xE4E4, 0xFFF0
_LAYOUTS = {  # A payload's length gives its bandwidth, and whether it has UbiLocate's trailer.
    HEADER_BYTES + 4 * bins + trailer: (bandwidth, bool(trailer))
    for bandwidth, bins in BINS.items()
    for trailer in (0, TRAILER_BYTES)
}
_HEADER = np.dtype(
    {
        "names": ["magic", "second_magic", "sender", "sequence", "core_stream", "chanspec", "chip"],
        "formats": ["<u2", "<u2", ">i8", "<u2", "<u2", "<u2", "<u2"],  # `sender` begins two bytes early.
        "offsets": [0, 2, 2, 10, _CORE_STREAM_AT, 14, 16],
    }
)
_SENDER_MASK = (1 << 48) - 1  # Drops the two bytes before the address.
_DBM = np.concatenate([np.full(129, np.nan), np.arange(-127, 0)]).astype(np.float32)  # The table behind `dbm`.


class Kind(NamedTuple):
    """What datagrams must share to be in one table."""

    chip: str
    bandwidth: int
    header: str


@dataclass(frozen=True)
class Datagrams(Table):
    """One row for each datagram."""

    time: Float  # Unix seconds.
    router: Int  # Index among the site's routers; 0 for a lone file.
    sender: Int  # MAC address.
    sequence: Int  # 802.11 sequence number, 0 to 4095.
    core: Int
    stream: Int
    chanspec: Int
    rssi_dbm: Float  # NaN where the firmware gives none.
    status: Bytes  # [datagram, byte]: the receiver's status; zero where the firmware gives none.
    words: Int  # uint32 [datagram, bin]: the samples as the chip packed them.
    chip: str
    bandwidth: int  # MHz
    header: str  # "rssi", "old" or "ubilocate".

    @property
    def csi(self) -> Complex:
        """Exact values, complex64 [datagram, bin] in FFT order, before any correction. Decoded at each use."""
        return decode_samples(self.words, self.chip)

    @property
    def kind(self) -> Kind:
        return Kind(self.chip, self.bandwidth, self.header)


def dbm(raw: Bytes) -> Float:
    """Signed bytes of received power as dBm; NaN for 0 and -128, which mean unknown, and for what is above 0."""
    return _DBM.take(raw)


def no_datagrams(bandwidth: int = 80) -> Datagrams:
    """An empty table, of no chip."""
    payloads = np.zeros((0, HEADER_BYTES + 4 * BINS[bandwidth]), np.uint8)
    return _table(payloads, np.zeros(0), np.zeros(0, int), Kind("", bandwidth, ""))


def parse_datagrams(payloads: Bytes, time: Float | float, router: Int | int = 0) -> Datagrams:
    """UDP payloads [datagram, byte] that are all of one kind. Where they may not be, use `sort_datagrams`."""
    tables, refused = sort_datagrams(payloads, time, router)
    if refused.any():
        raise InputError(f"datagram {refused.argmax() + 1}: {why_refused(payloads[refused.argmax()])}")
    if len(tables) > 1:
        raise InputError("the datagrams are of several chips or firmwares; read each router's apart")
    return tables[0] if tables else no_datagrams(_LAYOUTS.get(payloads.shape[1], (80,))[0])


def sort_datagrams(payloads: Bytes, time: Float | float, router: Int | int = 0) -> tuple[list[Datagrams], Bool]:
    """UDP payloads [datagram, byte] from any routers, as one table for each kind; and which were not understood.

    The tables may be views of `payloads`, which must then stay unchanged.
    """
    count, length = payloads.shape
    if length not in _LAYOUTS or not count:
        return [], np.ones(count, bool)
    if payloads.strides[1] != 1:
        payloads = np.ascontiguousarray(payloads)
    time, router = _column(time, count, np.float64), _column(router, count, np.int64)
    bandwidth, has_trailer = _LAYOUTS[length]
    head = _headers(payloads)
    usable = _well_formed(head, bandwidth, has_trailer)
    if has_trailer:
        groups = [(Kind(AC86U_CHIP, bandwidth, "ubilocate"), usable)] if usable.any() else []
    else:
        groups = _kinds(payloads, head, router, usable, bandwidth)
    if len(groups) == 1 and groups[0][1].all():  # The usual case needs no copy.
        return [_table(payloads, time, router, groups[0][0])], ~usable
    refused = np.ones(count, bool)
    for _, rows in groups:
        refused &= ~rows
    return [_table(payloads[rows], time[rows], router[rows], kind) for kind, rows in groups], refused


def why_refused(payload: Bytes) -> str:
    """What is wrong with a payload [byte] that `sort_datagrams` did not understand, and the remedy."""
    upstream = "capture with the firmware of seemoo-lab/nexmon_csi, at 20, 40 or 80 MHz"
    if payload[:2].tobytes() != MAGIC.to_bytes(2):
        return f"it does not begin with Nexmon's {MAGIC:#x}; {upstream}"
    if len(payload) not in _LAYOUTS:
        headers = [len(payload) - 4 * bins for bins in BINS.values() if 0 < len(payload) - 4 * bins < TRAILER_BYTES]
        fork = f", perhaps a fork with a {headers[0]}-byte header" if headers else ""
        return f"a payload of {len(payload)} bytes is in no known layout{fork}; {upstream}"
    bandwidth, has_trailer = _LAYOUTS[len(payload)]
    head = _headers(np.ascontiguousarray(payload)[None])[0]
    if head["chanspec"] >> WIDTH_SHIFT & WIDTH_MASK != WIDTH_CODES[bandwidth]:
        return f"it has the length of {bandwidth} MHz but the channel {describe_chanspec(head['chanspec'])}; {upstream}"
    if not _well_formed(head, bandwidth, has_trailer):
        return f"its core and stream, {head['core_stream']:#06x}, are in no known layout; {upstream}"
    if head["chip"] == _UNNAMED_CHIP:
        return "the firmware names no chip and the samples fit none; use a build from November 2019 or later"
    return f"the chip {head['chip']:#06x} is not known; capture on a bcm{', '.join(CHIPS.values())}"


def _column(value: Real | float, count: int, dtype: type[Scalar]) -> NDArray[Scalar]:
    return np.asarray(value, dtype) if np.ndim(value) else np.full(count, value, dtype)


def _headers(payloads: Bytes) -> NDArray[np.void]:
    return payloads[:, :HEADER_BYTES].view(_HEADER)[:, 0]


def _words(payloads: Bytes, bandwidth: int) -> Int:
    return payloads[:, HEADER_BYTES : HEADER_BYTES + 4 * BINS[bandwidth]].view("<u4")


def _well_formed(head: NDArray[np.void], bandwidth: int, has_trailer: bool) -> Bool:
    spare_bits = _SPARE_BITS_UBILOCATE if has_trailer else _SPARE_BITS
    right_width = head["chanspec"] & WIDTH_MASK << WIDTH_SHIFT == WIDTH_CODES[bandwidth] << WIDTH_SHIFT
    return (head["magic"] == MAGIC) & right_width & (head["core_stream"] & spare_bits == 0)


def _kinds(
    payloads: Bytes, head: NDArray[np.void], router: Int, usable: Bool, bandwidth: int
) -> list[tuple[Kind, Bool]]:
    """The usable rows of each kind of datagram in upstream's layout."""
    ids, old = head["chip"], head["second_magic"] == MAGIC
    if ids[0] in CHIPS and (ids == ids[0]).all():
        chips = {CHIPS[ids[0]]: usable}
    else:
        chips = {chip: usable & (ids == number) for number, chip in CHIPS.items()}
        unnamed = usable & (ids == _UNNAMED_CHIP)
        for index in np.unique(router[unnamed]):
            rows = unnamed & (router == index)
            if chip := guess_chip(_words(payloads, bandwidth)[rows]):
                chips[chip] = chips.get(chip, rows) | rows
    return [
        (Kind(chip, bandwidth, header), rows)
        for chip, of_chip in chips.items()
        for header, rows in (("rssi", of_chip & ~old), ("old", of_chip & old))
        if np.count_nonzero(rows)
    ]


def _table(payloads: Bytes, time: Float, router: Int, kind: Kind) -> Datagrams:
    head, words = _headers(payloads), _words(payloads, kind.bandwidth)
    if kind.header == "ubilocate":
        packed = payloads[:, _CORE_STREAM_AT]
        core, stream = packed >> 2, packed & 3
        trailer = payloads[:, -TRAILER_BYTES:]
        status = trailer[:, 2 : 2 + STATUS_BYTES] * (trailer[:, :2].view("<u2") == _TRAILER_WITH_STATUS)
    else:
        # The 4366c0 fills the second byte, and other chips the first.
        packed = payloads[:, _CORE_STREAM_AT] | payloads[:, _CORE_STREAM_AT + 1]
        core, stream = packed & 3, packed >> 3
        first = HEADER_BYTES + 4 * _STATUS_BIN[kind.bandwidth]
        status = payloads[:, first : first + STATUS_BYTES]
        if kind.header != "rssi":
            status = np.zeros_like(status)
    rssi_dbm = dbm(payloads[:, _RSSI_AT]) if kind.header == "rssi" else np.full(len(head), np.nan, np.float32)
    sender, sequence = head["sender"] & _SENDER_MASK, head["sequence"] >> 4  # Below it is the fragment number.
    return Datagrams(time, router, sender, sequence, core, stream, head["chanspec"], rssi_dbm, status, words, *kind)
