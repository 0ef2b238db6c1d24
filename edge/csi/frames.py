"""Frames: the datagrams of one Wi-Fi packet at one router, put together."""

from dataclasses import dataclass

import numpy as np

from edge.arrays import Bool, Complex, Float, Int, Table
from edge.csi.datagrams import STATUS_POWER, Datagrams, dbm, no_datagrams
from edge.csi.samples import decode_samples
from edge.csi.subcarriers import CORES

FRAME_GAP_S = 0.05  # A frame's datagrams are a few milliseconds apart; after this long, no more of them will come.
UNTOLD_SEQUENCES = (0, 4095)  # What block-acks and some old builds carry in place of a sequence number.

_COPY_GAP_S = 2e-4  # A bridge's second copy of a datagram follows sooner than any other datagram can.
_MAX_HELD = 4096  # Datagrams.
_CHIP_CORES = {"4366c0": 4, "4358": 2}  # Others have one.
_FIRST_STREAM = (1 << CORES) - 1  # A set of slots has the bit `core + CORES * stream` for each datagram.
_SLOTS = np.arange(1 << CORES * 4)
_STREAMS = np.add.reduce([_SLOTS >> CORES * k & _FIRST_STREAM != 0 for k in range(4)], dtype=np.uint8)  # In each set.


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
    groups = Grouping.of(datagrams)
    return _gather(datagrams, groups, np.ones(len(groups.first), bool))


class FrameAssembler:
    """Frames from datagrams that come in batches, from any routers. Use one assembler for each `Datagrams.kind`.

    A sender's newest frame is held back only while it lacks a core or stream that its router is known to report.
    """

    def __init__(self) -> None:
        self._held = no_datagrams()
        self._reported = np.zeros(0, np.int64)  # The slots that each router has filled so far.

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
        groups = Grouping.of(datagrams)
        router = datagrams.router[groups.first]
        if len(router) and router[-1] >= len(self._reported):
            self._reported = np.pad(self._reported, (0, router[-1] + 1 - len(self._reported)))
        expected = self._reported[router]
        expected[expected == 0] = (1 << _CHIP_CORES.get(datagrams.chip, 1)) - 1
        waiting = groups.newest & (groups.slots != expected) & (datagrams.time[groups.last] >= before_time)
        held = groups.order[waiting[groups.frame]]
        if len(held) > _MAX_HELD:
            held, waiting = held[:0], np.zeros_like(waiting)
        if len(held) or len(self) or datagrams.kind != self._held.kind:
            self._held = datagrams[held]
        done = ~waiting
        np.bitwise_or.at(self._reported, router[done], groups.slots[done])
        return _gather(datagrams, groups, done)


@dataclass(frozen=True)
class Grouping:
    """Which datagrams make up which frame. Frames are numbered by router, then sender, then arrival."""

    order: Int  # [datagram]: their rows, frame by frame.
    frame: Int  # [datagram]: the frame of each row in `order`.
    first: Int  # [frame]: the row of its first datagram.
    last: Int  # [frame]
    slots: Int  # [frame]: the set of its cores and streams.
    newest: Bool  # [frame]: no later frame is from the same sender at the same router.

    @classmethod
    def of(cls, datagrams: Datagrams) -> "Grouping":
        link = datagrams.router << 48 | datagrams.sender
        order = link.argsort(kind="stable")
        link, sequence, time = link[order], datagrams.sequence[order], datagrams.time[order]
        bit = np.left_shift(1, (datagrams.core + CORES * datagrams.stream)[order], dtype=np.int64)
        new_link = np.ones(len(order) + 1, bool)  # Entry k is the border before row k.
        new_link[1:-1] = link[1:] != link[:-1]
        border = new_link.copy()
        border[1:-1] |= (sequence[1:] != sequence[:-1]) | (abs(time[1:] - time[:-1]) > FRAME_GAP_S)

        at = border.nonzero()[0]
        slots = np.bitwise_or.reduceat(bit, at[:-1])
        unsure = (np.add.reduceat(bit, at[:-1]) != slots) | untold(sequence[at[:-1]])
        if np.count_nonzero(unsure):  # A retry repeats its sequence number, and some frames have none.
            border[1:-1] |= _starts_again(datagrams, order) & unsure.repeat(at[1:] - at[:-1])[1:]
            at = border.nonzero()[0]
            slots = np.bitwise_or.reduceat(bit, at[:-1])
        frame = border[:-1].cumsum() - 1
        return cls(order, frame, order[at[:-1]], order[at[1:] - 1], slots, new_link[at[1:]])


def untold(sequence: Int) -> Bool:
    """Which sequence numbers may say nothing about their frame."""
    return (sequence == UNTOLD_SEQUENCES[0]) | (sequence == UNTOLD_SEQUENCES[1])


def _starts_again(datagrams: Datagrams, order: Int) -> Bool:
    """Whether each datagram but the first steps on to no higher core or stream, and is no copy of the one before."""
    core, stream, time = datagrams.core[order], datagrams.stream[order], datagrams.time[order]
    again = (core[1:] <= core[:-1]) & (stream[1:] <= stream[:-1])
    twins = np.flatnonzero((core[1:] == core[:-1]) & (stream[1:] == stream[:-1]) & (np.diff(time) < _COPY_GAP_S))
    again[twins] = (datagrams.words[order[twins]] != datagrams.words[order[twins + 1]]).any(axis=1)
    return again


def _gather(datagrams: Datagrams, groups: Grouping, wanted: Bool) -> Frames:
    chosen = (wanted & (groups.slots & _FIRST_STREAM != 0)).nonzero()[0]
    chosen = chosen[datagrams.time[groups.first[chosen]].argsort(kind="stable")]
    first = groups.first[chosen]

    rows = np.full((len(wanted), 4 * CORES), -1)
    rows[groups.frame, (datagrams.core + CORES * datagrams.stream)[groups.order]] = groups.order
    rows = rows[chosen, :CORES]
    cores = rows >= 0
    power_dbm = dbm(datagrams.status[first, STATUS_POWER])
    np.copyto(power_dbm, datagrams.rssi_dbm[first, None], where=np.isnan(power_dbm))

    shape = (len(chosen), CORES, datagrams.words.shape[1])
    if np.count_nonzero(cores) == cores.size:
        csi = decode_samples(datagrams.words[rows.ravel()], datagrams.chip).reshape(shape)
    else:
        csi = np.zeros(shape, np.complex64)
        csi[cores] = decode_samples(datagrams.words[rows[cores]], datagrams.chip)
        power_dbm[~cores] = np.nan
    time, router, sender = datagrams.time[first], datagrams.router[first], datagrams.sender[first]
    sequence, streams = datagrams.sequence[first], _STREAMS[groups.slots[chosen]]
    return Frames(time, router, sender, sequence, streams, csi, cores, power_dbm, *datagrams.kind)
