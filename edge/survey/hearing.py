"""When each router heard a take's device. It tells which taps count, what went wrong, and whether a redo is poorer."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from edge.arrays import Float
from edge.csi.capture import Capture
from edge.csi.datagrams import Datagrams
from edge.errors import InputError
from edge.site.takes.folders import take_files
from edge.survey.senders import FrameCount
from edge.text import fold, listed

SILENT_S = 3.0  # A longer gap between frames is a silence. In it, a walker has crossed a room.
FEW_FRAMES = 20  # If no router heard as many, a redo is suggested. That is two a second at a point.
POORER = 0.6  # A redo with less than this share of what the take has is clearly poorer. It is assumed.
_MINOR = 0.25  # A router that heard less than this share of the take was at the edge of its range.

Run = tuple[float, float]  # The first and last time of frames with no silence between them.


@dataclass
class RouterHearing:
    count: FrameCount = field(default_factory=FrameCount)
    runs: tuple[Run, ...] = ()  # Replaced, never altered, so that another thread may read it.

    @property
    def seconds(self) -> float:
        return sum(last - first for first, last in self.runs)

    def add(self, datagrams: Datagrams) -> None:
        self.count.add(datagrams)
        self.runs = _merged([*self.runs, *_runs(datagrams.time)])


class Hearing:
    """Times are those of the frames."""

    def __init__(self, routers: Sequence[str]) -> None:
        self.routers = {router: RouterHearing() for router in routers}
        self._senders = Counter[int]()

    @classmethod
    def of(cls, take: Path, routers: Sequence[str]) -> "Hearing":
        """From a take's captures, as far as they can be read, and of all their senders."""
        hearing, spelling = cls(routers), {fold(router): router for router in routers}
        for name, paths in take_files(take, routers).captures.items():
            try:
                for datagrams in (block for path in paths for block in Capture(path)) if fold(name) in spelling else ():
                    hearing.add(spelling[fold(name)], datagrams)
            except InputError:
                continue
        return hearing

    @property
    def frames(self) -> dict[str, int]:
        return {router: own.count.frames for router, own in self.routers.items()}

    @property
    def runs(self) -> tuple[Run, ...]:
        """When any router heard it."""
        return _merged(run for own in self.routers.values() for run in own.runs)

    @property
    def device(self) -> int | None:
        """The sender most heard."""
        return max(self._senders, key=self._senders.__getitem__, default=None)

    def add(self, router: str, datagrams: Datagrams) -> None:
        self.routers[router].add(datagrams)
        self._senders.update(dict(zip(*(it.tolist() for it in np.unique_counts(datagrams.sender)), strict=True)))

    def heard_at(self, times: Iterable[float]) -> list[bool]:
        runs = self.runs
        return [any(first - SILENT_S / 2 <= time <= last + SILENT_S / 2 for first, last in runs) for time in times]

    def silent(self, start: float, now: float) -> list[str]:
        """The routers that have heard nothing lately, of a take that began at `start`."""
        return [name for name, own in self.routers.items() if now - (own.runs[-1][1] if own.runs else start) > SILENT_S]

    def faults(self, start: float, end: float) -> list[str]:
        """A sentence for the silences of all routers together, and one for each router that had more."""
        faults, shared = [], _silent_s(self.runs, start, end)
        if shared:
            faults.append(f"No router heard the device for {shared:.0f} of its {end - start:.0f} s.")
        for router, own in self.routers.items():
            if own.runs and (silent := _silent_s(own.runs, start, end)) - shared > SILENT_S:
                faults.append(f"The router {router} heard nothing for {silent:.0f} of its {end - start:.0f} s.")
        return faults

    def lacks(self, other: "Hearing") -> str:
        """What this clearly has less of than another hearing, in words; empty if nothing."""
        longest = max(theirs.seconds for theirs in other.routers.values())
        weaker = [
            router
            for router, theirs in other.routers.items()
            if theirs.seconds >= _MINOR * longest and self.routers[router].seconds < POORER * theirs.seconds
        ]
        if weaker:
            now, before = (max(it.routers[router].seconds for router in weaker) for it in (self, other))
            return f"{listed(weaker)} heard it for {now:.0f} s, against {before:.0f} s before"
        now, before = (max(it.frames.values()) for it in (self, other))
        return f"it has {now} frames, against {before} before" if now < min(FEW_FRAMES, POORER * before) else ""


def _runs(time: Float) -> list[Run]:
    time = np.sort(time)
    gaps = np.flatnonzero(np.diff(time) > SILENT_S)
    return list(zip(time[[0, *gaps + 1]].tolist(), time[[*gaps, -1]].tolist(), strict=True))


def _merged(runs: Iterable[Run]) -> tuple[Run, ...]:
    merged: list[Run] = []
    for first, last in sorted(runs):
        if merged and first - merged[-1][1] <= SILENT_S:
            merged[-1] = merged[-1][0], max(last, merged[-1][1])
        else:
            merged.append((first, last))
    return tuple(merged)


def _silent_s(runs: Sequence[Run], start: float, end: float) -> float:
    """The length of all the silences that runs leave between two times."""
    gaps = np.diff(np.clip([start, *np.ravel(runs), end], start, end))[::2]
    return float(gaps[gaps > SILENT_S].sum())
