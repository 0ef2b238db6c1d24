"""Frames: the datagrams of one Wi-Fi packet at one router, put together."""

from dataclasses import dataclass

import numpy as np

from edge.arrays import Bool, Complex, Float, Int, Table
from edge.csi.datagrams import STATUS_POWER, Datagrams, dbm, no_datagrams
from edge.csi.samples import AC86U_CHIP, decode_samples
from edge.csi.subcarriers import CORES

FRAME_GAP_S = 0.05  # A frame's datagrams are a few milliseconds apart; after this long, no more of them will come.
PLACEHOLDER_SEQUENCES = (0, 4095)  # What block-acks and some old builds carry in place of a sequence number.

_COPY_GAP_S = 2e-4  # A bridge's second copy of a datagram follows sooner than any other datagram can.
_MAX_HELD = 4096  # Datagrams. It bounds the memory: past it, all frames are released as they are.
_CHIP_CORES = {AC86U_CHIP: 4, "4358": 2}  # Others have one.
_MAX_STREAMS = 4  # The header has two bits for the spatial stream.

# A frame's mask says which datagrams it has, with the bit `core + CORES * stream` for each.
_FIRST_STREAM = (1 << CORES) - 1
_EACH_CORE = np.arange(CORES, dtype=np.uint8)
_ALL_MASKS = np.arange(1 << (CORES * _MAX_STREAMS))
_STREAMS_IN_MASK = np.add.reduce(
    [(_ALL_MASKS >> (CORES * stream)) & _FIRST_STREAM != 0 for stream in range(_MAX_STREAMS)], dtype=np.uint8
)


@dataclass(frozen=True)
class Frames(Table):
    """One row for each frame at one router, in order of time."""

    time: Float  # Unix seconds of its first datagram.
    router: Int
    sender: Int
    sequence: Int
    streams: Int  # How many spatial streams were reported.
    csi: Complex  # complex64 [frame, core, bin]: the first stream, in FFT order, uncorrected; zero for an absent core.
    cores: Bool  # [frame, core]: which are present.
    power_dbm: Float  # float32 [frame, core]: from the status, else the header's RSSI, else NaN.
    chip: str
    bandwidth: int  # MHz
    header: str


def assemble_frames(datagrams: Datagrams) -> Frames:
    """The frames of datagrams that are in order of arrival at each router. One without the first stream is dropped."""
    if _in_fours(datagrams):
        return _gather_fours(datagrams)
    groups = Grouping.of(datagrams)
    return _gather(datagrams, groups, np.ones(len(groups.first), bool))


class FrameAssembler:
    """Frames from datagrams that come in batches, from any routers. Use one assembler for each `Datagrams.kind`.

    A sender's newest frame is held back only while it lacks a core or stream that its router is known to report.
    """

    def __init__(self) -> None:
        self._held = no_datagrams()
        self._reported = np.zeros(0, np.int64)  # [router]: the mask of all that each has reported so far.

    def __len__(self) -> int:
        """How many datagrams are held back."""
        return len(self._held.time)

    def push(self, datagrams: Datagrams, before_time: float = -np.inf) -> Frames:
        """The frames that are now whole, and any others whose last datagram came before `before_time`."""
        if len(self) and datagrams.kind == self._held.kind:
            datagrams = Datagrams.join([self._held, datagrams])
        return self._release(datagrams, before_time)

    def flush(self, before_time: float = np.inf) -> Frames:
        """Stop waiting for the frames whose last datagram came before this time."""
        return self._release(self._held, before_time)

    def _release(self, datagrams: Datagrams, before_time: float) -> Frames:
        if _in_fours(datagrams) and self._expects_fours(datagrams):
            self._held = datagrams[:0] if len(self) else self._held
            return _gather_fours(datagrams)
        groups = Grouping.of(datagrams)
        router = datagrams.router[groups.first]
        if len(router) and router[-1] >= len(self._reported):
            self._reported = np.pad(self._reported, (0, router[-1] + 1 - len(self._reported)))
        expected = self._reported[router]
        expected[expected == 0] = (1 << _CHIP_CORES.get(datagrams.chip, 1)) - 1
        waiting = groups.newest & (groups.masks != expected) & (datagrams.time[groups.last] >= before_time)
        held = groups.order[waiting[groups.frame]]
        if len(held) > _MAX_HELD:
            held, waiting = held[:0], np.zeros_like(waiting)
        if len(held) or len(self) or datagrams.kind != self._held.kind:
            self._held = datagrams[held]
        done = ~waiting
        np.bitwise_or.at(self._reported, router[done], groups.masks[done])
        return _gather(datagrams, groups, done)

    def _expects_fours(self, datagrams: Datagrams) -> bool:
        """Whether all their routers are known to report every core of the first stream, and nothing else."""
        reported, routers = self._reported.tolist(), set(datagrams.router[::CORES].tolist())
        known = datagrams.kind == self._held.kind and max(routers) < len(reported)
        return known and all(reported[router] == _FIRST_STREAM for router in routers)


@dataclass(frozen=True)
class Grouping:
    """Which datagrams make up which frame. Frames are numbered by router, then sender, then arrival."""

    order: Int  # [datagram]: their rows, frame by frame.
    frame: Int  # [datagram]: the frame of each row in `order`.
    first: Int  # [frame]: the row of its first datagram.
    last: Int  # [frame]
    masks: Int  # [frame]: the mask of its cores and streams.
    newest: Bool  # [frame]: no later frame is from the same sender at the same router.

    @classmethod
    def of(cls, datagrams: Datagrams) -> "Grouping":
        """A frame ends where the router, the sender or the sequence number changes, or after FRAME_GAP_S."""
        link = datagrams.router << 48 | datagrams.sender  # One number for each pair: an address has 48 bits.
        order = link.argsort(kind="stable")
        link, sequence, time = link[order], datagrams.sequence[order], datagrams.time[order]
        bit = np.left_shift(1, (datagrams.core + CORES * datagrams.stream)[order], dtype=np.int64)
        new_link = np.ones(len(order) + 1, bool)  # Entry k is the border before row k.
        new_link[1:-1] = link[1:] != link[:-1]
        border = new_link.copy()
        border[1:-1] |= (sequence[1:] != sequence[:-1]) | (abs(time[1:] - time[:-1]) > FRAME_GAP_S)

        at = border.nonzero()[0]
        masks = np.bitwise_or.reduceat(bit, at[:-1])
        # A retry repeats its sequence number, and some frames have none. A repeated bit makes the sum exceed the mask.
        ambiguous = (np.add.reduceat(bit, at[:-1]) != masks) | unnumbered(sequence[at[:-1]])
        if np.count_nonzero(ambiguous):
            border[1:-1] |= _starts_again(datagrams, order) & ambiguous.repeat(at[1:] - at[:-1])[1:]
            at = border.nonzero()[0]
            masks = np.bitwise_or.reduceat(bit, at[:-1])
        frame = border[:-1].cumsum() - 1
        return cls(order, frame, order[at[:-1]], order[at[1:] - 1], masks, new_link[at[1:]])


def unnumbered(sequence: Int) -> Bool:
    """Which sequence numbers may say nothing about their frame."""
    return (sequence == PLACEHOLDER_SEQUENCES[0]) | (sequence == PLACEHOLDER_SEQUENCES[1])


def _starts_again(datagrams: Datagrams, order: Int) -> Bool:
    """Whether each datagram after the first begins a new frame, judged by its core and stream alone.

    Within a frame, one of the two rises with each datagram. A bridge's copy of the datagram before begins nothing.
    """
    core, stream, time = datagrams.core[order], datagrams.stream[order], datagrams.time[order]
    again = (core[1:] <= core[:-1]) & (stream[1:] <= stream[:-1])
    repeats = np.flatnonzero((core[1:] == core[:-1]) & (stream[1:] == stream[:-1]) & (np.diff(time) < _COPY_GAP_S))
    again[repeats] = (datagrams.words[order[repeats]] != datagrams.words[order[repeats + 1]]).any(axis=1)
    return again


def _gather(datagrams: Datagrams, groups: Grouping, wanted: Bool) -> Frames:
    """Decode the first spatial stream of the wanted [frame] frames."""
    chosen = (wanted & (groups.masks & _FIRST_STREAM != 0)).nonzero()[0]
    chosen = chosen[datagrams.time[groups.first[chosen]].argsort(kind="stable")]
    first = groups.first[chosen]

    rows = np.full((len(wanted), _MAX_STREAMS * CORES), -1)
    rows[groups.frame, (datagrams.core + CORES * datagrams.stream)[groups.order]] = groups.order
    rows = rows[chosen, :CORES]
    cores = rows >= 0
    if np.count_nonzero(cores) == cores.size:
        csi = decode_samples(datagrams.words[rows.ravel()], datagrams.chip)
    else:
        csi = np.zeros((rows.size, datagrams.words.shape[1]), np.complex64)
        csi[cores.ravel()] = decode_samples(datagrams.words[rows[cores]], datagrams.chip)
    frames = _frames(datagrams, first, _STREAMS_IN_MASK[groups.masks[chosen]], csi, cores)
    frames.power_dbm[~cores] = np.nan
    return frames


def _in_fours(datagrams: Datagrams) -> bool:
    """Whether they are whole frames of four cores and one stream, one after another, as is usual."""
    count = len(datagrams.time) // CORES
    if not count or datagrams.core.tobytes() != _EACH_CORE.tobytes() * count or np.count_nonzero(datagrams.stream):
        return False
    border = abs(datagrams.time[1:] - datagrams.time[:-1]) > FRAME_GAP_S
    for column in (datagrams.router, datagrams.sender, datagrams.sequence):
        border |= column[1:] != column[:-1]
    return bool(np.count_nonzero(border) == np.count_nonzero(border[CORES - 1 :: CORES]))


def _gather_fours(datagrams: Datagrams) -> Frames:
    order, words = datagrams.time[::CORES].argsort(kind="stable"), datagrams.words
    words = words[(CORES * order[:, None] + _EACH_CORE).ravel()]
    cores = np.ones((len(order), CORES), bool)
    return _frames(datagrams, CORES * order, cores[:, 0].astype(np.uint8), decode_samples(words, datagrams.chip), cores)


def _frames(datagrams: Datagrams, first: Int, streams: Int, csi: Complex, cores: Bool) -> Frames:
    """The frames that begin at the rows `first` [frame], with their CSI [frame times core, bin]."""
    power_dbm = dbm(datagrams.status[first, STATUS_POWER])
    if np.count_nonzero(unknown := np.isnan(power_dbm)):
        np.copyto(power_dbm, datagrams.rssi_dbm[first, None], where=unknown)
    time, router, sender = datagrams.time[first], datagrams.router[first], datagrams.sender[first]
    csi = csi.reshape(len(first), CORES, csi.shape[1])
    return Frames(time, router, sender, datagrams.sequence[first], streams, csi, cores, power_dbm, *datagrams.kind)
