"""What a receiver heard, as the listeners are told it. They can count it and store it without knowing its kind."""

import csv
import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from edge.arrays import Bytes, Float, Int, Table
from edge.csi.capture import pcap_header, pcap_records
from edge.csi.datagrams import Datagrams, sort_datagrams
from edge.csi.mac import format_mac
from edge.csi.subcarriers import CORES
from edge.text import spreadsheet_safe

_STREAMS = 4  # Nexmon reports up to this many spatial streams for each core.
_SLOTS = CORES * _STREAMS


@dataclass(frozen=True)
class FrameCount:
    """How much was heard at one router. Counts add up, also if a frame's rows came in different batches."""

    slots: Int = field(default_factory=lambda: np.zeros(_SLOTS, int))  # Rows of each core and stream.
    rssi_dbm: float = -math.inf  # The strongest.

    @classmethod
    def of(cls, rssi_dbm: Float, slot: Int | int = 0) -> "FrameCount":
        slots = np.bincount(np.broadcast_to(slot, len(rssi_dbm)), minlength=_SLOTS)
        return cls(slots, float(np.fmax.reduce(rssi_dbm, initial=-math.inf)))

    @classmethod
    def of_datagrams(cls, datagrams: Datagrams) -> "FrameCount":
        return cls.of(datagrams.rssi_dbm, _STREAMS * datagrams.core + datagrams.stream)

    def __add__(self, other: "FrameCount") -> "FrameCount":
        return FrameCount(self.slots + other.slots, max(self.rssi_dbm, other.rssi_dbm))

    @property
    def frames(self) -> int:
        return int(self.slots.max())


@dataclass(frozen=True)
class Heard(Table):
    """Rows from one router, in order of arrival. A frame has one or several. The arrays are read-only."""

    router: str
    time: Float  # Unix seconds.
    sender: Int  # Each device's key.

    def count(self) -> FrameCount:
        raise NotImplementedError

    def frame_numbers(self) -> Int:
        """Neighbouring rows of one sender have the same number if they are of one frame."""
        raise NotImplementedError

    def append_to(self, take: Path) -> int:
        """Add the rows to the files in a take's folder. Returns how many bytes that took."""
        raise NotImplementedError

    def describe(self, sender: int) -> dict[str, str | bool]:
        """What helps the operator to recognise one of the senders, as JSON values."""
        raise NotImplementedError


@dataclass(frozen=True)
class HeardDatagrams(Heard):
    """From Nexmon: a row for each core and stream."""

    payloads: Bytes  # [datagram, byte], all of which are understood.

    def tables(self) -> list[Datagrams]:
        return sort_datagrams(self.payloads, self.time)[0]

    def count(self) -> FrameCount:
        return sum(map(FrameCount.of_datagrams, self.tables()), FrameCount())

    def frame_numbers(self) -> Int:
        return self.payloads[:, 10:12].copy().view("<u2")[:, 0]  # The header's 802.11 sequence number.

    def append_to(self, take: Path) -> int:
        with open(take / f"{self.router}.pcap", "ab") as file:
            return file.write((b"" if file.tell() else pcap_header()) + pcap_records(self.payloads, self.time))

    def describe(self, sender: int) -> dict[str, str | bool]:
        return {"private": bool(sender & 0x02 << 40)}  # The MAC's "locally administered" bit.


@dataclass(frozen=True)
class HeardReports(Heard):
    """From a node: a row for each report."""

    rssi_dbm: Float
    labels: dict[int, dict[str, str | bool]] = field(default_factory=dict)  # By sender.

    def count(self) -> FrameCount:
        return FrameCount.of(self.rssi_dbm)

    def frame_numbers(self) -> Int:
        return (1e6 * self.time).astype(int)

    def append_to(self, take: Path) -> int:
        with open(take / "rssi.csv", "a", encoding="utf-8", newline="") as file:
            writer, before = csv.writer(file, lineterminator="\n"), file.tell()
            if not before:
                writer.writerow(("time", "router", "rssi", "device"))
            for time, sender, rssi in zip(self.time, self.sender.tolist(), self.rssi_dbm, strict=True):
                writer.writerow((f"{time:.6f}", spreadsheet_safe(self.router), f"{rssi:g}", format_mac(sender)))
            return file.tell() - before

    def describe(self, sender: int) -> dict[str, str | bool]:
        return self.labels.get(sender, {})
