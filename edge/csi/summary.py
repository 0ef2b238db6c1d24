"""What a capture holds and what is wrong with it, from one pass in flat memory."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from edge.arrays import Int
from edge.csi.capture import Capture
from edge.csi.channels import describe_chanspec, is_2_ghz
from edge.csi.clean import equalise
from edge.csi.datagrams import Datagrams, Kind
from edge.csi.frames import FRAME_GAP_S, FrameAssembler, Frames, unnumbered
from edge.csi.mac import format_mac
from edge.csi.occupancy import occupancy
from edge.csi.pcap import RECORD_COMMAND
from edge.csi.samples import AC86U_CHIP, EITHER_INTEGER_CHIP
from edge.csi.subcarriers import CORES, SUBCHANNEL_MHZ, trusted

MAX_TALLIED = 50_000  # Distinct values, such as senders. It bounds the memory, since phones make up addresses.
LISTED_SENDERS = 10  # Few enough to read at a glance.

# Thresholds for the problems that are reported.
_NOTABLE_SHARE = 0.1  # Of frames. Healthy routers lose about 3%, and about 2% are narrow.
_MOSTLY = 0.75  # Of frames. A phone may send a duplicate beside each data frame, which does no harm.
_WEAK_DBM = -80  # At the strongest core.
_STALL_S = 10  # Without any datagram.
_STEP_BACK_S = 1  # Between two datagrams, for the clock to count as having been set.
_EARLIEST_TRUE_TIME = 1_577_836_800  # 2020. Routers start in 2017 or 2018, and a Raspberry Pi may start in 1970.


def summarise(path: Path | str) -> dict[str, Any]:
    """A capture's statistics and problems, as JSON holds them. Of several kinds of datagram, the commonest counts."""
    capture, by_kind = Capture(path), dict[Kind, _Statistics]()
    for datagrams in capture:
        by_kind.setdefault(datagrams.kind, _Statistics()).add(datagrams)
    kind, count = max(capture.kinds.items(), key=lambda item: item[1], default=(None, 0))
    statistics = by_kind[kind] if kind else _Statistics()
    statistics.finish()
    nothing = f"holds no CSI; check with `csiloc router status` that CSI is on, and record with `{RECORD_COMMAND}`"
    return {
        **(kind._asdict() if kind else dict.fromkeys(Kind._fields)),
        "datagrams": count,
        "other_records": capture.other_records,
        "senders": len(statistics.senders),
        "frames": statistics.frames,
        "duplicates": statistics.duplicates,
        "start": statistics.start if kind else None,
        "seconds": round(max(statistics.end - statistics.start, 0), 6),
        "channels": [describe_chanspec(value) for value, _ in statistics.chanspecs.most_common(LISTED_SENDERS)],
        "cores": np.flatnonzero(statistics.cores).tolist(),
        "streams": statistics.streams,
        "most_heard": statistics.most_heard(),
        "problems": [*capture.problems, *(statistics.problems(kind) if kind else [nothing])],
    }


def tally(counts: Counter[int], values: Int) -> None:
    """Add the values to the counts. Past a limit on distinct ones, the rarer half is forgotten."""
    distinct, times = np.unique(values, return_counts=True)
    counts.update(dict(zip(distinct.tolist(), times.tolist(), strict=True)))
    if len(counts) > MAX_TALLIED:
        for value, _ in counts.most_common()[MAX_TALLIED // 2 :]:
            del counts[value]


class _Statistics:
    """Running statistics of one kind of datagram."""

    def __init__(self) -> None:
        self.frames = self.duplicates = self.streams = 0
        self.start, self.end = np.inf, -np.inf
        self.cores = np.zeros(CORES, int)  # In how many frames each is.
        self.senders: Counter[int] = Counter()
        self.chanspecs: Counter[int] = Counter()
        self._assembler = FrameAssembler()
        self._powers: Counter[int] = Counter()  # Frames by sender, with -dBm in the lowest byte; 0 where unknown.
        self._faults: Counter[str] = Counter()
        self._gaps_s = (0.0, 0.0)  # The shortest and the longest between two datagrams.
        self._last_time: float | None = None

    def add(self, datagrams: Datagrams) -> None:
        time = datagrams.time
        gaps = np.diff(time, prepend=time[0] if self._last_time is None else self._last_time)
        self._gaps_s = min(self._gaps_s[0], gaps.min()), max(self._gaps_s[1], gaps.max())
        self._last_time = time[-1]
        self.start, self.end = min(self.start, float(time.min())), max(self.end, float(time.max()))
        tally(self.senders, datagrams.sender)
        tally(self.chanspecs, datagrams.chanspec)
        self._add_frames(self._assembler.push(datagrams, time[-1] - FRAME_GAP_S))

    def finish(self) -> None:
        self._add_frames(self._assembler.flush())

    def _add_frames(self, frames: Frames) -> None:
        if not len(frames):
            return
        self.frames += len(frames)
        self.cores += frames.cores.sum(axis=0)
        self.streams = max(self.streams, int(frames.streams.max()))
        strongest = np.fmax.reduce(frames.power_dbm, axis=1)
        tally(self._powers, frames.sender << 8 | np.nan_to_num(-strongest).astype(int))
        with np.errstate(over="ignore", invalid="ignore"):  # A corrupt sample may be of any size.
            filled = occupancy(equalise(frames.csi, frames.bandwidth, frames.chip), frames.bandwidth)
        self.duplicates += len(filled.second)
        faults = {
            "narrow": (SUBCHANNEL_MHZ * filled.parts < frames.bandwidth) & ~filled.duplicate,
            "blank": ~((frames.csi != 0).any(axis=1) & trusted(frames.bandwidth)).any(axis=1),
            "no power": np.isnan(strongest),
            "weak": strongest < _WEAK_DBM,
            "unnumbered": unnumbered(frames.sequence),
        }
        self._faults.update({fault: int(rows.sum()) for fault, rows in faults.items()})

    def most_heard(self) -> list[dict[str, Any]]:
        """The senders with most frames, and the mean power at their strongest core."""
        frames, known, total_dbm = Counter[int](), Counter[int](), Counter[int]()
        for key, count in self._powers.items():
            sender, below = divmod(key, 256)
            frames[sender] += count
            known[sender] += count * bool(below)
            total_dbm[sender] -= count * below
        return [
            {
                "sender": format_mac(sender),
                "frames": count,
                "power_dbm": round(total_dbm[sender] / known[sender], 1) if known[sender] else None,
            }
            for sender, count in frames.most_common(LISTED_SENDERS)
        ]

    def problems(self, kind: Kind) -> Iterator[str]:
        if not self.frames:
            yield "no datagram is of the first spatial stream, which is the one used; collect with `-N 1`"
            return
        if kind.header == "old":
            yield "the firmware gives no RSSI, which costs accuracy; load a current build of nexmon_csi"
        if kind.chip == EITHER_INTEGER_CHIP:
            yield "the firmware does not name its chip, so it is told by the samples; load a current build"
        if len(self.chanspecs) > 1:
            yield "the channel changed while recording, as it does when wireless restarts; set it and record again"
        used = self.cores[self.cores > 0]
        at_2_ghz = all(is_2_ghz(value) for value in self.chanspecs)  # There the inner antenna's core hears nothing.
        if kind.chip == AC86U_CHIP and len(used) < (cores := CORES - at_2_ghz):
            yield f"only {len(used)} of {cores} cores are collected, which costs accuracy; collect with `-C 15`"
        if (lost := 1 - used.mean() / self.frames) > _NOTABLE_SHARE:
            yield f"{lost:.0%} of the frames' cores are missing; lighten the router with `-N 1` and a filter on senders"
        yield from self._frame_problems(kind)
        if self.duplicates > _MOSTLY * self.frames:
            yield (
                f"{self.duplicates / self.frames:.0%} of the frames are non-HT duplicates, which count as 20 MHz; "
                "have the device send data, as in answer to long pings"
            )
        if self._gaps_s[0] < -_STEP_BACK_S:
            yield f"the clock went back by {-self._gaps_s[0]:.0f} s; let NTP set it before recording"
        if self._gaps_s[1] > _STALL_S:
            yield f"nothing came for {self._gaps_s[1]:.0f} s; keep the device sending, and check the router for stalls"
        if self.start < _EARLIEST_TRUE_TIME:
            yield "its times are before 2020, so the clock was probably not set; takes correct that, and NTP avoids it"

    def _frame_problems(self, kind: Kind) -> Iterator[str]:
        remedies = {
            "blank": "hold only zeros; start CSI again, and reboot the router if that does not help",
            "narrow": f"fill less than {kind.bandwidth} MHz; have the device send data through an access point as wide",
            "no power": "have no received power; if that lasts, load a current build of nexmon_csi",
            "weak": f"are weaker than {_WEAK_DBM} dBm; check the antennas, or move the router nearer",
            "unnumbered": "have no sequence number to align routers by; collect data frames only, with `-b 0x88`",
        }
        for fault, remedy in remedies.items():
            share = self._faults[fault] / self.frames
            if share > _NOTABLE_SHARE and (fault, kind.header) != ("no power", "old"):
                yield f"{share:.0%} of the frames {remedy}"
